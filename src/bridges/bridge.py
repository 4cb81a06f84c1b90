"""What the bridges share: an actor that looks at the other program on every patrol, and when somebody asks."""

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence

import trio

from ..actors.shared.steward import Steward
from ..actors.shared.ties import Ties
from ..hosts.protocol import CannotStart, HostError
from ..messages.base import Record, Request
from ..messages.config import Agent
from ..messages.custody import Check
from ..messages.host import Pane, ProcessInfo
from ..messages.speech import Alert
from ..messages.town import Discovered, Warn
from ..runtime.mailbox import Mailbox, NoAnswer

_REFRESH_WITHIN, _START_WITHIN = 20.0, 70.0
"""Two refreshes and a start fit into the time that the Keeper allows itself for one message."""


class Look(Request[None], frozen=True):
    """A look that began after `wanted` will do, so that a mass death costs one listing. The poll always looks."""

    wanted: float | None = None


class Errands(Request[None], frozen=True):
    """The work that no restart waits for. It has a lane of its own."""


class Trouble(Record, frozen=True):
    since: float
    told: bool = False


class Bridge(Steward):
    def __init__(self, ties: Ties) -> None:
        self.ties = ties
        self.mailbox = Mailbox[Look | Errands](self.name, ties.post)
        self._troubles = ties.shelf.table(f"{self.name}-trouble", Trouble)
        self._warned: dict[str, str] = {}
        self._looked = -math.inf
        self._serving = self._errands_due = False

    async def look(self) -> None:
        """Raises `HostError`."""

    async def errands(self) -> None:
        pass

    async def run(self) -> None:
        self._serving = True
        try:
            self.mailbox.tell_in(0, Look())
            await self.mailbox.serve(self._handle, lane=lambda message: type(message).__name__)
        finally:
            self._serving = False

    async def _handle(self, message: Look | Errands) -> None:
        if isinstance(message, Errands):
            try:
                return await self.errands()
            finally:
                self._errands_due = False
        if message.wanted is None or self._looked <= message.wanted:
            self._looked = self.ties.clock.now()
            with self.attempt("look"):
                await self.look()
        if message.wanted is None:
            self.mailbox.tell_in(self.ties.settings.config.patrol.every, Look())
            self._errands_due = self._errands_due or self.mailbox.tell(Errands())
        return None

    async def refresh(self) -> None:
        if self._serving:  # a command that stands in for the daemon goes by what is stored
            with contextlib.suppress(NoAnswer):
                await self.mailbox.ask(Look(self.ties.clock.now()), within=_REFRESH_WITHIN)

    @contextlib.contextmanager
    def attempt(self, topic: str, catching: type[HostError] = HostError) -> Iterator[None]:
        """A failure inside is a warning at once, and an alert once it has lasted for a tick."""
        ties, key = self.ties, f"{self.name}:{topic}"
        try:
            yield
        except (catching, NoAnswer) as error:
            self._warn(topic, news := f"{self.name}: {error}")
            if (trouble := self._troubles.get(topic)) is None:
                self._troubles[topic] = Trouble(ties.clock.now())
                ties.events.record("bridge.failed", reason=news)
            elif not trouble.told and ties.clock.now() - trouble.since >= ties.settings.config.daemon.tick:
                self._troubles[topic] = Trouble(trouble.since, told=True)
                ties.alerts.tell(Alert(f"bridge:{key}", "medium", f"townwatch cannot work with {news}"))
        else:
            self.settled(topic)

    def settled(self, topic: str) -> None:
        self._warn(topic, "")
        if topic in self._troubles:
            self._troubles.discard(topic)
            self.ties.alerts.clear(f"bridge:{self.name}:{topic}")

    def _warn(self, topic: str, text: str) -> None:
        if self._warned.get(topic, "") != text and self.ties.daemon.tell(Warn(f"{self.name}:{topic}", text)):
            self._warned[topic] = text


class Owner(Bridge, ABC):
    """A bridge to a program that has agents of its own. It may have ended one on purpose, so it is asked first."""

    def __init__(self, ties: Ties) -> None:
        super().__init__(ties)
        self._confirmed: dict[str, float] = {}
        self.asking: set[str] = set()
        """Those whose start waits for the next look."""

    @property
    def roster(self) -> dict[str, Agent]:
        stored = self.ties.rosters.get(self.name)
        return stored.agents if stored else {}

    async def announce(self, agents: dict[str, Agent], confirmed: Collection[str]) -> None:
        """The end of a look, which has learnt the state of the `confirmed` agents and not of the others."""
        ties, gone = self.ties, self.roster.keys() - agents.keys()
        self._confirmed = dict.fromkeys(confirmed, self._looked)
        if agents != self.roster:
            await ties.daemon.ask(Discovered(self.name, agents), within=_REFRESH_WITHIN)
        for name in sorted(gone):
            ties.events.record("agent.released", name, reason=f"{self.name} has stopped or removed it")
        for name in self.asking.intersection(confirmed):
            ties.keepers[name].tell(Check(name))
        self.asking.clear()

    def holds_start(self, agent: str) -> str:
        ties, now = self.ties, self.ties.clock.now()
        if self._confirmed.get(agent, -math.inf) > ties.launches.custody(agent).since:
            return ""
        if agent not in self.asking:
            self.asking.add(agent)
            self.mailbox.tell(Look(now))
        return f"waiting to hear from {self.name} whether it should run"

    @abstractmethod
    async def bring_back(self, agent: str, reason: str) -> None:
        """Run the commands that start it. Raises as `start` does."""

    async def start(self, agent: str, reason: str) -> None:
        try:
            with trio.move_on_after(_START_WITHIN):
                return await self.bring_back(agent, reason)
            raise HostError(f"{self.name} did not finish within {_START_WITHIN:g} s")
        except HostError as error:
            self.ties.alerts.tell(Alert(f"blocked:{agent}", "high", f"{agent} may not have started: {error}", agent))
            raise

    def concerns_us(self, alert: Alert) -> bool:
        return alert.agent not in self.ties.settings.config.agents or self.ties.settings.steward(alert.agent) is self

    def programs(self, panes: Sequence[Pane]) -> list[ProcessInfo]:
        processes = self.ties.machine.processes
        roots = (processes.identify(pane.pid) for pane in panes if not pane.dead)
        return [program for root in roots if root and (program := processes.program(root))]

    async def remains_of(self, agent: Agent) -> list[Pane]:
        """The panes left in its session. Their owner's restart would end whatever runs there, so nothing may."""
        panes = [pane for pane in await self.ties.machine.host(agent.socket).panes() if pane.session == agent.session]
        if self.programs(panes):
            raise CannotStart(f"another program runs in tmux session {agent.session}, and a restart would end it")
        return panes
