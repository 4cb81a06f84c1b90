"""The sheet on which the patrol's rules work: the facts of one agent, and what the rules have made of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime

from ..messages.config import Agent, Config
from ..messages.custody import Custody, Kill
from ..messages.dance import FileWarrant
from ..messages.health import Note, Watch
from ..messages.heartbeat import DeaconBeat
from ..messages.screen import ScreenState
from ..messages.sight import Sight
from ..messages.speech import Alert, ChooseWait, Deliver, Interrupt, Letter, Severity, Typed
from ..screens import Profile, excerpt
from .progress import progress

Action = Alert | Letter | Note | Deliver | Interrupt | ChooseWait | FileWarrant | Kill

ATTENDED = 120.0
"""A person who pressed a key in the session this recently can see the screen for themselves."""


@dataclass(kw_only=True)
class Review:
    """The fields are the facts, and stay as they are. The rules change the attributes that are copied from `before`."""

    name: str
    agent: Agent
    config: Config
    profile: Profile
    custody: Custody
    sight: Sight
    typed: Typed | None
    before: Watch
    parent: Watch | None
    now: float
    seen_at: float
    """When the look that gave the sight began."""
    wall: datetime
    started: float
    watched_since: float
    muted: bool
    paused: str = ""
    """Why it is paused. Empty if it is not."""
    has_task: bool = False
    metered: bool = False
    """It, or its open task, has a ceiling on tokens."""
    is_stewarded: bool = False
    deacon_beat: DeaconBeat | None = None
    """Read only for an AI Deacon."""
    secrets: Callable[[], Sequence[str]]

    def __post_init__(self) -> None:
        before = self.before
        self.progress = progress(before.activity.trail, self.sight, self.typed, self.now)
        self.state, self.why, self.since = before.state, before.why, before.since
        self.activity, self.ladder, self.pokes, self.retry = before.activity, before.ladder, before.pokes, before.retry
        self.compacted_at, self.sidecar_lost_at = before.compacted_at, before.sidecar_lost_at
        self.told, self.goal_resumed = dict.fromkeys(before.told), before.goal_resumed
        self.shift = before.shift
        self.next, self.next_at = "", 0.0
        self.actions: list[Action] = []

    @property
    def watch(self) -> Watch:
        return Watch(
            *(self.before.process, self.sight.pid, self.since, self.activity, self.state, self.why),
            *(self.ladder, self.pokes, self.retry, self.compacted_at, self.sidecar_lost_at, tuple(self.told)),
            *(self.sight.conversation or self.before.conversation, self.next, self.next_at),
            tokens=self.sight.turn.tokens if self.sight.turn else self.before.tokens,
            cursor=self.sight.cursor or self.before.cursor,
            goal_resumed=self.goal_resumed,
            shift=self.shift,
        )

    def reached(self, moment: float, then: str) -> bool:
        """Whether a moment has come. If not, it is remembered as what happens next."""
        if self.now < moment and (not self.next_at or moment < self.next_at):
            self.next, self.next_at = then, moment
        return self.now >= moment

    def after(self, start: float, wait: float, then: str) -> bool:
        """Whether we have watched for this long since `start`."""
        return self.reached(max(start, self.watched_since) + wait, then)

    def unattended(self) -> bool:
        idle = self.wall.timestamp() - self.sight.pane.touched
        return idle < -ATTENDED or self.reached(self.now + ATTENDED - idle, "look again: a person is in the session")

    def first(self, topic: str) -> bool:
        """True once for a topic, until it is forgotten."""
        is_new, self.told[topic] = topic not in self.told, None
        return is_new

    def forget(self, *topics: str) -> None:
        for topic in topics:
            self.told.pop(topic, None)

    def alert(self, topic: str, severity: Severity, news: str, *, show: bool = False) -> None:
        if self.first(topic):
            shown = excerpt(self.sight.screen, secrets=self.secrets()) if show and self.config.notify.excerpts else ""
            key = f"{topic}:{self.name}:{self.now}"
            self.actions.append(Alert(key, severity, f"{self.name} {news}", self.name, shown, unique=True))

    def note(self, event_type: str, reason: str) -> None:
        self.actions.append(Note(event_type, reason))

    def say(self, topic: str, text: str, *states: ScreenState) -> None:
        self.actions.append(Letter(self.name, topic, text, self.sight.process, states, self.now))
