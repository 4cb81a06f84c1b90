"""What is seen of a running agent, and what the Deacon monitor remembers of it."""

from typing import Literal

from .base import Record, Request
from .heartbeat import Beat, Conversation
from .host import Connection, Pane, Process, Screen
from .screen import Fingerprint, Reading, ScreenState

AgentState = ScreenState | Literal["starting", "stalled", "dead", "done", "stopped", "quarantined"]


class Sight(Record, frozen=True):
    """One look at an agent."""

    process: Process
    """The launch's own process, which is what a verdict is bound to."""
    pid: int
    """The agent's pid: the same, unless a shell runs it."""
    pane: Pane
    screen: Screen
    reading: Reading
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


Unseen = Literal["gone", "unknown"]


class Trail(Record, frozen=True):
    """The signs of progress as they last stood."""

    at: float
    screen: Fingerprint
    beat: float
    transcript: float
    commit: float
    cpu: float
    own_cpu: float = 0
    tokens: float = 0
    connections: tuple[Connection, ...] = ()
    connections_at: float = 0


class Retry(Record, frozen=True):
    """A wait for a limit or an API error to pass."""

    banner: int
    """A hash of the message that the wait was worked out from."""
    until: float
    """Town time, or the wall clock if `announced`."""
    announced: bool = False
    tries: int = 0
    open: bool = False
    """A limit was seen, and the agent has not been set going since."""


class Watch(Record, frozen=True):
    process: Process
    pid: int
    since: float
    progress_at: float
    changed_at: float
    """When the screen last changed in any way."""
    state: AgentState = "starting"
    why: str = "just started"
    progress: str = ""
    """The last sign of progress, in words."""
    digest: int = 0
    trail: Trail | None = None
    busy: bool = False
    in_tool: bool = False
    turn_at: float = 0
    unshown_since: float = 0
    """Since when its only progress has been of a kind that nobody could check on its screen."""
    loops: int = 0
    rung: int = 0
    rung_at: float = 0
    recovered_at: float = 0
    retry: Retry | None = None
    pokes: int = 0
    poked_at: float = 0
    compacted_at: float = 0
    sidecar_lost_at: float = 0
    told: tuple[str, ...] = ()
    conversation: Conversation | None = None
    next: str = ""
    next_at: float = 0
    """When something happens even if the agent stays as it is. 0 if nothing will."""


class Note(Record, frozen=True):
    """An event to record."""

    event_type: str
    reason: str


class Rounds(Record, frozen=True):
    """The monitor's own heartbeat, which no full disk or clock jump can spoil."""

    at: float = 0
    cycle: int = 0


class Mute(Record, frozen=True):
    reason: str = ""
    until: float = 0
    """On the wall clock. 0 for no end."""


class Patrol(Request[None], frozen=True):
    pass


ToDeacon = Patrol
