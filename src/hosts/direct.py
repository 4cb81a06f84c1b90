"""Agents without tmux: a process, a log in place of a screen, and a record by which a later daemon finds them."""

import contextlib
import os
import signal
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from urllib.parse import quote, unquote

import msgspec
import trio
from msgspec.structs import replace

from ..messages.base import Record
from ..messages.host import NO_PID, Exit, Key, Pane, Process, Remains, Screen, Spawn
from . import logs, spawning
from .processes.local import LocalProcesses
from .processes.tables import exit_from
from .protocol import CannotStart, HostError

_GONE = Process(NO_PID, "")


class _Launch(Record, frozen=True):
    """Stored under the pane's id, which is `AGENT@RUN`."""

    session: str
    process: Process
    offset: int = 0
    """Where its output begins in the agent's log."""
    exit: Exit = Exit()


class DirectHost:
    def __init__(
        self, town: Path, processes: LocalProcesses, nursery: trio.Nursery, *, rows: int, rotates: bool
    ) -> None:
        """Only the daemon `rotates` logs: a command that merely looks changes nothing."""
        self._records = town / "daemon" / "direct"
        self._logs = town / "daemon" / "logs"
        self._processes = processes
        self._nursery = nursery
        self._rows, self._rotates = rows, rotates
        self._offsets_hold = trio.Lock()
        self._children: dict[str, subprocess.Popen[bytes]] = {}

    async def panes(self, wanted: Sequence[Pane] = ()) -> Sequence[Pane]:
        await trio.lowlevel.checkpoint()
        with _unknown_on_error():
            try:
                ids = sorted(name for name in os.listdir(self._records) if "@" in name)
            except FileNotFoundError:
                return []
            for agent in {_names(id)[0] for id in ids} if self._rotates else ():
                await self._rotate(agent)
            return [self._pane(id, launch) for id in ids if (launch := self._load(id))]

    async def still(self, panes: Sequence[Pane]) -> bool:
        return set(panes) <= set(await self.panes())

    async def capture(self, panes: Sequence[Pane]) -> Mapping[str, Screen]:
        return {pane.id: seen[1] for pane in panes if (seen := await self.look(pane))}

    async def look(self, pane: Pane) -> tuple[Pane, Screen] | None:
        async with self._offsets_hold:
            with _unknown_on_error():
                launch = self._load(pane.id)
                return (self._pane(pane.id, launch), self._screen(pane.agent, launch)) if launch else None

    async def remains(self, pane: Pane) -> Remains | None:
        async with self._offsets_hold:
            with _unknown_on_error():
                if not (launch := self._load(pane.id)):
                    return None
                code = child.poll() if (child := self._children.get(pane.id)) else None
                return Remains(launch.exit if code is None else exit_from(code), self._screen(pane.agent, launch))

    async def launch(self, spawn: Spawn, *, replacing: Pane | None = None) -> Pane:
        await trio.lowlevel.checkpoint()
        spawning.check(spawn)
        if replacing:
            await self.close(replacing)
        await self._rotate(spawn.agent)
        id = f"{quote(spawn.agent, safe='')}@{quote(spawn.run, safe='')}"
        try:
            for directory in (self._records.parent.parent, self._records.parent, self._records, self._logs):
                directory.mkdir(0o700, parents=True, exist_ok=True)
            # The name alone lets a later daemon find the process, should we be killed before we can say more.
            (self._records / id).touch(0o600)
            child, offset = self._start(spawn)
        except OSError as error:
            with contextlib.suppress(OSError):
                (self._records / id).unlink()
            raise CannotStart(f"{spawn.argv[0]} could not be started: {error}") from error
        launch = _Launch(spawn.session, self._processes.identify(child.pid) or Process(child.pid, ""), offset)
        self._store(id, launch)
        self._children[id] = child
        self._nursery.start_soon(self._reap, id, launch)
        return self._pane(id, launch)

    async def close(self, pane: Pane) -> None:
        await trio.lowlevel.checkpoint()
        with _unknown_on_error():
            if launch := self._load(pane.id):
                self._processes.signal(launch.process, signal.SIGHUP)  # As when a terminal closes.
                (self._records / pane.id).unlink(missing_ok=True)

    async def paste(self, pane: Pane, text: str) -> bool:
        await trio.lowlevel.checkpoint()
        return False

    async def press(self, pane: Pane, key: Key, times: int = 1) -> bool:
        await trio.lowlevel.checkpoint()
        return False

    async def hold(self, pane: Pane, held: bool) -> None:
        await trio.lowlevel.checkpoint()

    async def leave_copy_mode(self, pane: Pane) -> None:
        await trio.lowlevel.checkpoint()

    def _start(self, spawn: Spawn) -> tuple[subprocess.Popen[bytes], int]:
        with logs.open_to_append(self._log(spawn.agent)) as log:
            offset = log.tell()
            child = subprocess.Popen(
                spawn.argv,
                cwd=spawn.cwd,
                env=spawn.env | {"PWD": os.path.abspath(spawn.cwd)},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        return child, offset

    async def _reap(self, id: str, launch: _Launch) -> None:
        await self._processes.wait(launch.process)
        exit = exit_from(self._children.pop(id).wait())
        with contextlib.suppress(OSError):
            if stored := self._load(id):
                self._store(id, replace(launch, offset=stored.offset, exit=exit))

    async def _rotate(self, agent: str) -> None:
        async with self._offsets_hold:
            if logs.is_full(self._log(agent)):
                with contextlib.suppress(OSError):  # a log that cannot be rotated still has an agent to be watched
                    moved = await trio.to_thread.run_sync(logs.rotate, self._log(agent))
                    for id in os.listdir(self._records):
                        if _names(id)[0] == agent and (launch := self._load(id)):
                            self._store(id, replace(launch, offset=launch.offset - moved))

    def _store(self, id: str, launch: _Launch) -> None:
        """Neither a failure nor half a write loses the agent: see `_load`."""
        with contextlib.suppress(OSError):
            (self._records / id).write_bytes(msgspec.json.encode(launch))

    def _load(self, id: str) -> _Launch | None:
        try:
            return msgspec.json.decode((self._records / id).read_bytes(), type=_Launch)
        except FileNotFoundError:
            return None
        except msgspec.DecodeError:
            agent, run = _names(id)
            return _Launch(agent, next(filter(_leads_a_session, self._processes.family(None, run)), _GONE))

    def _log(self, agent: str) -> Path:
        return self._logs / f"{quote(agent, safe='')}.log"

    def _pane(self, id: str, launch: _Launch) -> Pane:
        agent, run = _names(id)
        activity = 0
        with contextlib.suppress(OSError):
            activity = int(self._log(agent).stat().st_mtime)
        return Pane(
            id=id,
            server=0,
            session=launch.session,
            pid=launch.process.pid,
            agent=agent,
            run=run,
            our_session=True,
            dead=not self._processes.alive(launch.process),
            activity=activity,
            in_mode=True,
        )

    def _screen(self, agent: str, launch: _Launch) -> Screen:
        lines = logs.tail(self._log(agent), launch.offset).decode(errors="replace").removesuffix("\n").split("\n")
        # What follows a carriage return overwrites its line, as a progress bar does.
        return Screen("\n".join(line.rstrip("\r").rpartition("\r")[2] for line in lines[-self._rows :]))


def _names(id: str) -> tuple[str, str]:
    agent, _, run = id.partition("@")
    return unquote(agent), unquote(run)


def _leads_a_session(process: Process) -> bool:
    with contextlib.suppress(OSError):
        return os.getsid(process.pid) == process.pid
    return False


@contextlib.contextmanager
def _unknown_on_error() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise HostError(f"cannot read the state of the agents that run without tmux: {error}") from error
