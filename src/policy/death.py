"""What the end of a launch means, and what follows from it."""

import signal
from typing import Literal, NamedTuple

from ..messages.config import RestartPolicy
from ..messages.host import Exit
from ..messages.screen import ScreenState

_SIGNALS = {number.value: number.name for number in signal.Signals}
QUICK = 30.0
"""A program that shows no prompt has got going once it has lived this long."""

Fate = Literal["done", "left", "limited", "logged-out", "no-terminal", "resume-failed", "crashed"]
UNFINISHED: tuple[ScreenState, ...] = ("working", "approval", "api-error", "auth-error", "rate-limited", "context-full")
"""The states in which an agent's work has been cut short, if it ends in them."""


class Death(NamedTuple):
    exit: Exit
    forced: bool
    """We ended it, or it lost its pane: a failure, whatever the exit status says."""
    last_state: ScreenState
    lived: float
    resumed: bool
    """It was to resume a conversation, and ended with no sign that it had."""
    wanted_terminal: bool
    """It ran without one, and either its kind or its last words say that it cannot."""
    got_going: bool = True
    trusted: bool = False
    """A person has just typed, or it is a program of which we know nothing but its exit status."""
    said_farewell: bool = False
    orphaned: bool = False
    """It only showed a conversation that ran in another process, and that one has gone."""
    quit: bool = False
    """The person who started it has ended it, whatever its status."""

    @property
    def finished(self) -> bool:
        ended_well = self.got_going and self.last_state not in UNFINISHED and not self.orphaned
        # One Ctrl-C more than it takes to quit reaches the program as a signal, while it shuts down.
        was_quit = self.said_farewell and (
            self.exit.code in (0, 128 + signal.SIGINT) or self.exit.signal == signal.SIGINT
        )
        exited_well = was_quit or (self.exit.code == 0 and (self.trusted or ended_well))
        return self.quit or (exited_well and not self.forced)


def fate(death: Death, policy: RestartPolicy) -> Fate:
    """The first row that holds."""
    gave_up = not death.forced and death.exit.signal is None and death.lived < QUICK
    rows: tuple[tuple[bool, Fate], ...] = (
        (gave_up and death.wanted_terminal and policy != "never", "no-terminal"),
        (death.finished and policy != "always", "done"),
        (policy == "never", "left"),
        (death.last_state == "rate-limited", "limited"),
        (death.last_state == "auth-error", "logged-out"),
        (death.resumed and not death.finished, "resume-failed"),
    )
    return next((fate for holds, fate in rows if holds), "crashed")


def describe(exit: Exit) -> str:
    if exit.signal is not None:
        return f"killed by {_SIGNALS.get(exit.signal, f'signal {exit.signal}')}"
    return "ended" if exit.code is None else f"exited with status {exit.code}"
