"""Finding tmux sessions for the interactive commands."""

import contextlib
import os
import shutil
import signal
from collections.abc import Iterator
from pathlib import Path

import libtmux
import psutil

from ..config.read import load
from ..config.shape import suggest
from ..hosts.processes.local import LocalProcesses
from ..hosts.processes.tables import local_table
from ..messages.errors import BadInput, TownError
from ..messages.host import ProcessInfo
from ..policy import programs
from ..screens import guess_kind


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


def pane_pids(socket: str, timeout: float) -> dict[str, dict[int, str]]:
    """The id of each pane by its pid, by session, with the active pane first."""
    columns = "#{window_active}#{pane_active} #{pane_pid} #{pane_id} #{session_name}"
    rows = run_tmux(socket, timeout, "list-panes", "-a", "-F", columns)
    sessions: dict[str, dict[int, str]] = {}
    for row in sorted(rows.stdout, key=lambda row: row[:2], reverse=True):
        _, pid, pane, session = row.split(" ", 3)
        sessions.setdefault(session, {})[int(pid)] = pane
    return sessions


def describe(town: Path, session: str, socket: str | None, kind: str | None, program: str | None) -> dict[str, object]:
    """The configuration of the agent that runs in a session."""
    config, profiles = load(town, os.environ)
    if socket and "/" in socket:
        socket = os.path.abspath(os.path.expanduser(socket))
    known: list[str] = []
    for place in [socket] if socket else [config.tmux.socket, os.environ.get("TMUX", "").split(",")[0] or "default"]:
        known += (sessions := pane_pids(place, config.tmux.timeout))
        if session in sessions:
            break
    else:
        if socket and not known:
            raise BadInput(f"no tmux server with any session answers on the socket {socket!r}; check --socket")
        others = [name for name in known if not name.startswith("_townwatch")]
        raise BadInput(
            f"There is no tmux session {session!r}. {suggest(session, others)} Another server is named with --socket."
        )
    processes = LocalProcesses(local_table())
    roots = ((processes.identify(pid), pane) for pid, pane in sessions[session].items())
    panes = {each: pane for root, pane in roots if root and (each := processes.program(root))}
    if not (found := list(panes)):
        raise BadInput(f"only a shell runs in {session!r}; start the agent there first, or use `townwatch add`")
    agents = [each for each in found if guess_kind(profiles, each.argv) != "generic"]
    chosen = _choose(session, found if program else agents or found, program)
    try:
        cwd = psutil.Process(chosen.process.pid).cwd()
    except psutil.Error as error:
        raise TownError(f"cannot look at the program in {session!r} ({error}); is it another user's?") from error
    return {
        "session": session,
        "socket": place,
        "pane": panes[chosen],
        "program": _name(chosen),
        "kind": kind or guess_kind(profiles, chosen.argv),
        "cwd": cwd,
        "command": [word for word in chosen.argv if word],
    }


def _name(program: ProcessInfo) -> str:
    return programs.name(program.argv) or os.path.basename(program.argv[0])


def _choose(session: str, candidates: list[ProcessInfo], wanted: str | None) -> ProcessInfo:
    """A wrong guess would have us type into an editor or a log viewer, and leave the agent unwatched."""
    named = {_name(each): each for each in reversed(candidates)}
    if wanted in named:
        return named[wanted]
    if wanted or len(named) > 1:
        raise BadInput(f"{session!r} runs {' and '.join(sorted(named))}; say which is the agent with --program")
    return candidates[0]
