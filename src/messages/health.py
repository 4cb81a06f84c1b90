"""What the Deacon monitor remembers of a running agent."""

from typing import Literal

from .base import Message, Record, Request
from .heartbeat import Conversation
from .host import Connection, Process
from .screen import Fingerprint, ScreenState

AgentState = ScreenState | Literal["stalled", "looping", "paused", "dead", "done", "stopped", "quarantined"]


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
    work: int | None = None
    """The count of replies and tool results in its records."""
    recorded_at: float = 0
    """When its records say that the open dialog was opened."""
    shows_dialog: bool = False
    size: tuple[int, int] | None = None
    """The pane's columns and rows."""
    resized: bool = False
    """That size is new, so the agent may have yet to draw itself for it."""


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


class Activity(Record, frozen=True):
    """Whether an agent is getting anywhere."""

    progress_at: float
    changed_at: float = 0
    """When the screen last changed in any way."""
    sign: str = ""
    """The last sign of progress, in words."""
    digest: int = 0
    trail: Trail | None = None
    busy: bool = False
    in_tool: bool = False
    turn_at: float = 0
    loops: int = 0
    looped_at: float = 0
    """When it last said only what it had said before. That is no progress, but it is an answer."""
    unshown_since: float = 0
    """Since when its only progress has been of a kind that nobody could check on its screen."""
    disputed_since: float = 0
    repeats: int = 0
    repeating_since: float = 0
    """Since when its records have shown nothing but the same call, or the same reply, again and again."""
    busy_since: float = 0
    """When the present piece of work began. A dialog, a limit or an error does not end it."""
    told_at: float = 0
    """When a person was last told that it waits for them."""


class Ladder(Record, frozen=True):
    rung: int = 0
    at: float = 0
    recovered_at: float = 0


class Pokes(Record, frozen=True):
    count: int = 0
    at: float = 0


class Shift(Record, frozen=True):
    """An AI Deacon's time in one launch."""

    first_cycle: int
    """The cycle that its heartbeat file had reached when it began."""
    asked_at: float = 0
    """When it was asked to hand off."""
    why: str = ""


class Watch(Record, frozen=True):
    """All that the monitor remembers of one launch."""

    process: Process
    pid: int
    since: float
    activity: Activity
    state: AgentState = "starting"
    why: str = "just started"
    ladder: Ladder = Ladder()
    pokes: Pokes = Pokes()
    retry: Retry | None = None
    compacted_at: float = 0
    sidecar_lost_at: float = 0
    told: tuple[str, ...] = ()
    conversation: Conversation | None = None
    next: str = ""
    next_at: float = 0
    """When something happens even if the agent stays as it is. 0 if nothing will."""
    tokens: int | None = None
    """Those that this launch has spent, if its records say."""
    cursor: str = ""
    """The place that has been reached in its records."""
    goal_resumed: tuple[float, ...] = ()
    """When we have lately tried to resume its goal."""
    shift: Shift | None = None


class Note(Record, frozen=True):
    """An event to record."""

    event_type: str
    reason: str
    conversation: str = ""


class Rounds(Record, frozen=True):
    """The monitor's own heartbeat, which no full disk or clock jump can spoil."""

    at: float = 0
    cycle: int = 0


class Mute(Record, frozen=True):
    reason: str = ""
    until: float = 0
    """On the wall clock. 0 for no end."""
    bead: str = ""
    """It ends when this bead is closed."""


class Patrol(Request[None], frozen=True):
    pass


class Stirred(Message, frozen=True):
    """This agent's state may have changed, so it is judged now and not at the next patrol."""

    agent: str
    looks: int = 0
    """Those that have found its records and its screen not yet in step."""


class Round(Message, frozen=True):
    """The monitor has finished a patrol that began at this time."""

    at: float


ToDeacon = Patrol | Stirred
