"""The addresses that are more than a mailbox: those that store what they send, and those that choose a child."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import count
from typing import TypeVar

from msgspec.structs import replace

from ...hosts.protocol import HostError
from ...messages.base import Request
from ...messages.config import HOUR
from ...messages.custody import ToKeeper
from ...messages.errors import TownError
from ...messages.host import Pane, Screen
from ...messages.sight import Capture, ListPanes, Look, Purpose, Sight, Sights, Sweep, ToObserver, Unseen
from ...messages.speech import Alert, Clear, Letter, Outgoing, Post, Raise
from ...runtime.clock import Clock
from ...runtime.group import Group
from ...runtime.mailbox import NoAnswer
from ...runtime.outbox import Outbox
from ...runtime.trace import log
from ...screens import mask, plain
from .events import Events
from .secrets import Secrets
from .views import Launches, Settings

R = TypeVar("R")
Keepers = Group[ToKeeper]
"""The Keeper's children, by agent."""
OnCrash = Callable[[str, Exception], None]

REPEAT_ALERTS_AFTER = HOUR


class Alerts:
    """The Notifier. An alert is raised, and cleared when its cause is gone."""

    def __init__(self, outbox: Outbox, sent: Mapping[str, Outgoing], secrets: Secrets, clock: Clock) -> None:
        self._outbox, self._sent, self._secrets, self._clock = outbox, sent, secrets, clock

    def stands(self, key: str) -> bool:
        """Whether raising it again would say nothing new."""
        for message in reversed(self._outbox.pending()):
            if (
                isinstance(message, Raise | Clear)
                and key == (message.alert if isinstance(message, Raise) else message).key
            ):
                return isinstance(message, Raise)
        sent = self._sent.get(key)
        return bool(
            sent and (sent.held or (not sent.cleared and self._clock.now() - sent.raised < REPEAT_ALERTS_AFTER))
        )

    def tell(self, alert: Alert) -> None:
        if alert.unique or not self.stands(alert.key):
            message = mask(plain(alert.message), self._secrets.of(alert.agent))
            self._outbox.send("notifier", Raise(replace(alert, message=message)))

    def tell_anew(self, alert: Alert) -> None:
        """For trouble that happens and is over, so that each time is news."""
        self.clear(alert.key)
        self.tell(alert)

    def clear(self, key: str) -> None:
        if self.stands(key):
            self._outbox.send("notifier", Clear(key))


class Letters:
    """The Courier's letterbox."""

    def __init__(self, outbox: Outbox, stored: Mapping[str, Letter]) -> None:
        self._outbox, self._stored = outbox, stored

    def post(self, letter: Letter, *, delay: float = 0) -> None:
        self._outbox.send("courier", Post(letter, delay))

    def topics(self, name: str) -> set[str]:
        """Of all that the agent has yet to get."""
        posted = (each.letter for each in self._outbox.pending() if isinstance(each, Post))
        return {each.topic for each in (*self._stored.values(), *posted) if each.agent == name}

    def is_owed(self, name: str, topic: str) -> bool:
        posted = (each.letter for each in self._outbox.pending() if isinstance(each, Post))
        return f"{name}/{topic}" in self._stored or any((each.agent, each.topic) == (name, topic) for each in posted)


class Eyes:
    """The Observer. Each question goes to its child for the tmux server concerned."""

    def __init__(self, children: Group[ToObserver], settings: Settings, launches: Launches, clock: Clock) -> None:
        self._children, self._settings, self._launches, self._clock = children, settings, launches, clock
        self.turns = count()

    async def look(self, name: str, purpose: Purpose) -> Sight | Unseen:
        if (launch := self._launches.running(name)) is None:
            return "gone"
        # A child that has crashed is replaced at once, and a look lost in the middle of typing loses a finding.
        look = Look(name, purpose)
        return await self._ask(launch.place, look) or await self._ask(launch.place, look, within=2) or "unknown"

    async def screen(self, name: str) -> Screen | None:
        launch = self._launches.running(name)
        if not launch or not self._settings.reachable(launch.place):
            return None
        return await self._ask(launch.place, Capture(launch.pane))

    def by_place(self, names: Iterable[str]) -> dict[str, tuple[str, ...]]:
        """Those of these agents that are running."""
        places: dict[str, list[str]] = {}
        for name in names:
            if launch := self._launches.running(name):
                places.setdefault(launch.place, []).append(name)
        return {place: tuple(names) for place, names in places.items()}

    async def sweep(self, place: str, names: tuple[str, ...], purpose: Purpose) -> Sights:
        asked = self._clock.now()
        return await self._ask(place, Sweep(names, purpose)) or Sights(asked, dict.fromkeys(names, "unknown"))

    async def panes(self, place: str) -> tuple[Pane, ...]:
        """Raises `HostError`."""
        if isinstance(answer := await self._ask(place, ListPanes(next(self.turns))), tuple):
            return answer
        raise HostError(answer or "the Observer did not answer")

    async def _ask(self, place: str, request: Request[R], *, within: float = 0) -> R | None:
        within = within or 15 + 3 * self._settings.config.tmux.timeout
        try:
            return await self._children[place].ask(request, within=within)
        except NoAnswer:
            return None


class Faults:
    """A fault in the work on one agent stops with that agent, and a person is told."""

    def __init__(self, events: Events, alerts: Alerts, on_fault: OnCrash) -> None:
        self._events, self._alerts, self._on_fault = events, alerts, on_fault

    @contextlib.contextmanager
    def contain(self, name: str) -> Iterator[None]:
        try:
            yield
        except (TownError, HostError):
            raise
        except Exception as error:
            self._on_fault(name, error)
            self.report(name, error)

    def report(self, name: str, error: Exception) -> None:
        if not self._alerts.stands(key := f"fault:{name}"):
            log.error("the work on %s failed", name, exc_info=error)
            self._events.record("agent.fault", name, reason=type(error).__name__)
            news = f"{name} is not being watched: townwatch's work on it fails; see daemon/daemon.log"
            self._alerts.tell(Alert(key, "high", news, name))
