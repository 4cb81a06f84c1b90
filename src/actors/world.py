"""What every actor is given: the machine, the store, the clock, and the addresses of the others."""

import logging
from collections import Counter
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from typing import Any

from msgspec.structs import replace
from trio_util import AsyncValue, move_on_when

from ..hosts.protocol import DIRECT, HostError, Machine
from ..messages.config import HOUR, MINUTE, Agent, Config
from ..messages.custody import Custody, Launch, ToKeeper
from ..messages.dance import ToKennel
from ..messages.errors import TownError
from ..messages.health import ToDeacon, Watch
from ..messages.host import Process
from ..messages.speech import Alert, Deliver, Dispatch, Letter, Outgoing, ToCourier, ToNotifier, Typed
from ..messages.town import Mode, ToDaemon
from ..policy.keyboard import clean
from ..runtime.clock import Clock
from ..runtime.mailbox import Mailbox, Post
from ..runtime.trace import acting
from ..screens import Profile, mask, plain, secrets_in
from ..store.files import Files
from ..store.state import Store
from .steward import Steward

log = logging.getLogger("townwatch")

DISABLED = ".deacon-disabled"
TOWN = "town"
"""The target of events and labels that concern no one agent."""
REPEAT_ALERTS_AFTER = HOUR
_CROWD = 20_000
"""Room for a few messages about each agent of the largest town."""

_NEW, _OURS = Custody(), Steward()
Settings = tuple[Config, Mapping[str, Profile]]


class Removed(TownError):
    """The agent left the configuration while we were at work on it."""


@dataclass(kw_only=True)
class World:
    town: str
    me: Process
    machine: Machine
    store: Store
    clock: Clock
    post: Post
    config: Config
    profiles: Mapping[str, Profile]
    load: Callable[[], Settings]
    zone: tzinfo = UTC
    dry_run: bool = False
    warnings: dict[str, str] = field(default_factory=dict)
    """Standing trouble, by topic, for `status`."""

    def __post_init__(self) -> None:
        self.mode: AsyncValue[Mode] = AsyncValue("normal")
        self.daemon = Mailbox[ToDaemon]("daemon", self.post)
        self.keeper = Mailbox[ToKeeper]("keeper", self.post, _CROWD)
        self.courier = Mailbox[ToCourier]("courier", self.post, _CROWD)
        self.notifier = Mailbox[ToNotifier]("notifier", self.post)
        self.deacon = Mailbox[ToDeacon]("deacon", self.post, 16)
        self.kennel = Mailbox[ToKennel]("kennel", self.post, _CROWD)
        self.mailboxes = (self.daemon, self.keeper, self.courier, self.notifier, self.deacon, self.kennel)
        self.tally = Counter[str]()
        """Events by type, since this daemon started."""
        self.tick_lateness = 0.0
        self.stewards: list[Steward] = []
        self._configured = self.config
        self._pretended: dict[str, tuple[str, str]] = {}
        self._stewarded: dict[str, Steward] = {}

    def configure(self, config: Config | None = None) -> None:
        """Take up a configuration, or the same one again, with the stewards' agents added to it."""
        self._configured = config = config or self._configured
        agents, self._stewarded = dict(config.agents), {}
        taken = {(agent.socket, agent.session) for agent in agents.values()}
        for steward in self.stewards:
            roster = self.store.rosters.get(steward.name)
            for name, agent in roster.agents.items() if roster else ():
                if name not in agents and (agent.socket, agent.session) not in taken:
                    agents[name], self._stewarded[name] = agent, steward
        self.config = replace(config, agents=agents)

    def agent(self, name: str) -> Agent:
        if name not in self.config.agents:
            raise Removed(f"{name} has been removed")
        return self.config.agents[name]

    def steward(self, agent: str) -> Steward:
        return self._stewarded.get(agent, _OURS)

    def heartbeats(self, agent: str) -> Files:
        return self.steward(agent).files or self.store.files

    def custody(self, agent: str) -> Custody:
        return self.store.custody.get(agent, _NEW)

    def amend(self, agent: str, **changes: Any) -> Custody:
        """For the Keeper alone."""
        self.store.custody[agent] = custody = replace(self.custody(agent), **changes)
        return custody

    def watch(self, agent: str) -> Watch | None:
        """The monitor's record of the agent's present launch, never of a predecessor."""
        watch, launch = self.store.watches.get(agent), self.custody(agent).launch
        return watch if watch and launch and watch.process == launch.process else None

    def typed(self, agent: str) -> Typed | None:
        typed, launch = self.store.typed.get(agent), self.custody(agent).launch
        return typed if typed and launch and typed.process == launch.process else None

    def running(self, agent: str) -> Launch | None:
        """The launch of a configured agent, unless it is being ended."""
        custody = self.custody(agent)
        return custody.launch if agent in self.config.agents and not custody.ending else None

    def profile(self, agent: str) -> Profile:
        return self.profiles[self.agent(agent).kind]

    def secrets(self, agent: str = "") -> tuple[str, ...]:
        """The secret-looking values of our environment, and of the one that the agent was given or runs in."""
        configured, launch, processes = (
            self.config.agents.get(agent),
            self.custody(agent).launch,
            self.machine.processes,
        )
        program = processes.program(launch.process) if launch else None
        environments = (
            self.machine.environ,
            configured and configured.env,
            program and processes.environ_of(program.process),
        )
        return tuple(secret for env in environments if env for secret in secrets_in(env))

    def tidy(self, text: str, longest: int, agent: str = "") -> str:
        """Somebody's words, fit to be typed into a pane, stored and shown to people."""
        return mask(clean(plain(text[: 4 * longest]), one_line=True), self.secrets(agent))[:longest]

    def ai_deacon(self) -> str | None:
        return next((name for name, agent in self.config.agents.items() if agent.role == "deacon"), None)

    def local_time(self) -> datetime:
        return datetime.fromtimestamp(self.clock.wall(), self.zone)

    def muted(self) -> bool:
        """A mute begins at once, and ends only when `follow_mute` has started the timers afresh."""
        return bool(self.store.mutes) or self.store.files.modified(DISABLED) is not None

    def place(self, agent: str) -> str:
        """Where it would be started now."""
        socket = self.agent(agent).socket
        return socket if socket or self.mode.value == "normal" else DIRECT

    def reachable(self, place: str) -> bool:
        return place == DIRECT or self.mode.value == "normal"

    @asynccontextmanager
    async def pane_work(self) -> AsyncIterator[None]:
        """Cancels its body, and raises `HostError`, when the mode degrades."""
        try:
            async with move_on_when(self.mode.wait_value, "degraded"):
                yield
                return
        except ExceptionGroup as group:
            raise group.exceptions[0] from None
        raise HostError("tmux is not answering")

    def record(self, event_type: str, agent: str = "", *, by: str = "", label: str = "", **payload: object) -> None:
        """Write an event to the database, the trace and the log."""
        target = f"agent:{agent}" if agent else TOWN
        self.store.record(event_type, by or f"system:{acting.get()[0]}", target, payload, label)
        self.tally[event_type] += 1
        self.post.tracer.record("event", target, {"agent": agent, **payload}, event_type)
        if log.isEnabledFor(logging.INFO):
            log.info("%s %s %s", event_type, agent or "-", " ".join(f"{k}={v!r}" for k, v in payload.items()))

    def only_pretend(self, action: str, agent: str, reason: str) -> bool:
        """Whether this is a dry run, in which the action is named and not taken."""
        if self.dry_run and self._pretended.get(agent) != (action, reason):
            self._pretended[agent] = action, reason
            self.record("dry_run.would", agent, action=action, reason=reason)
        return self.dry_run

    def alone_logged_out(self, name: str) -> bool:
        """Whether no failed login is known yet among the agents that share this one's."""
        kind = self.agent(name).kind
        others = (
            self.watch(other) for other, agent in self.config.agents.items() if agent.kind == kind and other != name
        )
        hold, own = self.store.login_holds.get(kind), self.watch(name)
        mended = not hold or (hold.scout == name and own and own.progress)
        return bool(mended) and not any(watch and watch.state == "auth-error" for watch in others)

    def alert(self, alert: Alert, *, anew: bool = False) -> bool:
        """Store an alert for the Notifier, unless the same news went out lately and this is no new occasion of it."""
        now, earlier = self.clock.now(), self.store.alerts.get(alert.key)
        if news := not earlier or now - earlier.raised >= (MINUTE if anew else REPEAT_ALERTS_AFTER):
            self.store.alerts[alert.key] = Outgoing(
                replace(alert, message=mask(plain(alert.message), self.secrets(alert.agent))), now
            )
            self.notifier.tell_in(0, Dispatch())
        return news

    def send(self, letter: Letter, *, delay: float = 0) -> None:
        """Store a letter for the Courier."""
        self.store.letters[f"{letter.agent}/{letter.topic}"] = letter
        self.courier.tell_in(delay, Deliver(letter.agent))
