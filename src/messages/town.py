"""The town as a whole: events, mail, Boot, and what the Daemon can be asked."""

from typing import Any, Literal

from .base import Message, Record, Request
from .config import Agent

Mode = Literal["normal", "degraded"]
OVERSEER = "overseer"
"""The person's mail address."""
HANDOFF, LIFECYCLE = "HANDOFF", "LIFECYCLE:"
"""How the subjects of these two kinds of mail begin."""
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


class Rousing(Record, frozen=True):
    """What has been tried on a Deacon since its last heartbeat."""

    beat: float
    tried: tuple[str, ...] = ()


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


class Triage(Request[BootStatus], frozen=True):
    """Run Boot now."""


class Revive(Message, frozen=True):
    """Cancel the Deacon monitor and start a fresh one."""

    reason: str


class Lifecycle(Request[None], frozen=True):
    """Act on the lifecycle requests in the mail."""


class Shutdown(Request[None], frozen=True):
    pass


ToDaemon = Discovered | Shutdown | Tick | Pulse | Probe | Reload | SetMute | Triage | Revive | Lifecycle
