"""agent-deck's data: its sessions, its settings, its hook files, and its watchdog's flags and logs."""

import contextlib
import os
import re
from collections.abc import Mapping
from pathlib import Path

import msgspec

from ..hosts.protocol import HostError
from ..messages.base import Record
from ..policy import toml
from ..store.files import DiskFiles

_ASSIGNMENT = r"""^[ \t]*(?:export[ \t]+)?{}[ \t]*=[ \t]*(?:"([^"\n]*)"|'([^'\n]*)'|(\S*))(?!\S)"""


class Session(Record, frozen=True):
    id: str
    title: str
    profile: str = ""
    group: str = ""
    path: str = ""
    tool: str = ""
    command: str = ""
    status: str = ""
    tmux_session: str = ""
    parent_session_id: str = ""
    channels: tuple[str, ...] | None = None
    archived: bool = False

    @property
    def important(self) -> bool:
        """Worth a Telegram message."""
        return self.title.startswith("conductor-") or self.group == "watchers"

    @property
    def watched(self) -> bool:
        bare_shell = self.tool == "shell" and not self.command
        return (
            bool(self.tmux_session) and self.status not in ("stopped", "queued") and not (self.archived or bare_shell)
        )


class _Claude(Record, frozen=True):
    env_file: str = ""


class _Overrides(Record, frozen=True):
    claude: _Claude = _Claude()


class _Tmux(Record, frozen=True):
    socket_name: str = ""


class Settings(Record, frozen=True):
    """What we need of `config.toml`."""

    tmux: _Tmux = _Tmux()
    claude: _Claude = _Claude()
    conductors: dict[str, _Overrides] = msgspec.field(default_factory=dict)
    groups: dict[str, _Overrides] = msgspec.field(default_factory=dict)

    @property
    def socket(self) -> str:
        return self.tmux.socket_name.strip() or "default"

    def env_file(self, title: str, group: str) -> str:
        levels = (self.conductors.get(title.removeprefix("conductor-")), self.groups.get(group), self)
        return next((level.claude.env_file for level in levels if level and level.claude.env_file), "")


class Deck:
    def __init__(self, root: str, environ: Mapping[str, str]) -> None:
        self.root = Path(root)
        self._home = home = Path(environ.get("HOME") or Path.home())
        self._config = Path(environ.get("XDG_CONFIG_HOME") or home / ".config") / "agent-deck"
        self._data = Path(environ.get("XDG_DATA_HOME") or home / ".local/share") / "agent-deck"
        self._files = DiskFiles("/")

    def _text(self, path: Path) -> str | None:
        try:
            data = self._files.read(str(path))
        except (OSError, ValueError) as error:
            raise HostError(f"{path} cannot be read: {error}") from error
        return None if data is None else data.decode(errors="replace")

    def settings(self) -> Settings:
        for path in (self._config / "config.toml", self.root / "config.toml"):
            if (text := self._text(path)) is not None:
                try:
                    return msgspec.convert(toml.parse(text), Settings)
                except (ValueError, msgspec.ValidationError) as error:
                    raise HostError(f"{path} cannot be read: {error}") from error
        return Settings()

    def opted_in(self) -> list[str]:
        return DiskFiles(self.root).names("watchdog/autorestart")

    def hook(self, id: str) -> tuple[float | None, ...]:
        """When the session's hook file last changed, in each place where it may be."""
        return tuple(self._files.modified(f"{home}/hooks/{id}.json") for home in (self._data, self.root))

    def variable(self, env_file: str, name: str, cwd: str = "") -> str:
        """What a shell would make of an env file's last assignment to `name`. Empty if only a shell can tell."""
        text = self._text(Path(cwd, self._expand(env_file, tilde=True))) if env_file else None
        if not (found := re.findall(_ASSIGNMENT.format(name), text or "", re.MULTILINE)):
            return ""
        quoted, literal, bare = found[-1]
        value = self._expand(quoted or bare, tilde=bool(bare))
        return literal or ("" if re.search(r"""[$`\\;"']""", value) else value)

    def _expand(self, text: str, *, tilde: bool) -> str:
        return re.sub(r"\$HOME\b|\$\{HOME\}" + r"|^~(?=/|$)" * tilde, lambda _: str(self._home), text)

    def log(self, name: str, **entry: object) -> None:
        with contextlib.suppress(OSError):  # the town's own events hold the same
            (self.root / "watchdog").mkdir(parents=True, exist_ok=True)
            flags = os.O_WRONLY | os.O_APPEND | os.O_CREAT | os.O_NONBLOCK
            with open(os.open(self.root / "watchdog" / name, flags, 0o600), "wb") as log:
                log.write(msgspec.json.encode(entry) + b"\n")
