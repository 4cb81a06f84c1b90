"""For agents that record each failed request alike, whether they will try it again or not."""

from msgspec.structs import replace

from ..messages.records import Turn
from .track import Track, Tracker

_FAILED = "failed requests"


def request_failed(tracker: Tracker, words: str, status: int, attempts: float) -> None:
    """`attempts`: how many times in all it makes a request that fails in this way."""
    notes = tracker.track.notes
    notes[_FAILED] = notes.get(_FAILED, 0) + 1
    if notes[_FAILED] >= attempts:
        del notes[_FAILED]
    tracker.begin()
    tracker.fail(words, status=status)


def forget_failures(tracker: Tracker) -> None:
    tracker.track.notes.pop(_FAILED, None)


def while_retrying(turn: Turn, track: Track, *, alive: bool) -> Turn:
    """The turn is still running, and keeps the error that holds it up."""
    retrying = alive and turn.state == "failed" and turn.failure != "context-full" and _FAILED in track.notes
    return replace(turn, state="running") if retrying else turn
