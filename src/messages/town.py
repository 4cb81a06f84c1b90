"""The town as a whole: events, mail, Boot, and what the Daemon can be asked."""

from typing import Any, Literal

from .base import Message, Record, Request
from .config import Agent
from .health import Round

Mode = Literal["normal", "degraded"]
OVERSEER = "overseer"
"""The person's mail address."""
HANDOFF, LIFECYCLE = "HANDOFF", "LIFECYCLE:"
"""How the subjects of these two kinds of mail begin."""
MONITOR = "(monitor)"
"""The Deacon monitor, where an agent's name could stand."""
DISCOVERY = "discover"
"""Stands for a steward's name on the roster of the agents that were found in people's own tmux servers."""
BOOT_MARKER_TTL = 300.0
BOOT_MARKER, BOOT_STATUS = "deacon/dogs/boot/.boot-running", "deacon/dogs/boot/.boot-status.json"


class Event(Record, frozen=True):
    id: int
    event_type: str
    actor: str
    target: str
    payload: dict[str, Any]
    created_at: str


class Mail(Record, frozen=True, rename={"sender": "from"}):
    id: int
    sender: str
    to: str
    subject: str
    body: str
    timestamp: str
    read: bool


class Timekeeping(Record, frozen=True):
    offset: float = 0
    latest: float = 0


BootAction = Literal["nothing", "start", "nudge", "wake", "interrupt", "restart", "warrant"]


class BootStatus(Record, frozen=True, omit_defaults=True):
    started_at: str
    completed_at: str
    last_action: BootAction | None = None
    target: str = ""
    reason: str = ""


class Facts(Record, frozen=True):
    """What is known of a Deacon: the monitor, or an agent with that role."""

    alive: bool = True
    age: float = 0
    """Of its freshest heartbeat, counting only the time that we have watched."""
    mail: bool = False
    muted: bool = False
    waiting: bool = False
    """For a person, a limit or a tool."""
    progress: bool = False
    busy: bool = False
    unclear: bool = False
    reachable: bool = True
    """It has a terminal to type into."""
    tried: tuple[str, ...] = ()


class Briefing(Record, frozen=True):
    """All that Boot goes by."""

    monitor: Facts
    deacon: str = ""
    """The AI Deacon, if there is one."""
    facts: Facts = Facts()
    may_judge: bool = False


class Rouse(Request[BootStatus], frozen=True):
    """Boot's one message."""

    briefing: Briefing


class Brief(Request[Briefing], frozen=True):
    """Boot has watched a pane for a while, and wants the facts as they are now."""


class Tried(Message, frozen=True):
    """Boot is about to try this on a Deacon."""

    subject: str
    action: str


class Warn(Message, frozen=True):
    """Standing trouble, for `status` to show. With no text, it is over."""

    topic: str
    text: str = ""


class Rousing(Record, frozen=True):
    """What has been tried on a Deacon since its last heartbeat."""

    beat: float
    tried: tuple[str, ...] = ()
    reported_at: float = 0
    """When it was last reported as unresponsive, in this silence or an earlier one."""


class Judgements(Record, frozen=True):
    times: tuple[float, ...] = ()


class Verdict(Record, frozen=True):
    """All that a model may say."""

    verdict: Literal["nothing", "wake", "warrant"]


class Discovered(Request[None], frozen=True):
    """All the agents that a steward has at present. It is stored, so it holds until the steward says otherwise."""

    steward: str
    agents: dict[str, Agent]


class Roster(Record, frozen=True):
    agents: dict[str, Agent]


class Tick(Request[None], frozen=True):
    pass


class Pulse(Request[None], frozen=True):
    pass


class Probe(Request[None], frozen=True):
    """Find out whether tmux answers."""


class Reload(Request[None], frozen=True):
    pass


class SetMute(Request[None], frozen=True):
    muted: bool
    reason: str = ""
    until: float = 0
    bead: str = ""


class BeadClosed(Message, frozen=True):
    """The bead that a mute waits for."""

    bead: str


class Triage(Request[BootStatus], frozen=True):
    """Run Boot now."""


class Revive(Message, frozen=True):
    """Cancel the Deacon monitor and start a fresh one."""

    reason: str


class Lifecycle(Request[None], frozen=True):
    """Act on the lifecycle requests in the mail."""


class Shutdown(Request[None], frozen=True):
    pass


ToDaemon = (
    (Tick | Pulse | Probe | Shutdown)
    | (Reload | Discovered | SetMute | BeadClosed | Warn | Lifecycle)
    | (Triage | Brief | Tried | Revive | Round)
)
