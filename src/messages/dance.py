"""Warrants and shutdown dances. Their records are the files under `deacon/dogs/`."""

from typing import Literal

from .base import HUMAN, Message, Record, Request
from .health import Trail
from .host import Process
from .screen import Reading
from .sight import Sight, Unseen

DanceState = Literal["idle", "interrogating", "evaluating", "pardoned", "executing", "complete", "failed"]
Outcome = Literal["pardoned", "executed", "failed"]


class Warrant(Record, frozen=True):
    target: str
    id: str = ""
    reason: str = "none given"
    requester: str = "unknown"
    filed_at: str = ""
    position: int = 0
    """Its place in the queue. 0 until the Kennel has accepted it."""
    process: Process | None = None
    """The process that it was filed against."""
    own: bool = False
    """The watchdog filed it, so a mute withdraws it."""


class Dance(Record, frozen=True):
    id: str
    warrant: Warrant
    state: DanceState = "idle"
    attempt: int = 1
    started_at: str = ""
    last_message_at: str | None = None
    next_timeout: str | None = None
    began: float = 0
    gate: float = 0
    """When this attempt's time is up. 0 while its check has not been sent."""
    asked_at: float = 0
    blind_since: float = 0
    interrupted: bool = False
    unread: bool = False
    """Its last check was not read, and was taken back."""
    trail: Trail | None = None
    before: Reading | None = None
    """The screen just before the latest check."""
    details: str = ""


class Result(Record, frozen=True):
    dog_id: str
    warrant: Warrant
    outcome: Outcome
    duration: float
    details: str


class FileWarrant(Request[Warrant], frozen=True):
    """Answered with the open warrant for this agent, which may be an earlier one."""

    agent: str
    reason: str
    requester: str = HUMAN
    process: Process | None = None
    own: bool = False


class CancelWarrant(Request[str], frozen=True):
    id: str
    """A warrant's, or its dog's."""


class Allocate(Request[str], frozen=True):
    """Give a queued warrant the next free dog."""

    id: str


class Collect(Request[int], frozen=True):
    """Take in the warrants that were dropped as files."""


class Finished(Message, frozen=True):
    target: str
    dog: str


ToKennel = FileWarrant | CancelWarrant | Allocate | Collect | Finished


class Step(Message, frozen=True):
    pass


class Seen(Message, frozen=True):
    """The target has changed."""

    sight: Sight | Unseen


ToDog = Step | Seen
