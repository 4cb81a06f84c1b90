"""The report of a night. Points in time are UTC stamps, and lengths of time are seconds."""

from typing import Literal

from .base import Record
from .health import AgentState
from .tasks import TaskState, TaskStatus

Loss = Literal["waiting", "limit", "error", "stalled", "looping", "down", "paused"]
Use = Literal["worked", "idle", "off", "unknown", "not-watched"] | Loss
"""What a stretch of an agent's time went to. `off`: it was stopped, or had finished."""


class Span(Record, frozen=True):
    use: Use
    began: str
    seconds: float


class Commit(Record, frozen=True):
    id: str
    subject: str


class ChangedFile(Record, frozen=True):
    path: str
    test: bool
    deleted: bool = False
    committed: bool | None = None
    """None where there is no repository."""


class Changes(Record, frozen=True):
    """In one directory, by whomever. Nothing tells which of the agents that share it has made a change."""

    directory: str
    agents: tuple[str, ...] = ()
    commits: tuple[Commit, ...] = ()
    """The newest first."""
    files: tuple[ChangedFile, ...] = ()
    """Tests first, and no more than 500."""
    file_count: int = 0
    test_count: int = 0
    problem: str | None = None
    """Why this may not be all."""


class EarlierTask(Record, frozen=True):
    text: str
    state: TaskState
    why: str


class Need(Record, frozen=True):
    agent: str | None
    """None if it concerns the whole town."""
    state: str
    why: str
    since: str | None
    do: str
    command: str


class AgentReport(Record, frozen=True):
    name: str
    state: AgentState | Literal["gone"]
    task: TaskStatus | None
    """Its latest, unless that had ended before the report begins."""
    earlier_tasks: tuple[EarlierTask, ...]
    timeline: tuple[Span, ...]
    worked: float
    idle: float
    lost: dict[Loss, float]
    """The largest first."""
    not_watched: float
    deaths: tuple[str, ...]
    """When it crashed or was executed."""
    actions: dict[str, int]
    """How often townwatch did each thing."""
    tokens: int | None
    changes: Changes | None
    """While it was there. None if it never ran in this time."""
    directory: str = ""
    left: str | None = None
    """When it was quit or removed. Another agent may have its name by now."""

    @property
    def label(self) -> str:
        return f"{self.name} (gone)" if self.left else self.name


class Report(Record, frozen=True):
    since: str
    until: str
    needs: tuple[Need, ...]
    agents: tuple[AgentReport, ...]
    """Those that are there now, and then those that have left."""
    not_watched: tuple[Span, ...]
    warnings: tuple[str, ...]


class Peek(Record, frozen=True):
    name: str
    live: bool
    """If not, this is the screen with which it ended."""
    screen: str
