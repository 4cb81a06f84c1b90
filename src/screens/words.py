"""What a word looks like: a command, ordinary words, a path or a secret. Masking asks this wherever it is in doubt."""

import re

# Any other command has to look like a word. These need not, and they are never taken for the end of a secret.
_COMMANDS = """
    7z alias ansible apk apt apt-get awk aws az base64 bash brew bun bundle bzip2 cargo case cat cd cdk chattr chgrp
    chmod chown chroot cmake cp crontab ctr curl dd delete deno df diff dnf do doas docker done dpkg drop dropdb du
    e2fsck echo elif else env eof esac eval exec exit export fdisk fi find for fsck ftp gcc gcloud gem gh git go gpg
    gradle grant grep gsutil gzip halt head helm if insert install iptables java jq k9s kill killall kubectl launchctl
    ln ls lvm lvremove make md5sum mkdir mkfs mongo mongosh mount mv mvn mysql mysqldump nc ncat node nohup npm npx
    openssl osascript passwd perl pg_dump php pip pip3 pkill pm2 pnpm podman poweroff printf ps psql pwsh pytest python
    python3 reboot redis-cli rm rmdir rpm rsync ruby s3cmd scp sed set sftp sh sha256sum shred shutdown sleep socat
    source sqlite3 ssh sshpass su sudo svn sysctl systemctl tail tar tee terraform then tmux touch tr trap truncate tsc
    tsx ufw umount unlink unset unzip update userdel uv uvx wget while wipefs xargs xz yarn yum zfs zip zsh
"""
_KNOWN = frozenset(_COMMANDS.split())
_PARTS = re.compile(r"[-_./]+")
_CAMEL_CASE = re.compile(r"(?<=[a-z]{3})(?=[A-Z][a-z]{2})")
_WORD = re.compile(r"[A-Z]?[a-z]{2,}|[A-Za-z][a-z]{3,}\d\d?")
_UNPRONOUNCEABLE = re.compile(r"(?i)^[^aeiouy]*$|[^aeiouy\d]{5}|[aeiou]{4}|q[^ul]|j[^aeious]")


def is_command(word: str) -> bool:
    """Whether it is a well-known command, or a keyword of the shell or of SQL."""
    word = re.sub(r"^(mkfs|fsck)\.\w+$", r"\1", word)
    return (word.lower() if word.isupper() and len(word) > 2 else word) in _KNOWN


def is_words(text: str) -> bool:
    """Whether it is made of words, as `deploy`, `scripts/db-reset.sh` and `UserFactory` are."""
    parts = [word for part in _PARTS.split(text) for word in _CAMEL_CASE.split(part)]
    others = [part for part in parts if not _WORD.fullmatch(part) or _UNPRONOUNCEABLE.search(part)]
    return len(others) < len(parts) and all(re.fullmatch(r"[a-z]{0,5}|[a-z]?\d{1,4}[a-z]?", part) for part in others)


def is_path(text: str) -> bool:
    # Base64 may begin with a slash too.
    return bool(re.match(r"(?:~|\.\.?)/|/(?:[a-z]{3,12}|Users)(?:/|$)", text))


def is_server(text: str) -> bool:
    """Whether it is an address that says where a command goes, and is secret at most in its credentials."""
    return bool(re.match(r"https?://[^\s/]*@|(?!http)[a-z\d+:]{1,30}://", text))


def is_setting(value: str) -> bool:
    """Whether it is a switch, a path or a variable, which is no secret under any name."""
    switch = r"(?i:true|false|yes|no|on|off|none|null|nil|\d)"
    return is_path(value) or bool(re.fullmatch(rf"{switch}|\$(?:[A-Z_][A-Z\d_]*|[a-z_]+|\{{\w+\}}|\d)", value))


def looks_secret(value: str) -> bool:
    """Whether it is more than a name, a number or an address. This is asked where a secret is merely possible."""
    if len(value) < 6 or is_setting(value) or "://" in value[:32]:
        return False
    parts = _PARTS.split(value)
    if any(len(part) >= 16 or (len(part) >= 5 and re.search(r"\d[A-Za-z]|[A-Za-z]\d", part)) for part in parts):
        return True
    return not (is_words(value) or re.fullmatch(r"[\d.:]+|[A-Z_]+", value))


def looks_random(text: str) -> bool:
    """Whether it mixes digits and both cases as generated keys do, and as hashes and long identifiers do not."""
    in_words = sum(map(len, re.findall(r"[A-Z]?[a-z]{3,}", text)))
    return in_words < 0.75 * len(text) and all(re.search(kind, text) for kind in (r"\d", "[a-z]", "[A-Z]"))
