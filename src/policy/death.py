"""What the end of a launch means, and what follows from it."""

import signal
from typing import Literal, NamedTuple

from ..messages.config import RestartPolicy
from ..messages.host import Exit
from ..messages.screen import ScreenState

_SIGNALS = {number.value: number.name for number in signal.Signals}
QUICK = 30.0
"""A launch that fails by itself within this time never got going."""

Fate = Literal["done", "left", "limited", "logged-out", "no-terminal", "resume-failed", "crashed"]


class Death(NamedTuple):
    exit: Exit
    forced: bool
    """We ended it, or it lost its pane: a failure, whatever the exit status says."""
    last_state: ScreenState
    lived: float
    resumed: bool
    wanted_terminal: bool
    """It ran without one, and either its kind or its last words say that it cannot."""


def fate(death: Death, policy: RestartPolicy) -> Fate:
    """The first row that holds."""
    finished = death.exit.code == 0 and not death.forced
    gave_up = not death.forced and death.exit.signal is None and death.lived < QUICK
    rows: tuple[tuple[bool, Fate], ...] = (
        (gave_up and death.wanted_terminal and policy != "never", "no-terminal"),
        (finished and policy != "always", "done"),
        (policy == "never", "left"),
        (death.last_state == "rate-limited", "limited"),
        (death.last_state == "auth-error", "logged-out"),
        (gave_up and death.resumed and not finished, "resume-failed"),
    )
    return next((fate for holds, fate in rows if holds), "crashed")


def describe(exit: Exit) -> str:
    if exit.signal is not None:
        return f"killed by {_SIGNALS.get(exit.signal, f'signal {exit.signal}')}"
    return "ended" if exit.code is None else f"exited with status {exit.code}"
