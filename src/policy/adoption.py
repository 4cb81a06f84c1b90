"""An agent is bound to one pane. A program that looks like it in another pane is somebody else."""

import shlex
import signal
from collections.abc import Sequence
from typing import NamedTuple

from ..messages.custody import Launch
from ..messages.host import Exit, Pane, ProcessInfo

Candidate = tuple[Pane, ProcessInfo]


def choose(alike: Sequence[Candidate], home: Pane | None, named: str, gone_for: float) -> Candidate | None:
    """The agent among the programs like it in its session.

    `home` is the pane in which it last ran, `gone_for` seconds ago, and `named` the one in which it was adopted.
    """
    if home is None:
        first = [each for each in alike if each[0].id == named]
        # If the named pane has gone, a lone program in a later pane is its successor; one in an older pane is not.
        later = [each for each in alike if not named or _number(each[0].id) > _number(named)]
        return next(iter(first or (later if len(alike) == 1 or not named else ())), None)
    at_home = [each for each in alike if (each[0].server, each[0].id) == (home.server, home.id)]
    anew = [each for each in alike if _is_anew(each, home, gone_for)]
    return next(iter(at_home or (anew if len(anew) == 1 else ())), None)


class Leaving(NamedTuple):
    """What is known of the end of an agent in a person's own tmux."""

    exit: Exit
    said_goodbye: bool
    """On its screen or in its records."""
    was_declined: bool
    """It was at a dialog that comes before its prompt, where one of the answers is to exit."""
    pane_closed: bool
    """Its pane has gone, which it would not have done by itself."""


def was_quit(leaving: Leaving) -> bool:
    """Whether its person ended it. A shell may hide the status, and then what nothing else explains is a crash."""
    code, number = leaving.exit.code, leaving.exit.signal
    if leaving.pane_closed or number == signal.SIGINT or code == 128 + signal.SIGINT:
        return True
    return number is None and (leaving.was_declined or (leaving.said_goodbye and not code))


def whereabouts(launch: Launch, own_socket: str) -> str:
    """How a person reaches an agent without us."""
    socket, pid = launch.place or own_socket, launch.process.pid
    if not launch.pane.server:
        return f"it has no tmux pane, and `kill {pid}` ends it"
    attach = shlex.join(["tmux", "-S" if "/" in socket else "-L", socket, "attach", "-t", launch.pane.id])
    return f"`{attach}` shows it, and `kill {pid}` ends it"


def _is_anew(candidate: Candidate, home: Pane, gone_for: float) -> bool:
    pane, program = candidate
    if pane.server != home.server:
        return True
    # Older records do not have the session's id. What ran beside the agent is then known by its age.
    return pane.session_id != home.session_id if home.session_id else program.age < gone_for


def _number(pane: str) -> int:
    return int(pane[1:]) if pane[1:].isdecimal() else 0
