"""What travels over the control socket: one request a line, answered by one `Answer` line, or by many for a stream."""

import msgspec

from .base import Record, Request
from .custody import Forget, Restart, Start, Stop
from .dance import Allocate, CancelWarrant, FileWarrant
from .health import AgentState, Patrol
from .sight import Dismiss, Search
from .speech import Type
from .tasks import CancelTask, GiveTask, TaskStatus
from .town import Lifecycle, Mode, Reload, SetMute, Shutdown, Triage

MAX_REQUEST = 1 << 20


class AgentStatus(Record, frozen=True):
    name: str
    state: AgentState
    why: str
    pid: int | None
    session: str
    restarts: int
    kind: str
    adopted: bool
    since: str | None = None
    next: str | None = None
    """What townwatch does next, if nothing changes."""
    next_at: str | None = None
    cwd: str = ""
    pane: str | None = None
    tokens: int | None = None
    """Input, output and cache writes, over all its launches. None if its kind records none."""
    said: str | None = None
    """What it is doing or last said, in its own words, masked."""
    needs: str | None = None
    """What a person has to do, if it cannot go on without one."""
    warrant: str | None = None
    """The reason of the warrant that is open against it."""
    parked: bool = False
    """`down --agents` stopped it, so `up --agents` starts it again."""
    task: TaskStatus | None = None
    """Its latest."""


class DaemonStatus(Record, frozen=True):
    running: bool
    pid: int | None


class Status(Record, frozen=True):
    daemon: DaemonStatus
    mode: Mode
    patrol: str
    agents: tuple[AgentStatus, ...]
    pool: int
    """How many dances may run at once."""
    warnings: tuple[str, ...] = ()
    unread: int = 0
    """How many alerts, and other mail to the overseer, have not been read."""
    last_event: int = 0
    """The id of the latest event."""


class GetStatus(Request[Status], frozen=True):
    fresh: bool = True
    """Look at the agents first, unless the last patrol was a moment ago."""


class FollowStatus(Request[Status], frozen=True):
    """Answered at once, and again at each change, until the asker hangs up."""


class FollowScreen(Request[str | None], frozen=True):
    """The same for one agent's screen, with its colour codes. None while it has no pane that can be seen."""

    agent: str


class GetTrace(Request[str], frozen=True):
    """The recent trace, as the text of a trace file."""

    after: int = 0


class Answer(Record, frozen=True):
    value: msgspec.Raw = msgspec.Raw(b"null")
    error: str = ""
    exit_code: int = 0


ToControl = (
    GetStatus
    | GetTrace
    | (Start | Stop | Restart | Forget)
    | (FileWarrant | CancelWarrant | Allocate)
    | (Reload | SetMute | Triage | Lifecycle | Shutdown)
    | (GiveTask | CancelTask)
    | (Search | Dismiss)
    | Patrol
    | Type
)
Stream = FollowStatus | FollowScreen
