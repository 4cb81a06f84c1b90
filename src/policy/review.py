"""The sheet on which the patrol's rules work: the facts of one agent, and what the rules have made of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from msgspec.structs import replace

from ..messages.config import Agent, Config
from ..messages.custody import Custody, Kill
from ..messages.dance import FileWarrant
from ..messages.health import Note, Sight, Watch
from ..messages.screen import ScreenState
from ..messages.speech import Alert, ChooseWait, Deliver, Interrupt, Letter, Severity, Typed
from ..screens import Profile, excerpt
from .progress import Progress

Action = Alert | Letter | Note | Deliver | Interrupt | ChooseWait | FileWarrant | Kill

ATTENDED = 120.0
"""A person who pressed a key in the session this recently can see the screen for themselves."""


@dataclass(slots=True)
class Review:
    name: str
    agent: Agent
    config: Config
    profile: Profile
    custody: Custody
    sight: Sight
    typed: Typed | None
    watch: Watch
    parent: Watch | None
    now: float
    seen_at: float
    """When the look that gave the sight began."""
    wall: datetime
    started: float
    watched_since: float
    muted: bool
    secrets: Callable[[], Sequence[str]]
    progress: Progress = field(init=False)
    actions: list[Action] = field(default_factory=list)

    def update(self, **changes: Any) -> None:
        self.watch = replace(self.watch, **changes)

    def reached(self, moment: float, then: str) -> bool:
        """Whether a moment has come. If not, it is remembered as what happens next."""
        if self.now < moment and (not self.watch.next_at or moment < self.watch.next_at):
            self.update(next=then, next_at=moment)
        return self.now >= moment

    def after(self, start: float, wait: float, then: str) -> bool:
        """Whether we have watched for this long since `start`."""
        return self.reached(max(start, self.watched_since) + wait, then)

    def unattended(self) -> bool:
        idle = self.wall.timestamp() - self.sight.pane.touched
        return idle < -ATTENDED or self.reached(self.now + ATTENDED - idle, "look again: a person is in the session")

    def first(self, topic: str) -> bool:
        """True once for a topic, until it is forgotten."""
        if topic in self.watch.told:
            return False
        self.update(told=(*self.watch.told, topic))
        return True

    def forget(self, *topics: str) -> None:
        if any(topic in self.watch.told for topic in topics):
            self.update(told=tuple(topic for topic in self.watch.told if topic not in topics))

    def alert(self, topic: str, severity: Severity, news: str, *, show: bool = False) -> None:
        if self.first(topic):
            shown = excerpt(self.sight.screen, secrets=self.secrets()) if show and self.config.notify.excerpts else ""
            key = f"{topic}:{self.name}:{self.now}"
            self.actions.append(Alert(key, severity, f"{self.name} {news}", self.name, shown, unique=True))

    def note(self, event_type: str, reason: str) -> None:
        self.actions.append(Note(event_type, reason))

    def say(self, topic: str, text: str, *states: ScreenState) -> None:
        self.actions.append(Letter(self.name, topic, text, self.sight.process, states, self.now))
