"""The shutdown dance.

A Dog looks at its target, sums up what it saw as a `Finding`, and takes the next state from one table. The only way
to `executing` is through three attempts that each ended `silent`, and even there any other finding calls it off.
"""

from typing import Literal, NamedTuple

from ..messages.dance import Dance, DanceState, Warrant
from ..messages.screen import ScreenState
from ..messages.sight import Sight
from ..messages.speech import Typed
from ..screens import answered
from .keyboard import clean
from .progress import progress

ATTEMPTS = 3
UNANSWERED = f"no answer to {ATTEMPTS} health checks"

Finding = Literal["spared", "gone", "blind", "silent"]
"""`spared`: it answered, made progress, has an excuse, or is not the process that was accused. `blind`: no telling."""

# fmt: off
TRANSITIONS: dict[DanceState, dict[Finding, DanceState]] = {
    "idle":          {"spared": "pardoned", "gone": "failed",   "blind": "idle",          "silent": "interrogating"},
    "interrogating": {"spared": "pardoned", "gone": "failed",   "blind": "interrogating", "silent": "evaluating"},
    "evaluating":    {"spared": "pardoned", "gone": "failed",   "blind": "evaluating",    "silent": "executing"},
    "executing":     {"spared": "pardoned", "gone": "complete", "blind": "executing",     "silent": "complete"},
}
# fmt: on

EXCUSES: dict[ScreenState, str] = {
    "approval": "it is waiting for an approval",
    "question": "it is waiting for an answer",
    "startup-dialog": "it is waiting at a start-up dialog",
    "draft": "somebody has a draft in its input box",
    "rate-limited": "it is waiting for a usage limit to reset",
    "auth-error": "it is waiting for a login",
    "context-full": "its context is full, so it is waiting for a person",
}


class Found(NamedTuple):
    finding: Finding
    details: str = ""


def following(state: DanceState, finding: Finding, attempt: int) -> tuple[DanceState, int]:
    if (state, finding) == ("evaluating", "silent") and attempt < ATTEMPTS:
        return "interrogating", attempt + 1
    return TRANSITIONS[state][finding], attempt


def examine(dance: Dance, sight: Sight, typed: Typed | None, now: float, *, allowance_left: bool) -> Found:
    reading = sight.reading
    if dance.before and answered(dance.before, reading, typed.texts if typed else ()):
        return Found("spared", "it answered ALIVE")
    if (made := progress(dance.trail, sight, typed, now)).sign:
        return Found("spared", f"it made progress: {made.sign}")
    if made.looped and not sight.busy:
        return Found("spared", "it replied, if only as it has before, and is back at its prompt")
    if reading.state in EXCUSES or reading.box:
        return Found("spared", EXCUSES.get(reading.state, EXCUSES["draft"]))
    if dance.state == "idle" and dance.warrant.requester == "deacon" and dance.warrant.own and not sight.busy:
        return Found("spared", "its turn ended before the dance began")
    if reading.state == "api-error" and not reading.busy:
        return Found("spared", "it is at its prompt after an API error")
    if allowance_left and (sight.tool_age or reading.compacting):
        return Found("spared", "it is compacting" if reading.compacting else "it is running a tool")
    if sight.one_shot and sight.busy:
        return Found("silent", "no progress for as long as three health checks take")
    is_readable = reading.safe_to_type or reading.between_prompts
    if (sight.pane.in_mode and (sight.pane.touched or not sight.pane.server)) or not is_readable:
        return Found("blind", "its pane is in copy mode, takes no input or cannot be read")
    return Found("silent", UNANSWERED)


def health_check(warrant: Warrant, session: str, attempt: int, timeout: float) -> str:
    return clean(
        f"[DOG] HEALTH CHECK: Session {session}, respond ALIVE within {timeout:g}s or face termination. "
        f"Warrant reason: {warrant.reason} Filed by: {warrant.requester} Attempt: {attempt}/{ATTEMPTS}",
        one_line=True,
    )
