"""Signs of life that agents leave in files."""

from typing import Literal

from .base import Record

BeatState = Literal["working", "idle", "exiting", "stuck", "unknown"]


class Conversation(Record, frozen=True):
    id: str
    transcript: str = ""


class Beat(Record, frozen=True):
    """One session's heartbeat."""

    at: float
    """On the wall clock. 0 if it was never set."""
    state: BeatState = "working"
    context: str = ""
    run: str = ""
    """The launch that wrote it, if it says."""
    prompted: bool = False
    """It came from a hook that typing or Escape fires, so it proves no work."""
    conversation: Conversation | None = None


class DeaconBeat(Record, frozen=True):
    at: float
    cycle: int = 0
    last_action: str = ""
