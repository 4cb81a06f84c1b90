"""From the evidence to a state.

An agent's records know the state of its turn, and its screen knows who has the keyboard. Each becomes a `Signal`, and
one table says which of the two is believed. The records never make it safe to type: they can only make it unsafe.
"""

from itertools import takewhile
from typing import Literal, NamedTuple, assert_never

from msgspec.structs import replace

from ..messages.records import Turn
from ..messages.screen import Reading, ScreenState
from ..messages.sight import Phase, Signal
from ..screens import letters

Believed = Literal["screen", "records", "neither"]
"""`neither`: they contradict each other. If one of them says that a turn is running, that is what we assume."""

NO_SCREEN = Reading("unknown", False, "it runs one prompt, and has no input box")
LAG = 3.0
"""For this long, one source may merely be behind the other."""
_SAME_WORDS = 24
"""Letters. Markup keeps a whole reply from looking the same on the screen as in the records."""

# fmt: off
_SCREEN: tuple[Phase, ...] = ("silent",  "resting", "running", "waiting", "failed")
TABLE: dict[Phase, tuple[Believed, ...]] = {
    # The records say:
    "silent":                ("screen",  "screen",  "screen",  "screen",  "screen"),
    "resting":               ("screen",  "records", "neither", "screen",  "screen"),  # but see `_on_an_error`
    "running":               ("records", "neither", "screen",  "screen",  "screen"),
    "waiting":               ("records", "records", "records", "screen",  "records"),
    "failed":                ("records", "records", "neither", "screen",  "records"),
}
IF_COMPLETE: dict[tuple[Phase, Phase], Believed] = {
    ("resting", "silent"): "records",
    ("running", "failed"): "neither",
}
"""A log may lack the record of a dialog or an error. A status that the agent keeps up to date does not."""
# fmt: on

_FAILURES: tuple[ScreenState, ...] = ("rate-limited", "api-error", "auth-error", "context-full")


class Weighed(NamedTuple):
    reading: Reading
    signals: tuple[Signal, ...]
    rule: str
    disputed: bool


def weigh(screen: Reading, drawn_at: float, turn: Turn | None, *, one_shot: bool = False) -> Weighed:
    """A `one_shot` program opens no dialog, so its records are complete."""
    seen, recorded = from_screen(screen, drawn_at), from_records(turn)
    believed = TABLE[recorded.phase][_SCREEN.index(seen.phase)]
    if turn and (turn.shows_dialogs or one_shot):
        believed = IF_COMPLETE.get((recorded.phase, seen.phase), believed)
    if turn and (recorded.phase, seen.phase) == ("resting", "failed"):
        believed = _on_an_error(screen, turn)
    elif believed == "neither" and (screen.compacting or screen.vetting or (turn and turn.background)):
        believed = "screen" if seen.phase == "running" else "records"  # work that only one of them can know of
    at_rest = "running" not in (recorded.phase, seen.phase)
    whom = "neither" if believed == "neither" and at_rest else _WHOM[believed]
    rule = f"the records say {recorded.phase} and the screen says {seen.phase}, so we believe {whom}"
    match believed:
        case "screen":
            reading = screen
        case "records":
            reading = _by_records(screen, recorded, turn.error if turn else "")
        case "neither" if at_rest:
            reading = replace(screen, state="unknown", why="an error stands below a reply that its records call good")
        case "neither":
            reading = replace(screen, state="working", busy=True, why=(screen if screen.busy else recorded).why)
        case _:
            assert_never(believed)
    if turn and turn.failure and recorded.phase == "running" and reading.state == "working":
        safe = reading.safe_to_type and turn.failure != "rate-limited"
        why = "it is retrying a failed request"  # some show only their spinner meanwhile
        reading = replace(reading, state=turn.failure, why=why, retrying=True, safe_to_type=safe, banner=turn.error)
    return Weighed(reading, (recorded, seen), rule, believed == "neither")


_WHOM: dict[Believed, str] = {"screen": "the screen", "records": "the records", "neither": "that a turn is running"}


def _on_an_error(screen: Reading, turn: Turn) -> Believed:
    """The screen shows an error, and the records do not. They count only if they are about that very turn."""
    if screen.error_place == "later":
        return "records"
    if turn.state != "ended" or not screen.error_place:
        return "screen"
    if screen.error_place == "below":
        return "records" if turn.shows_dialogs else "neither"
    # Either the reply only looks like an error, or a later turn has failed and left no record.
    if not (recorded := letters(turn.last_words)):
        return "records" if turn.shows_dialogs else "screen"
    since = takewhile(lambda line: line not in screen.prompts, reversed(screen.dialogue))
    shown = letters(screen.banner + "".join(reversed(list(since))))
    is_the_reply = shown.endswith(recorded[-_SAME_WORDS:]) or shown.startswith(recorded[:_SAME_WORDS])
    return "records" if is_the_reply else "screen"


def in_dispute(weighed: Weighed) -> Reading:
    """The reading once a contradiction has outlasted `LAG`."""
    recorded, seen = weighed.signals
    why = f"its records ({recorded.why}) and its screen ({seen.why}) contradict each other"
    return replace(weighed.reading, safe_to_type=False, box=None, between_prompts=False, why=why)


def from_screen(reading: Reading, at: float) -> Signal:
    at_its_prompt = reading.state in ("idle", "draft") or (reading.state == "question" and reading.box is not None)
    rows: tuple[tuple[bool, Phase], ...] = (
        (at_its_prompt, "resting"),
        (reading.state in ("approval", "question", "startup-dialog") or bool(reading.menu), "waiting"),
        (reading.busy or reading.state == "working", "running"),
        (reading.state in _FAILURES, "failed"),
    )
    return Signal("screen", next((phase for holds, phase in rows if holds), "silent"), reading.state, reading.why, at)


def from_records(turn: Turn | None) -> Signal:
    def says(phase: Phase, state: ScreenState, why: str) -> Signal:
        return Signal("records", phase, state, why, turn.at if turn else 0)

    match turn:
        case None:
            return says("silent", "unknown", "none are bound to this process")
        case Turn(trouble=trouble) if trouble:
            return says("silent", "unknown", f"they are set aside, because {trouble}")
        case Turn(state="waiting", waiting_for="approval"):
            return says("waiting", "approval", "it has asked for a permission")
        case Turn(state="waiting", waiting_for="dialog", failure="rate-limited"):
            return says("waiting", "rate-limited", "it has opened a dialog at a limit")
        case Turn(state="waiting"):
            return says("waiting", "question", f"it has opened a {turn.waiting_for or 'dialog'}")
        case Turn(state="running"):
            return says("running", "working", "a turn is running")
        case Turn(state="failed"):
            return says("failed", turn.failure or "api-error", "its last turn ended in an error")
        case Turn(background=True):
            return says("running", "working", "it waits for work in the background")
        case Turn(state="ended", asks=True):
            return says("resting", "question", "its last reply ends in a question")
        case Turn(state="ended"):
            return says("resting", "idle", "its last turn ended in a reply")
        case Turn(state="interrupted"):
            return says("resting", "idle", "its last turn was interrupted")
        case _:
            return says("silent", "unknown", "they show no turn")


def _by_records(screen: Reading, recorded: Signal, error: str) -> Reading:
    reading = replace(screen, state=recorded.state, why=recorded.why, busy=recorded.phase == "running")
    if recorded.phase == "waiting":
        return replace(reading, safe_to_type=False, box=None)
    if recorded.phase == "running":
        return reading
    # At its prompt the screen may know more: of a draft, of a question, or which error it is.
    knows_more = ("draft", "question") if recorded.phase == "resting" else ("draft",)
    if screen.state in knows_more or (screen.state in _FAILURES and recorded.state == "api-error"):
        return screen
    if screen.state == recorded.state == "idle" and not screen.safe_to_type:
        return screen  # it says why
    safe = screen.box == "" and (screen.safe_to_type or screen.state == "rate-limited")
    return replace(reading, safe_to_type=safe and recorded.state != "rate-limited", banner=screen.banner or error)
