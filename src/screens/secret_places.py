"""Where secrets begin: after a telling name, in the options of well-known clients, and by their own shape.

Every pattern ends where the value begins. Each starts at a fixed word or at the start of a run, or looks a bounded way
ahead, so that no text takes more than linear time.
"""

import re
from collections.abc import Iterator

from .secret_values import (
    Reader,
    possible_value,
    prefixed_key,
    private_key,
    random_key,
    token,
    url_password,
    url_user,
    value,
)

_SECRET_NAME = re.compile(
    r"""(?: pass(?:word|wd|phrase|code) | secret | token | credentials? | [_.-](?:pass|pwd?) | ^pass | ^pwd
          | (?:api|access|account|private|secret|auth|license|master|client|encryption|signing)[_.-]?key
          | (?<!sort)(?<!primary)(?<!foreign)(?<!partition)(?<!cache)(?<!public)_key
          | (?:store|key)pass | sshpass | (?-i:_(?:AUTH|DSN|PAT|COOKIE|SIGNATURE))
        )\d?$""",
    re.VERBOSE | re.IGNORECASE,
)
_DOUBTFUL_NAME = re.compile(
    r"""(?: auth | authorization | session | sess(?:ion)?[_-]?id | signature | jwt | hmac | csrf | xsrf
          | (?:^|[_.-])(?:key|dsn|sig|sid|salt|otp|pat) | (?-i:[a-z]Key) | key-data | creds
          | (?:password|secret|token|api_?key)s?_(?!.*(?:name|file|path|dir|id|type|arn|ref)$)\w+
        )$""",
    re.VERBOSE | re.IGNORECASE,
)
# In `TOKEN= rm` the variable is empty, and `rm` is the command.
_ASSIGNED = re.compile(r"""(?<![\w.-])([\w.-]++)(?:\\?["']\]?)?(?: ++(?:=>|:=|=) *+|=>? *+(?<![=] )|: *+(?!//|:))""")
_OPTION = re.compile(r"(?<![\w-])--?+(?!(?:no|ask|with|use|skip|show|reset)-)([\w-]++) ++(?!--|-\w\b)")
_PREFIX = (
    r"[sr]k[-_]|gh[pousr]_|github_pat_|glpat-|xox[a-z]-|xapp-|AIza|A[KS]IA|ya29\.|npm_|hf_|pypi-|eyJ|\d{8,10}:AA"
    r"|whsec_|gsk_|xai-|SG\.|hv[sb]\.|dop_v1_|dckr_pat_|shpat_|GOCSPX-|AGE-SECRET-KEY-"
)
_SCHEME = r"(?:(?i:basic|bearer|token|digest|negotiate|ntlm|api-?key|key|bot|oauth) ++)"
_PLACES: list[tuple[re.Pattern[str], Reader]] = [
    (re.compile(pattern), reader)
    for pattern, reader in (
        (r"-----BEGIN [A-Z ]{0,20}PRIVATE ?KEY(?: BLOCK)?-----", private_key),
        (r"://[\w.%+=~-]*+:(?!\d++(?:[/?#]|[;&|]))(?=[^\s/]{1,4096}@|[^\s@]{1,200}@)", url_password),
        (r"://(?=[\w.%+=~-]++(?::[^\s/@]{0,200}+)?@)", url_user),
        (r":(?=[^\s:@]{1,200}+@(?:tcp|unix)\()|(?:sqlplus |oracle:thin:)\w++/", url_password),
        (r"hooks\.slack\.com/(?:services|workflows|triggers)/|/api/webhooks/|/bot(?=\d{8,10}:)", token),
        (rf"""(?i:authorization)\\?["']?:\s*+["']?{_SCHEME}""", value),
        (r"""(?i:\bbearer) ++|(?i:cookie)\\?["']?(?:=|: *+)(?!["']?[\w.-]{1,80}+=[^=])""", possible_value),
        (r"""[?&](?:code|ticket)=|\bresponse=(?=\\?"[\da-f]{32})""", possible_value),
        (r"(?<![\w-])(?i:session|signature|sig)=(?! )|(?<!\S)(?:-u|--user) ++(?!\d++:)[\w.@-]++:(?!//)", value),
        (r"(?i:api|access|private|secret) (?i:key)(?: provided)? *+[=:] *+", value),
        (r"(?i:\bidentified (?:with \w++ )?by|\bpassword) (?=')|\blogin \S{1,80} password ", value),
        (r"(?i:<(?:password|secret|token|apikey)>)|\bvault login (?!-)", value),
        (r"\bhtpasswd -\w{0,5}b\w{0,5} \S++ \S{1,20} (?!-)", value),
        (r"\bsshpass(?: -[a-oq-z])* -p *+", value),
        (r"(?:aws_secret_access_key|aws_session_token|:_authToken) (?!=)", value),
        (
            r"\b(?:echo|printf)(?: -n)? (?=[^|;&]{1,200}+\|\s?"
            r"(?:sudo ?-S|chpasswd|[^|;&\n]{0,200}--(?:password-stdin|with-token)))",
            value,
        ),
        (rf"(?<![A-Za-z\d])(?={_PREFIX})", prefixed_key),
        (r"(?<![A-Za-z\d+/])(?=[A-Za-z\d+/]{32})", random_key),
    )
]
_NOT_PORTS = r"(?![\d.]++:\d)"
_USER = r"""[ =]*+["']?[^\s:%'"]{0,200}+"""
_PROGRAM = r"(?:(?<![\w./-])|(?<=bin/))(?:{})(?![\w/-])"
# A program, and what stands before a secret among its arguments.
_OPTIONS = (
    (r"mysql\w*+|mariadb(?:-\w++)?|7z[az]?|unrar|rar", rf"-p(?!(?:rint0?|erm|rune|ath)\b){_NOT_PORTS}"),
    (r"(?:docker|podman|buildah|nerdctl|skopeo|oras|registry|az|oc|cf) login", r"-p[ =]*+"),
    (r"mongo(?:sh|dump|restore|export|import)?|cqlsh|useradd|usermod|twine", rf"-p *+(?!-){_NOT_PORTS}"),
    (r"(?:redis|valkey|keydb)-cli", r"(?:-a|(?i:auth)) ++"),
    (r"redis-server", r"--requirepass ++"),
    (r"sqlcmd|bcp|mosquitto_[ps]ub|ipmitool|zip|unzip", r"-P *+"),
    (r"ldap(?:search|add|modify|delete|passwd|whoami)", r"-w *+"),
    (r"ssh-keygen", r"-[NP] *+"),
    (r"openssl", r"-[kK] ++"),
    (r"security", r"-[wp] ++(?!-)"),
    (r"gh secret set", r"(?:-b|--body)[ =]++"),
    (r"smbclient|rpcclient", rf"(?:-U|--user){_USER}%"),
    (r"curl|https?(?= )", rf"(?:-[A-Za-z]{{0,5}}[uU]|-a|--user|--proxy-user|--auth){_USER}:(?!//)"),
)
_CLIENTS = [(re.compile(_PROGRAM.format(program)), re.compile(rf"(?<!\S)(?:{option})")) for program, option in _OPTIONS]
_ANY_CLIENT = re.compile(_PROGRAM.format("|".join(program for program, _ in _OPTIONS)))
_ARGUMENTS = re.compile(r"""(?:'[^'\n]{0,4096}+'|"[^"\n]{0,4096}+"|[^;&|\n`])*+""")
_COOKIES = re.compile(r"""(?i:cookie)\\?["']?: *+["']?|(?<!\S)(?:-b|--cookie) ++["']?""")
_COOKIE = re.compile(r"""(?:; ?)?([\w.-]++)=([^\s;'"]*+)""")
_COOKIE_ATTRIBUTES = ("domain", "expires", "max-age", "path", "samesite")


def reader_for(name: str) -> Reader | None:
    """How to read what is given to a variable, a field or an option of this name, if that may be a secret."""
    name = name[-60:]
    if _SECRET_NAME.search(name):
        return value
    return possible_value if _DOUBTFUL_NAME.search(name) else None


def places(text: str) -> Iterator[tuple[int, Reader]]:
    """Each position at which a secret may begin, and how to read it."""
    yield from ((found.end(), reader) for pattern, reader in _PLACES for found in pattern.finditer(text))
    yield from _named(text)
    yield from _options_of_clients(text)
    yield from _cookies(text)


def _named(text: str) -> Iterator[tuple[int, Reader]]:
    for found in _ASSIGNED.finditer(text):
        if reader := reader_for(found[1]):
            yield found.end(), reader
    for found in _OPTION.finditer(text):
        # A conversation's id is no secret, and a person needs it to resume.
        if "session" not in found[1].removesuffix("session-token") and (reader := reader_for(found[1])):
            yield found.end(), reader


def _options_of_clients(text: str) -> Iterator[tuple[int, Reader]]:
    for program, option in _CLIENTS if _ANY_CLIENT.search(text) else ():
        at = 0
        while (found := program.search(text, at)) and (arguments := _ARGUMENTS.match(text, found.end())):
            yield from ((before.end(), value) for before in option.finditer(text, *arguments.span()))
            at = arguments.end()


def _cookies(text: str) -> Iterator[tuple[int, Reader]]:
    at = 0
    while header := _COOKIES.search(text, at):
        at = header.end()
        while cookie := _COOKIE.match(text, at):
            if cookie[1].lower() not in _COOKIE_ATTRIBUTES:
                yield cookie.start(2), value
            at = cookie.end()
