"""The real machine."""

import contextlib
import hashlib
import os
import resource
import secrets
from collections.abc import AsyncIterator, Callable, Collection, Mapping, Sequence
from pathlib import Path

import trio

from ..kinds import load_profiles
from ..kinds.records import Follower, find_conversation, follow, held_as
from ..messages.heartbeat import Conversation
from ..messages.host import Checked, Process, Ran
from ..messages.records import Named
from ..screens import Profile
from . import checks, commands, notifications, workdir
from .direct import DirectHost
from .processes.inspection import LocalInspector
from .processes.local import LocalProcesses
from .processes.tables import local_table
from .protocol import DIRECT, OWN, Host, Machine, T, Tripwire
from .tmux import holder
from .tmux.host import TmuxHost
from .tmux.launcher import Launcher
from .tmux.transports import Batched, Binary, Control, Transport
from .tripwire import LocalTripwire

_OPEN_FILES = 8192
"""A pane costs the tmux server one descriptor and us one. Agents inherit the limit, and some walk up to it."""
_NOT_INHERITED = frozenset(
    {
        "GT_SESSION",
        "INVOCATION_ID",
        "NOTIFY_SOCKET",
        "TMUX",
        "TMUX_PANE",
        "TOWNWATCH_AGENT",
        "TOWNWATCH_AGENT_DECK",
        "TOWNWATCH_RUN",
        "TOWNWATCH_CHOSEN",
    }
)


@contextlib.asynccontextmanager
async def open_machine(
    *,
    socket: str,
    size: str,
    timeout: float,
    town: Path,
    control: bool = True,
    kinds: Collection[Profile] = (),
    config: str = "",
) -> AsyncIterator[Machine]:
    """The machine, with the town's tmux server on `socket`. Leaving it ends no agent.

    Without `control` there is no control client, and no tmux server is ever started. `kinds` are by default the
    built-in ones. `config` is a file of the user's options for that server.
    """
    kinds = kinds or load_profiles().values()
    if control:
        _raise_file_limit()
    try:
        async with trio.open_nursery() as outer:
            background = await outer.start(_outlast_cancellation)
            try:
                yield LocalMachine(
                    background,
                    socket=socket,
                    size=size,
                    timeout=timeout,
                    town=town,
                    control=control,
                    kinds=kinds,
                    config=config,
                )
            finally:
                background.cancel_scope.cancel()
    except BaseExceptionGroup as group:
        if len(group.exceptions) > 1:
            raise
        error = group.exceptions[0]
    else:
        return
    raise error  # The caller opened no nursery, and expects no group.


async def _outlast_cancellation(task_status: trio.TaskStatus[trio.Nursery]) -> None:
    """A nursery whose tasks go on serving a caller that is cancelled and still cleaning up."""
    async with trio.open_nursery() as nursery:
        nursery.cancel_scope.shield = True
        task_status.started(nursery)
        await trio.sleep_forever()


def _raise_file_limit() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(_OPEN_FILES, hard)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        with contextlib.suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def _anchored(socket: str) -> str:
    """tmux runs in the root directory, so that its server keeps no other one in use."""
    return os.path.abspath(os.path.expanduser(socket)) if "/" in socket else socket


class LocalMachine:
    def __init__(
        self,
        nursery: trio.Nursery,
        *,
        socket: str,
        size: str,
        timeout: float,
        town: Path,
        control: bool,
        kinds: Collection[Profile],
        config: str,
    ) -> None:
        self.processes = LocalProcesses(local_table(), kinds)
        private = _NOT_INHERITED.union(*(kind.nesting_variables for kind in kinds))
        self.environ = {
            name: value
            for name, value in os.environ.items()
            if name not in private and not name.startswith("WATCHDOG_")
        }
        self._size, self._timeout, self._control = size, timeout, control
        self._binary, self._launcher = Binary(self.environ), Launcher(self.environ)
        session = holder.PREFIX + hashlib.sha256(os.fsencode(town.resolve())).hexdigest()[:8]
        self._client = Control(self._binary, _anchored(socket), session, nursery, config)
        own = self._tmux(self._client if control else self._batched(socket))
        direct = DirectHost(town, self.processes, nursery, rows=int(size.partition("x")[2]), rotates=control)
        self._hosts: dict[str, Host] = {OWN: own, socket: own, DIRECT: direct}

    def _batched(self, socket: str) -> Transport:
        return Batched(self._binary, _anchored(socket), may_start=self._control)

    def _tmux(self, transport: Transport) -> Host:
        return TmuxHost(transport, self.processes, size=self._size, timeout=self._timeout, launcher=self._launcher)

    @property
    def tmux_mismatch(self) -> str:
        return self._client.mismatch

    def host(self, place: str) -> Host:
        if place not in self._hosts:
            self._hosts[place] = self._tmux(self._batched(place))
        return self._hosts[place]

    async def offload(self, work: Callable[[], T]) -> T:
        return await trio.to_thread.run_sync(work, abandon_on_cancel=True)

    def token(self) -> str:
        return secrets.token_hex(6)

    def modified(self, path: str) -> float:
        try:
            return os.stat(path).st_mtime
        except (OSError, ValueError):
            return 0.0

    def committed(self, directory: str) -> float:
        with contextlib.suppress(OSError, ValueError):
            directory = os.path.realpath(directory)
            while not os.path.exists(git := f"{directory}/.git") and directory:
                directory = directory.rpartition("/")[0]
            if os.path.isfile(git):  # A worktree or a submodule, whose own HEAD is elsewhere.
                git = os.path.join(directory, os.fsdecode(Path(git).read_bytes()).removeprefix("gitdir:").strip())
            return self.modified(f"{git}/logs/HEAD")
        return 0.0

    def follow(
        self,
        kind: Profile,
        process: Process,
        cwd: str,
        env: Mapping[str, str],
        cursor: str = "",
        named: Named | None = None,
    ) -> Follower | None:
        return follow(kind, process, cwd, env, LocalInspector(local_table()), cursor, named)

    def tripwire(self) -> Tripwire:
        return LocalTripwire()

    def conversation(self, kind: Profile, process: Process, cwd: str, env: Mapping[str, str]) -> Conversation | None:
        return find_conversation(kind, process, cwd, env, LocalInspector(local_table()))

    def held_as(self, kind: Profile, conversation: Conversation) -> str:
        return held_as(kind, conversation, LocalInspector(local_table()))

    async def run(
        self,
        argv: Sequence[str],
        *,
        timeout: float,
        cwd: str | None = None,
        env: Mapping[str, str] | None = None,
        stdin: str = "",
    ) -> Ran:
        return await commands.run(
            argv, timeout=timeout, env={**self.environ, **(env or {})}, cwd=cwd, stdin=stdin.encode()
        )

    async def check(self, command: str, *, cwd: str, env: Mapping[str, str], timeout: float) -> Checked:
        return await checks.run_check(command, cwd=cwd, env=env, timeout=timeout)

    def survey(self, directory: str) -> int:
        return workdir.survey(directory)

    async def keep_awake(self, cannot: Callable[[], object]) -> None:
        await checks.keep_awake(cannot)

    async def notify(self, url: str, title: str, body: str) -> None:
        await notifications.notify(url, title, body)
