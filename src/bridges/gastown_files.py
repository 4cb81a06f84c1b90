"""A Gas Town on disk: who lives in it, and its off switches. A file that cannot be read raises `HostError`."""

import contextlib
import fcntl
import hashlib
import os
import re
from collections.abc import AsyncIterator, Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeVar

import msgspec
import trio

from ..hosts.protocol import HostError
from ..messages.base import Record
from ..messages.config import GasTownRole
from ..store.files import DiskFiles
from ..store.town import try_flock

T = TypeVar("T")

DAEMON_LOCK, SHUTDOWN_LOCK = "daemon/daemon.lock", "daemon/shutdown.lock"
RESTING = ("parked", "docked")


class Resident(Record, frozen=True):
    role: GasTownRole | Literal["crew", "dog"]
    address: str
    home: str
    """Its directory, from the town's root."""
    rig: str = ""
    rig_bead: str = ""


class _Prefix(Record, frozen=True):
    prefix: str = ""


class _Rig(Record, frozen=True):
    beads: _Prefix | None = None


class _Rigs(Record, frozen=True):
    rigs: dict[str, _Rig] | None = None


class _Patrol(Record, frozen=True):
    enabled: bool = False
    rigs: tuple[str, ...] | None = None


class _Patrols(Record, frozen=True):
    deacon: _Patrol | None = None
    witness: _Patrol | None = None
    refinery: _Patrol | None = None


class _Daemon(Record, frozen=True):
    patrols: _Patrols | None = None


class _Settings(Record, frozen=True):
    disabled_patrols: tuple[str, ...] | None = None


class _Pause(Record, frozen=True):
    paused: bool = False


class _Wisp(Record, frozen=True):
    values: dict[str, Any] | None = None
    blocked: tuple[str, ...] | None = None


class RigState(NamedTuple):
    status: object
    auto_restart: bool


def sockets(root: str, environ: Mapping[str, str]) -> list[str]:
    """The names that the town's tmux server may have, today's first."""
    if (name := environ.get("GT_TMUX_SOCKET", "")) not in ("", "default", "auto"):
        return [name]
    base = re.sub(r"[^a-z0-9-]+", "-", Path(root).name.lower()).strip("-") or "default"
    hashed = f"{base}-{hashlib.sha256(os.fsencode(os.path.realpath(root))).hexdigest()[:6]}"
    return [hashed] if base == "default" else [hashed, base]


class Town:
    def __init__(self, root: str) -> None:
        self.root, self.files = Path(root), DiskFiles(root)

    def _read(self, path: str, shape: type[T]) -> T:
        try:
            data = self.files.read(path)
            return shape() if data is None else msgspec.json.decode(data, type=shape)
        except (OSError, msgspec.DecodeError, UnicodeError) as error:
            raise HostError(f"{self.root / path} cannot be read: {error}") from error

    def residents(self) -> dict[str, Resident]:
        """Everybody who could have a session, by its name. Boot and the overseer are left to themselves."""
        if not os.path.isdir(self.root / "mayor"):
            raise HostError(f"{self.root} has no mayor/ directory, so it is not a Gas Town; correct `gastown.root`")
        try:
            rigs = self._read("mayor/rigs.json", _Rigs).rigs
        except HostError:
            if not (rigs := self._read("rigs.json", _Rigs).rigs):
                raise
        found = {
            f"hq-dog-{name}": Resident("dog", f"deacon/dogs/{name}", f"deacon/dogs/{name}")
            for name in self.files.names("deacon/dogs")
        }
        for rig, entry in (rigs or self._read("rigs.json", _Rigs).rigs or {}).items():
            prefix = (entry.beads.prefix.rstrip("-") if entry.beads else "") or "gt"
            within = rig, f"{prefix}-rig-{rig}"
            for name in self.files.names(f"{rig}/polecats"):
                home = f"{rig}/polecats/{name}"
                home += f"/{rig}" if os.path.isdir(self.root / home / rig) else ""
                found[f"{prefix}-{name}"] = Resident("polecat", f"{rig}/polecats/{name}", home, *within)
            for name in self.files.names(f"{rig}/crew"):
                found[f"{prefix}-crew-{name}"] = Resident("crew", f"{rig}/crew/{name}", f"{rig}/crew/{name}", *within)
            found[f"{prefix}-witness"] = Resident("witness", f"{rig}/witness", f"{rig}/witness", *within)
            found[f"{prefix}-refinery"] = Resident("refinery", f"{rig}/refinery", f"{rig}/refinery/rig", *within)
        found["hq-mayor"] = Resident("mayor", "mayor/", "mayor")
        found["hq-deacon"] = Resident("deacon", "deacon/", "deacon")
        return {name: each for name, each in found.items() if re.fullmatch(r"\w[\w-]{0,99}", name, re.ASCII)}

    def frozen(self, resident: Resident) -> str:
        """Why it is to be left as it is for now."""
        if self.is_locked(SHUTDOWN_LOCK):
            return "Gas Town is shutting down"
        for estop in ("ESTOP", f"ESTOP.{resident.rig}"):
            if self.files.modified(estop) is not None:
                return f"Gas Town's {estop} is in force"
        if resident.role == "deacon" and self._read(".runtime/deacon/paused.json", _Pause).paused:
            return "Gas Town's Deacon is paused"
        return ""

    def switched_off(self, resident: Resident) -> str:
        """Why it is not meant to run at all."""
        role, rig = resident.role, resident.rig
        if rig and (status := self.rig(rig).status) in RESTING:
            return f"rig {rig} is {status}"
        if role not in _Patrols.__struct_fields__:
            return ""
        patrol = getattr(self._read("mayor/daemon.json", _Daemon).patrols, role, None) or _Patrol(enabled=True)
        listed = role in (self._read("settings/config.json", _Settings).disabled_patrols or ())
        if listed or not patrol.enabled or (rig and patrol.rigs and rig not in patrol.rigs):
            return f"Gas Town's {role} patrol is disabled"
        return ""

    def rig(self, rig: str) -> RigState:
        wisp = self._read(f".beads-wisp/config/{rig}.json", _Wisp)
        values, blocked = wisp.values or {}, "auto_restart" in (wisp.blocked or ())
        return RigState(values.get("status"), values.get("auto_restart") not in (False, "false") and not blocked)

    def refinery_has_work(self) -> bool:
        return any(name.endswith(".event") for name in self.files.names("events/refinery"))

    def is_locked(self, path: str) -> bool:
        """An flock can be tested only by trying it, as `gt` does too. The try creates nothing, and ends at once."""
        try:
            descriptor = os.open(self.root / path, os.O_RDONLY | os.O_NONBLOCK)
            try:
                return not try_flock(descriptor, fcntl.LOCK_SH)
            finally:
                os.close(descriptor)
        except FileNotFoundError:
            return False
        except OSError as error:
            raise HostError(f"{self.root / path} cannot be tested: {error.strerror}") from error

    @contextlib.asynccontextmanager
    async def nudge_lock(self, session: str, patience: float) -> AsyncIterator[None]:
        """What `gt nudge` holds while it types."""
        path, deadline = self.root / ".runtime/nudge_queue" / session / ".lock", trio.current_time() + patience
        with contextlib.ExitStack() as stack:
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                stack.callback(os.close, descriptor := os.open(path, os.O_RDWR | os.O_CREAT, 0o644))
                while not try_flock(descriptor, fcntl.LOCK_EX):
                    if trio.current_time() >= deadline:
                        raise HostError(f"Gas Town is typing into {session}")
                    await trio.sleep(0.05)
            except OSError as error:
                raise HostError(f"cannot take {path}: {error.strerror}") from error
            yield
