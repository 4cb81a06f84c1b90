"""Speaking to agents (the Courier) and to people (the Notifier)."""

from typing import Literal

from .base import HUMAN, Message, Record, Request
from .host import Process
from .records import Goal
from .screen import ScreenState, Spot

MAX_TEXT = 100_000
MOST_ENTERS = 6
"""For one message, however many deliveries it takes."""


class Letter(Record, frozen=True):
    """One of the daemon's own messages, stored until it is safe to type or it expires."""

    agent: str
    topic: str
    """A newer letter on the same topic replaces this one."""
    text: str
    process: Process
    states: tuple[ScreenState, ...]
    """It is typed in these states only."""
    posted: float
    patient: bool = False
    """It waits out other states. Otherwise a change of state has made it pointless."""
    owed: bool = False
    """It finishes something that we began, so a mute does not hold it."""
    tries: int = 0
    mail: int = 0
    """The mail that it delivers."""
    not_before: float = 0
    ticket: str = ""
    """For one whose sender wants a receipt."""
    command: bool = False
    """It is one of the agent's own commands."""
    goal: Goal = ""
    """It is wanted only for as long as the agent's goal is in this state."""


TASK, PAUSED = "task", "paused"
"""The topics of a task's round, and of the message that sets a paused agent going again."""


class Receipt(Record, frozen=True):
    """Enter was pressed on a letter with this ticket, and its text has not been taken back."""

    ticket: str
    process: Process
    at: float
    confirmed: bool = False
    """The agent was seen to take it."""


Obstacle = Literal["", "dialog", "draft"]


class Typed(Record, frozen=True):
    """What we last did at an agent's keyboard, so that its effects are not taken for the agent's or a person's."""

    process: Process
    texts: tuple[str, ...] = ()
    began: float = 0
    ended: float = 0
    """Both on the wall clock, to compare with files."""
    unsent: str = ""
    """Text of ours that may be lying in the input box."""
    box: str = ""
    """How the box showed it."""
    state: ScreenState = "unknown"
    """The screen's state before we typed."""
    letter: str = ""
    """The stored letter that the unsent text settles."""
    ticket: str = ""
    """That letter's."""
    unrecorded: str = ""
    """What we are in the middle of, until its event has been written."""
    enters: int = 0
    smeared: int = 0
    """The hash of a screen over which the kernel, not the program, has drawn our text."""
    ignored: bool = False
    """It did not read our last line, which we then took back."""
    probing: bool = False
    """A trial character of ours may be lying in the input box."""
    spot: Spot | None = None
    withdrawn: bool = False
    """The unsent text has been reported as failed, so it is to be taken back and never submitted."""
    obstacle: Obstacle = ""
    """What typing has shown to be in the way, although the screen does not."""
    obstacle_on: int = 0
    """A hash of the screen at that time. The finding holds for as long as the screen stays the same."""


class Delivery(Record, frozen=True):
    outcome: Literal["submitted", "refused", "ignored", "unconfirmed"]
    """`refused`: nothing of the message was sent. `ignored`: the agent does not read its keyboard."""
    why: str = ""
    taken_back: bool = False
    """It was ignored, and will not reach the agent later either."""


class Type(Request[Delivery], frozen=True):
    """Type now or not at all."""

    agent: str
    text: str
    process: Process | None = None
    by: str = HUMAN
    within: float | None = None
    """Give up sooner than `[courier] confirm`."""
    command: bool = False
    """Let the agent take the text for one of its own commands, such as `/compact`."""


class Interrupt(Request[Delivery], frozen=True):
    """Press Escape in a busy agent, and see that it goes on afterwards."""

    agent: str
    process: Process
    within: float | None = None
    insist: bool = False
    """Ask it to continue even if it takes up a queued message, because that one is only a health check."""


class Halt(Request[Delivery], frozen=True):
    """Interrupt an agent's turn and its goal, and leave it at its prompt."""

    agent: str
    process: Process
    first: bool
    """Later ones give way to a person at its keyboard."""


A_PERSON_IS_THERE = Delivery("refused", "a person is at its keyboard")


class ChooseWait(Request[Delivery], frozen=True):
    """Choose the entry of a limit menu that only waits."""

    agent: str
    process: Process


class Deliver(Message, frozen=True):
    """Try an agent's stored letters."""

    agent: str


class Post(Message, frozen=True):
    """Store a letter, and deliver it when that is safe."""

    letter: Letter
    delay: float = 0

    @property
    def agent(self) -> str:
        return self.letter.agent


ToCourier = Type | Interrupt | Halt | ChooseWait | Deliver | Post

Severity = Literal["low", "medium", "high", "critical"]


class Alert(Record, frozen=True):
    key: str
    """Alerts with one key have one cause. While that stands, they go out at most once an hour."""
    severity: Severity
    message: str
    agent: str = ""
    excerpt: str = ""
    unique: bool = False
    """Its key never comes again, so it is forgotten as soon as it is sent."""


class Outgoing(Record, frozen=True):
    alert: Alert
    raised: float
    channels: tuple[str, ...] | None = None
    """Those that have not had it yet. None until it has been recorded."""
    cleared: bool = False
    """Its cause has gone, so the next alert with this key is news."""
    returns: int = 0
    """How often its cause has come back lately."""
    held: Alert | None = None
    """The cause came back so soon that this has to wait."""


class Backoff(Record, frozen=True):
    """A channel that failed."""

    until: float
    failures: int
    error: str = ""


class Raise(Message, frozen=True):
    alert: Alert


class Clear(Message, frozen=True):
    """The cause of the alerts with this key has gone."""

    key: str


class Dispatch(Message, frozen=True):
    """Look at the stored alerts."""


class Send(Message, frozen=True):
    channel: str


ToNotifier = Raise | Clear | Dispatch | Send
