"""Control: a person's requests become messages, and their answers go back. `server/socket.py` brings them here."""

import contextlib
from collections.abc import AsyncGenerator, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import assert_never

from msgspec.structs import replace

from ..hosts.protocol import Processes
from ..messages.base import HUMAN, LONGEST_REASON
from ..messages.control import AgentStatus, DaemonStatus, FollowScreen, GetStatus, GetTrace, Status, Stream, ToControl
from ..messages.custody import Forget, Restart, Start, Stop
from ..messages.dance import Allocate, CancelWarrant, Dance, FileWarrant, ToKennel, Warrant
from ..messages.health import Mute, Patrol, Rounds, ToDeacon
from ..messages.host import Process
from ..messages.sight import Dismiss, Search, ToScout
from ..messages.speech import Backoff, ToCourier, Type
from ..messages.tasks import Attend, CancelTask, GiveTask, Lift, Pause, Task, ToTasks
from ..messages.town import Lifecycle, Reload, SetMute, Shutdown, ToDaemon, Triage
from ..policy.adoption import whereabouts
from ..policy.names import require_agent
from ..policy.status import agent_status, as_seen, with_task
from ..policy.timestamps import stamp
from ..runtime.clock import Clock
from ..runtime.mailbox import Mailbox, NoAnswer
from ..runtime.trace import Tracer
from ..store.dogs import DogFiles
from ..store.journal import Tidings
from .shared.addresses import Eyes, Keepers
from .shared.sayings import Sayings
from .shared.secrets import Secrets
from .shared.steward import Steward
from .shared.views import Counted, Launches, Settings, Value, Watches

NO_CHANNEL = "no alert channel is set, so alerts reach only `townwatch mail inbox`; set [notify] in townwatch.toml"
_AGENTS_A_SECOND = 40
"""While somebody follows the status the monitor patrols each second, or in a large town at this pace."""


@dataclass(kw_only=True)
class Control:
    daemon: Mailbox[ToDaemon]
    deacon: Mailbox[ToDeacon]
    kennel: Mailbox[ToKennel]
    courier: Mailbox[ToCourier]
    keepers: Keepers
    to_tasks: Mailbox[ToTasks]
    tasks: Counted[Task]
    pauses: Counted[Pause]
    scout: Mailbox[ToScout]
    settings: Settings
    launches: Launches
    watches: Watches
    rounds: Value[Rounds]
    mutes: Mapping[str, Mute]
    backoffs: Mapping[str, Backoff]
    warnings: Mapping[str, str]
    failing: Collection[str]
    stewards: Sequence[Steward]
    eyes: Eyes
    sayings: Sayings
    tidings: Tidings
    dogs: DogFiles
    secrets: Secrets
    tracer: Tracer
    processes: Processes
    me: Process
    clock: Clock

    async def answer(self, request: ToControl) -> object:
        """Raises `TownError`."""
        config, request = self.settings.config, self.admit(request)
        patience = 30 + config.dogs.kill_grace + 3 * (config.tmux.timeout + config.courier.confirm)
        match request:
            case GetStatus():
                if request.fresh:
                    await self._patrol_if_older(0.5)
                    await self.sayings.refresh(within=0.2)
                return self.status()
            case GetTrace():
                return b"".join(self.tracer.lines(request.after)).decode()
            case Start() if self.pauses.get(request.agent) and self.launches.running(request.agent):
                await self.to_tasks.ask(Lift(request.agent), within=patience)
                return f"{request.agent} is no longer paused"
            case Start() | Stop() | Restart() | Forget():
                answer = await self.keepers[request.agent].ask(request, within=patience)
                self.to_tasks.tell((Lift if isinstance(request, Start) else Attend)(request.agent))
                return answer
            case Search() | Dismiss():
                return await self.scout.ask(request, within=patience)
            case Type():
                delivery = await self.courier.ask(request, within=patience)
                if request.by == HUMAN and delivery.outcome == "submitted":
                    self.to_tasks.tell(Lift(request.agent))
                return delivery
            case GiveTask() | CancelTask():
                return await self.to_tasks.ask(request, within=patience)
            case FileWarrant() | CancelWarrant() | Allocate():
                return await self.kennel.ask(request, within=patience)
            case Patrol():
                await self.deacon.ask(request, within=patience)
            case Reload() | SetMute() | Shutdown():
                await self.daemon.ask(request, within=patience)
            case Triage():
                return await self.daemon.ask(request, within=600)
            case Lifecycle():
                return self.daemon.tell(request)
            case _:
                assert_never(request)
        return None

    def follow(self, request: Stream) -> AsyncGenerator[object, None]:
        """For ever: the answer as it is when the next one is asked for. Raises `BadInput`."""
        if isinstance(request, FollowScreen):
            require_agent(request.agent, self.settings.config.agents)
            return self._screens(request.agent)
        return self._statuses()

    async def _screens(self, name: str) -> AsyncGenerator[object, None]:
        while True:
            screen = await self.eyes.screen(name)
            yield screen.text if screen else None

    async def _statuses(self) -> AsyncGenerator[object, None]:
        def version() -> object:
            """A change that none of these shows is sent with the next patrol."""
            news = self.tidings.last_event(), self.tidings.count_unread()
            return self.rounds.value, self.launches.changes, self.sayings.changes, news

        await self.sayings.refresh(within=0.05)
        seen, status = version(), self.status()
        while True:
            yield status
            pause = max(1, len(status.agents) / _AGENTS_A_SECOND)
            await self._patrol_if_older(pause)
            await self.sayings.refresh(within=0.05, older_than=pause)
            if seen != (seen := version()):
                status = self.status()

    async def _patrol_if_older(self, seconds: float) -> None:
        if self.clock.now() - self.rounds.value.at > seconds:
            with contextlib.suppress(NoAnswer):  # what is stored will do
                await self.deacon.ask(Patrol(), within=0.4)

    def admit(self, request: ToControl) -> ToControl:
        """Check its name, and mask its words: the trace keeps every message as it was sent. Raises `BadInput`."""
        if isinstance(request, Start | Stop | Restart | FileWarrant | Type | GiveTask | CancelTask):
            require_agent(request.agent, self.settings.config.agents)
        if isinstance(request, FileWarrant | SetMute):
            about = request.agent if isinstance(request, FileWarrant) else ""
            return replace(request, reason=self.secrets.tidy(request.reason, LONGEST_REASON, about))
        return request

    def status(self, *, running: bool = True) -> Status:
        config, dances = self.settings.config, {dance.warrant.target: dance for dance in self.dogs.dances()[0]}
        checks = {warrant.target: warrant for warrant in self.dogs.queued()} | dances
        agents = tuple(self._agent(name, checks.get(name), running=running) for name in config.agents)
        heard = config.notify.urls or config.notify.command or any(steward.channels() for steward in self.stewards)
        warnings = (
            *self.warnings.values(),
            *(
                f"alerts are waiting, because channel {name} fails: {each.error}"
                for name, each in self.backoffs.items()
            ),
            *self._left_running(),
            *map(_muted, self.mutes.values()),
            *([] if heard else [NO_CHANNEL]),
        )
        daemon, patrol = (
            DaemonStatus(running, self.me.pid if running else None),
            "muted" if self.settings.muted() else "active",
        )
        unread, last_event = self.tidings.count_unread(), self.tidings.last_event()
        return Status(daemon, self.settings.mode, patrol, agents, config.dogs.pool, warnings, unread, last_event)

    def _left_running(self) -> Iterator[str]:
        """Agents that we started and that were then deleted from the file."""
        config = self.settings.config
        for name in sorted(self.launches.names() - config.agents.keys()):
            if (launch := self.launches.custody(name).launch) and launch.run and self.processes.alive(launch.process):
                where = whereabouts(launch, config.tmux.socket)
                yield f"{name} is no longer in townwatch.toml, and runs unwatched: {where}"

    def _agent(self, name: str, check: Dance | Warrant | None, *, running: bool) -> AgentStatus:
        records = self.settings.agent(name), self.launches.custody(name), self.watches.of(name)
        status = agent_status(name, *records, check, self.clock.now(), self.clock.offset, running=running)
        if name in self.failing:
            why = "townwatch's work on it fails"
            return replace(status, state="unknown", why=f"{why}; see daemon/daemon.log", needs="read the daemon's log")
        if task := self.tasks.get(name):
            status = with_task(status, task)
        sight = self.sayings.sight(name)
        return as_seen(status, sight, self.sayings.words(name)) if sight else status


def _muted(mute: Mute) -> str:
    until = f" until {stamp(mute.until)}" if mute.until else f" until {mute.bead} is closed" if mute.bead else ""
    return f"the patrol is muted{until}: {mute.reason or 'no reason given'}"
