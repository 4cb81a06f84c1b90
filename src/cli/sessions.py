"""Finding panes and their programs on a person's tmux server, for the interactive commands."""

import contextlib
import os
import shutil
import signal
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import libtmux

from ..config.read import load
from ..config.shape import suggest
from ..hosts.processes.local import LocalProcesses
from ..hosts.processes.tables import local_table
from ..hosts.tmux import holder
from ..messages.errors import BadInput, TownError
from ..messages.host import NO_PID, Process
from ..policy import discovery, programs


def socket_flags(socket: str) -> list[str]:
    if not shutil.which("tmux"):
        raise TownError("tmux is not installed; get it with `apt install tmux` or `brew install tmux`")
    return ["-S" if "/" in socket else "-L", os.path.expanduser(socket)]


@contextlib.contextmanager
def _deadline(seconds: float) -> Iterator[None]:
    """libtmux waits for ever on a server that is stopped."""

    def expire(*_: object) -> None:
        raise SystemExit(f"Error: the tmux server did not answer within {seconds:g} s")

    signal.signal(signal.SIGALRM, expire)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


def run_tmux(socket: str, timeout: float, *words: str) -> libtmux.common.tmux_cmd:
    flag, value = socket_flags(socket)
    server = libtmux.Server(socket_path=value) if flag == "-S" else libtmux.Server(socket_name=value)
    with _deadline(timeout):
        return server.cmd("-u", *words)


class Occupant(NamedTuple):
    """A pane's program."""

    socket: str
    server: int
    session: str
    address: str
    """As a person would write the pane: `work:2.1`."""
    pane: str
    process: Process
    command: tuple[str, ...]
    kind: str
    cwd: str

    @property
    def program(self) -> str:
        return programs.name(self.command) or os.path.basename(self.command[0])

    def __str__(self) -> str:
        return f"{self.address} ({self.pane}): {self.program} in {self.cwd}"


class _Row(NamedTuple):
    server: str
    pid: str
    pane: str
    session_id: str
    place: str
    session: str
    window: str


_ROW = "#{pid}\t#{pane_pid}\t#{pane_id}\t#{session_id}\t#{window_index}.#{pane_index}\t#{session_name}\t#{window_name}"


def socket_meant(given: str | None, own: str) -> str:
    """The one that was named, or else that of the server which the person uses."""
    if given is not None:
        if not given.strip():
            raise BadInput("--socket is empty; give a name as for tmux -L, or a path as for -S")
        return os.path.abspath(os.path.expanduser(given)) if "/" in given else given
    path = os.environ.get("TMUX", "").rsplit(",", 2)[0]
    named = os.path.realpath(f"{os.environ.get('TMUX_TMPDIR') or '/tmp'}/tmux-{os.getuid()}")
    return "default" if not path or os.path.realpath(path) in (f"{named}/default", f"{named}/{own}") else path


def names_a_session(target: str) -> bool:
    return not target.startswith(("%", "@")) and not {":", "."}.intersection(target.removesuffix(":"))


class Panes:
    """One listing of a server. It is empty if there is no such server."""

    def __init__(self, town: Path, socket: str) -> None:
        config, self._profiles = load(town, os.environ)
        self._socket, self._timeout = socket, config.tmux.timeout
        self._rows = self._list("-a")

    @property
    def sessions(self) -> list[str]:
        return list(dict.fromkeys(row.session for row in self._rows))

    def _list(self, *words: str) -> list[_Row]:
        lines = run_tmux(self._socket, self._timeout, "list-panes", *words, "-F", _ROW).stdout
        rows = [_Row(*[*cells, ""][:7]) for line in lines if len(cells := line.split("\t", 6)) >= 6]
        return [row for row in rows if not row.session.startswith(holder.PREFIX)]

    def _in(self, target: str) -> list[_Row]:
        """A session has to be named in full: tmux would take the beginning of a name for it."""
        if names_a_session(target):
            name = target.removesuffix(":")
            rows = [row for row in self._rows if name in (row.session, row.session_id) or name == f"={row.session}"]
            return rows or [row for row in self._rows if name == row.window != ""]
        session, colon, rest = target.partition(":")
        exact = f"={target}" if colon and session and session[0] not in "=$" else target
        window = self._list("-t", exact) if self._rows else []
        if not window or not (target.startswith("%") or "." in (rest if colon else target)):
            return window
        pane = run_tmux(self._socket, self._timeout, "display-message", "-p", "-t", exact, "#{pane_id}").stdout
        return [row for row in window if [row.pane] == pane]

    def occupants(self, target: str | None = None) -> list[Occupant] | None:
        """The programs in a target, or on the whole server. None if there is no such target."""
        rows = self._rows if target is None else self._in(target)
        processes, found = LocalProcesses(local_table(), self._profiles.values()), dict[str, Occupant]()
        for row in rows:
            root = processes.identify(int(row.pid or NO_PID))
            program = processes.program(root) if root and row.pane not in found else None
            if program and program.process.pid != os.getpid() and (command := programs.command(program.argv)):
                found[row.pane] = Occupant(
                    *(self._socket, int(row.server), row.session, f"{row.session}:{row.place}", row.pane),
                    *(program.process, command, discovery.kind_of(self._profiles, command)),
                    processes.cwd(program.process),
                )
        return list(found.values()) if rows else None


def find(town: Path, target: str, socket: str | None, program: str | None) -> Occupant:
    """The one agent in a target. Raises `BadInput`."""
    own, sessions = load(town, os.environ)[0].tmux.socket, list[str]()
    for place in [socket_meant(socket, own), *([] if socket else [own])]:
        panes = Panes(town, place)
        if (found := panes.occupants(target)) is not None:
            return _choose(target, found, program)
        sessions += panes.sessions
    if socket and not sessions:
        raise BadInput(f"no tmux server with any session answers on the socket {socket!r}; check --socket")
    if names_a_session(target):
        problem = f"There is no tmux session {target!r}. {suggest(target, sessions)}"
    else:
        problem = f"There is no tmux window or pane {target!r}. `tmux list-panes -a` lists them."
    raise BadInput(f"{problem} Another server is named with --socket.")


def _choose(target: str, found: Sequence[Occupant], wanted: str | None) -> Occupant:
    """A wrong guess would have us type into an editor or a log viewer, and leave the agent unwatched."""
    if not found:
        raise BadInput(f"only a shell runs in {target!r}; start the agent there first, or use `townwatch add`")
    agents = [each for each in found if (each.program == wanted if wanted else each.kind != "generic")]
    if len(candidates := agents or found) == 1 and (agents or not wanted):
        if not candidates[0].cwd:
            raise TownError(f"cannot look at the program in {target!r}; is it another user's?")
        return candidates[0]
    listed = "".join(f"\n  {each}" for each in candidates)
    if agents:
        fix = "name the pane of one, or watch them all with `townwatch adopt --all`"
        raise BadInput(f"{target!r} has {len(agents)} agents; {fix}:{listed}")
    names = " and ".join(sorted({each.program for each in found}))
    raise BadInput(f"{target!r} runs {names}; say which is the agent with --program, or name its pane:{listed}")
