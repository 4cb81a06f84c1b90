"""What the Observer sees of a running agent, and how it is asked to look."""

from typing import ClassVar, Literal

from .base import Record, Request
from .heartbeat import Beat, Conversation
from .host import Connection, Pane, Process, Screen, Terminal
from .records import Turn
from .screen import Reading, ScreenState

Phase = Literal["silent", "resting", "running", "waiting", "failed"]
"""What a source says of the agent's turn. `silent`: it has nothing to say that we understand."""


class Signal(Record, frozen=True):
    """One source's word on an agent."""

    source: Literal["process", "records", "screen"]
    phase: Phase
    state: ScreenState
    why: str
    at: float
    """When the source last changed, on the wall clock. 0 if that is not known."""


class Glance(Record, frozen=True):
    """What a trace keeps of a sight: all that a verdict rests on, and no text from the pane."""

    pid: int
    state: ScreenState
    why: str
    busy: bool
    deaf: bool
    digest: int
    tokens: float
    tool_age: float
    cpu: float
    sidecar_missing: bool
    rule: str = ""
    work: int = 0


class Sight(Record, frozen=True):
    """One look at an agent."""

    process: Process
    """The launch's own process, which is what a verdict is bound to."""
    pid: int
    """The agent's pid: the same, unless a shell runs it."""
    pane: Pane
    screen: Screen
    reading: Reading
    """What all the evidence comes to."""
    digest: int = 0
    """A hash of the screen's text."""
    busy: bool = False
    generic: bool = False
    ours: bool = False
    """The input box holds our own unsent text."""
    ours_as: str = ""
    """How the box shows it."""
    deaf: bool = False
    """It has not read what we last typed."""
    echoing: bool = False
    by_lines: bool = False
    longest_line: int = Terminal().longest_line
    beat: Beat | None = None
    own_beat: bool = False
    """The heartbeat is this launch's, not a predecessor's."""
    conversation: Conversation | None = None
    transcript: float = 0
    commit: float = 0
    turn_at: float = 0
    tool_age: float = 0
    """How long its oldest tool process has run. 0 if there is none."""
    cpu: float = 0
    """Seconds used by its tool processes."""
    own_cpu: float = 0
    """Seconds used by a `generic` program itself."""
    connections: tuple[Connection, ...] = ()
    sidecar_missing: bool = False
    turn: Turn | None = None
    cursor: str = ""
    """The place that has been reached in its records."""
    signals: tuple[Signal, ...] = ()
    rule: str = ""
    """How the signals were weighed."""
    disputed: bool = False
    """Its records and its screen contradict each other."""
    one_shot: bool = False
    """It has its one prompt from its command line, and takes no messages."""

    @property
    def recorded(self) -> Turn | None:
        """Its records, unless they have been set aside."""
        return self.turn if self.turn and not self.turn.trouble else None

    def for_trace(self) -> Glance:
        reading = self.reading
        return Glance(
            *(self.pid, reading.state, reading.why, self.busy, self.deaf, self.digest),
            *(reading.tokens, self.tool_age, self.cpu, self.sidecar_missing),
            *(self.rule, self.turn.work if self.turn else 0),
        )


Unseen = Literal["gone", "unknown", "faulty"]
"""`unknown`: tmux does not answer. `faulty`: looking at this one agent has failed."""
Purpose = Literal["typing", "patrol", "verdict"]
"""For `typing` the screen is enough. A `verdict` may end a life, so it takes every sign."""


class Sights(Record, frozen=True):
    at: float
    """When the look at them began."""
    of: dict[str, Sight | Unseen]
    """An agent that has not changed has the very same `Sight` as last time."""


class Look(Request[Sight | Unseen], frozen=True):
    """One agent, as it is at this moment."""

    agent: str
    purpose: Purpose


class Sweep(Request[Sights], frozen=True):
    """Many agents, in two round trips to their tmux server."""

    routine: ClassVar[bool] = True
    agents: tuple[str, ...]
    purpose: Purpose


class Capture(Request[Screen | None], frozen=True):
    """Only the screen, for a person to look at."""

    routine: ClassVar[bool] = True
    pane: Pane


class ListPanes(Request[tuple[Pane, ...] | str], frozen=True):
    """Every pane, or why there is no telling. One listing answers all who asked before it began."""

    routine: ClassVar[bool] = True
    turn: int
    """From a counter that the Observer also draws on."""


ToObserver = Look | Sweep | Capture | ListPanes


class Search(Request[None], frozen=True):
    """Look for agents on the servers that `[discover]` names."""

    routine: ClassVar[bool] = True
    thorough: bool = True
    """In every pane, and not only where something has happened."""


class Dismiss(Request[bool], frozen=True):
    """Never discover the process that this agent is now. True if it was a discovered one, which it is no more."""

    agent: str


ToScout = Search | Dismiss
