"""Tasks, pauses and spending: what the Tasks actor stores, and what it can be asked."""

from typing import ClassVar, Literal

from .base import Message, Record, Request
from .host import Checked, Process

TaskState = Literal["open", "passed", "failed", "cancelled"]
Step = Literal["sending", "working", "checking"]
"""Where a round stands: its message is on its way, the agent has it, or the turn has ended and the check runs."""


class Task(Record, frozen=True, kw_only=True):
    """An agent's latest task. Its times are on the wall clock where a person named them or will read them."""

    id: str
    text: str
    until: str
    title: str
    until_shown: str
    """The text and the check as others may see them: masked and short."""
    rounds: int
    stop_at: float
    max_tokens: int
    began: float
    tokens_before: int
    state: TaskState = "open"
    why: str = ""
    """What it waits for, or how it ended."""
    ended: float = 0
    round: int = 1
    step: Step = "sending"
    feedback: str = ""
    """What the last check said, masked and capped, for the next round's message."""
    posts: int = 0
    """How often this round's message has been given to the Courier."""
    ticket: str = ""
    """Names the latest of those, so that its receipt is known."""
    sent_at: float = 0
    process: Process | None = None
    """The one that took this round's message."""
    run: str = ""
    """Marks the processes of the running check."""
    failure: int = 0
    files: int = 0
    """Hashes of the last failure, and of the directory after it."""
    repeats: int = 0
    """How many checks in a row have failed alike, with nothing changed between them."""
    superseded: bool = False
    """A person has given the agent something else to do since it ended."""


class TaskStatus(Record, frozen=True):
    text: str
    until: str | None
    state: TaskState
    why: str
    round: int
    rounds: int
    began: str
    ended: str | None
    stop_at: str | None
    max_tokens: int | None
    tokens: int | None
    superseded: bool = False


class Pause(Record, frozen=True):
    why: str
    at: float
    tries: int = 0
    """Interrupts in a row after which it was still running."""
    tried_at: float = 0


class Spending(Record, frozen=True):
    marks: tuple[tuple[float, int], ...] = ()
    """An agent's total of tokens at times on the wall clock, oldest first."""
    forgiven: int = 0
    """The total when a pause was last lifted. Only what comes after it counts toward the ceiling."""
    directory: str = ""
    """Where it works, for the report after it has left the configuration."""


class GiveTask(Request[TaskStatus], frozen=True):
    agent: str
    text: str
    command: str = ""
    """The check."""
    rounds: int = 10
    stop_at: float = 0
    max_tokens: int = 0


class CancelTask(Request[TaskStatus], frozen=True):
    agent: str


class Lift(Request[bool], frozen=True):
    """A person has started or nudged the agent. True if that has ended a pause."""

    agent: str


class Attend(Message, frozen=True):
    """Something about the agent may have changed."""

    routine: ClassVar[bool] = True
    agent: str


class CheckEnded(Message, frozen=True):
    agent: str
    run: str
    result: Checked
    files_before: int
    files_after: int


class WeighMemory(Message, frozen=True):
    routine: ClassVar[bool] = True


ToTasks = GiveTask | CancelTask | Lift | Attend | CheckEnded | WeighMemory
