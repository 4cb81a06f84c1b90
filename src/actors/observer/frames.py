"""What the Observer remembers of a pane between two sweeps, and whether it has to look again."""

from typing import NamedTuple

from ...messages.host import Pane, Screen
from ...messages.screen import Reading
from ...messages.sight import Sight
from ...messages.speech import Typed

_ACTIVITY_STEP = 1.05
"""tmux counts activity in whole seconds, so a capture is final only once that second has surely passed."""


class Frame(NamedTuple):
    sight: Sight
    raw: Reading
    """The screen as it is, with our own text in it."""
    at: float
    typed: Typed | None
    beat_changed: float | None
    settles: float = 0
    """When the pane's `activity` can no longer hide more output. 0 once it has been captured after that."""


def last_screen(before: Frame | None, pane: Pane) -> Screen | None:
    """None if the pane may have changed since, and has to be captured."""
    return before.sight.screen if before and not before.settles and before.sight.pane == pane else None


def holds(before: Frame, pane: Pane, screen: Screen, settles: float) -> bool:
    """Whether tmux shows nothing new. Records lag behind a screen, so one that has just settled counts as new."""
    return (before.sight.pane, before.sight.screen, before.settles) == (pane, screen, settles)


def settles(before: Frame | None, pane: Pane, *, asked: float, answered: float) -> float:
    """`Frame.settles` for a capture that was made between these two times."""
    same_second = before and (before.sight.pane.pid, before.sight.pane.activity) == (pane.pid, pane.activity)
    moment = before.settles if before and same_second else answered + _ACTIVITY_STEP
    return moment if asked < moment else 0


def is_blank(reading: Reading) -> bool:
    return reading.state == "idle" and not (reading.prompts or reading.output)


def may_change_unseen(frame: Frame, *, for_verdict: bool) -> bool:
    """Whether there can be news of an agent although its screen is as it was."""
    sight = frame.sight
    return (
        sight.busy
        or sight.deaf
        or (sight.generic and for_verdict)
        or sight.reading.state == "shell"
        or (not sight.generic and sight.reading.state in ("unknown", "starting"))
        or sight.one_shot
        or bool(sight.turn and (sight.turn.read_again or sight.turn.elsewhere))
    )
