"""The Observer's child that finds agents in people's own tmux servers, and tells the Daemon who they are.

It only names them. The Keeper adopts each one as it would an agent from the configuration.
"""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import assert_never

import trio
from msgspec.structs import replace

from ...hosts.protocol import HostError, Machine
from ...hosts.survey import Survey
from ...messages.config import Agent
from ...messages.custody import Check, Forget
from ...messages.errors import TownError
from ...messages.host import Pane, Process
from ...messages.sight import Dismiss, Search, ToScout
from ...messages.tasks import Attend, Task, ToTasks
from ...messages.town import DISCOVERY, Discovered, Roster, ToDaemon, Warn
from ...policy import discovery
from ...policy.discovery import Sighting
from ...runtime.clock import Clock
from ...runtime.mailbox import Mailbox
from ...store.state import Table
from ..shared.addresses import Eyes, Keepers
from ..shared.events import Events
from ..shared.views import Launches, Settings

_PATIENCE = 20.0
_SETTLED = 1.0
"""A younger program may only be printing its version."""


@dataclass(kw_only=True)
class Scout:
    mailbox: Mailbox[ToScout]
    dismissed: Table[Process]
    """The processes that a person has said not to watch, by pid."""
    daemon: Mailbox[ToDaemon]
    keepers: Keepers
    to_tasks: Mailbox[ToTasks]
    eyes: Eyes
    settings: Settings
    launches: Launches
    tasks: Mapping[str, Task]
    rosters: Mapping[str, Roster]
    machine: Machine
    events: Events
    clock: Clock

    def __post_init__(self) -> None:
        self._surveys: dict[str, Survey] = {}
        self._troubles: dict[str, str] = {}

    async def run(self, *, patrols: bool = True) -> None:
        if patrols:
            self.mailbox.tell_in(0, Search(thorough=False))
        await self.mailbox.serve(self.handle)

    async def handle(self, message: ToScout) -> bool | None:
        match message:
            case Search():
                if sockets := self.settings.config.discover.sockets:
                    self.mailbox.tell_in(self.settings.config.patrol.every, Search(thorough=False))
                await self._drop([name for name in self._roster if self._is_over(name)])
                for socket in sockets:
                    await self._search(socket, thorough=message.thorough)
                for socket in self._troubles.keys() - set(sockets):
                    self._warn(socket, "")
            case Dismiss():
                return await self._dismiss(message.agent)
            case _:
                assert_never(message)
        return None

    @property
    def _roster(self) -> dict[str, Agent]:
        return self.rosters.get(DISCOVERY, Roster({})).agents

    def _is_over(self, name: str) -> bool:
        """Its person has quit it, its server is no longer searched, or it is watched under a configured name."""
        custody, edition = self.launches.custody(name), self.settings.edition
        others = (self.launches.running(other) for other in edition.config.agents if other not in edition.discovered)
        twice = custody.launch and any(each and each.process == custody.launch.process for each in others)
        return name not in edition.discovered or custody.want == "done" or bool(twice)

    async def _search(self, socket: str, *, thorough: bool) -> None:
        if not self.settings.reachable(socket):
            return None
        survey, profiles = self._surveys.pop(socket, None), self.settings.profiles
        try:
            if thorough or not survey or await self.machine.offload(partial(survey.has_news, self._claimed())):
                survey = Survey(await self.eyes.panes(socket), self.machine, profiles, self.clock.wall)
                sightings = await self.machine.offload(partial(survey.sightings, 0 if thorough else _SETTLED))
                await self._enrol(socket, survey.panes, await self._unclaimed(sightings))
        except HostError as error:
            return self._warn(socket, f"new agents on the tmux server {socket} cannot be found: {error}")
        self._surveys[socket] = survey
        return self._warn(socket, "")

    def _claimed(self) -> set[Process]:
        """An agent that was deleted from the file still has its record, and so stays unwatched."""
        launches = (self.launches.custody(name).launch for name in self.launches.names())
        return {*self.dismissed.values(), *(launch.process for launch in launches if launch)}

    async def _unclaimed(self, sightings: Sequence[Sighting]) -> list[Sighting]:
        """The agents that we know have the first pick: a new process may be one of them, started again."""
        agents, claimed = self.settings.config.agents, self._claimed()
        if any(each.process not in claimed for each in sightings):
            await self._take_stock(name for name, agent in agents.items() if agent.socket and not self._lives(name))
        claimed, discovered = self._claimed(), self.settings.edition.discovered
        reserved = {
            (discovery.home_of(agent, self.launches.custody(name)), agent.kind)
            for name, agent in agents.items()
            if agent.socket and name not in discovered
        }
        return [
            each
            for each in sightings
            if each.process not in claimed and ((each.pane.server, each.pane.id), each.kind) not in reserved
        ]

    async def _enrol(self, socket: str, panes: Sequence[Pane], new: Sequence[Sighting]) -> None:
        now = self.clock.now()
        gone = [
            name
            for name, agent in self._roster.items()
            if agent.socket == socket
            and not self._lives(name)
            and discovery.makes_way(agent, self.launches.custody(name), panes, new, now)
        ]
        await self._drop(gone)
        sessions = {(pane.server, pane.id): pane.session for pane in reversed(panes)}
        roster = {
            name: replace(agent, session=sessions.get((agent.server, agent.pane), agent.session))
            for name, agent in self._roster.items()
        }
        taken, names = {*self.settings.config.agents, *filter(self._lives, self.launches.names())}, list[str]()
        taken |= {name for name, task in self.tasks.items() if task.state == "open"}  # or a stranger would get the task
        for each in new:
            names.append(name := discovery.name_for(each.cwd, each.kind, taken.union(names)))
            roster[name] = each.agent(socket)
            await self.keepers[name].ask(Forget(name), within=_PATIENCE)  # the record of an earlier one of that name
        await self._announce(roster)
        for name, each in zip(names, new, strict=True):
            self.events.record("agent.discovered", name, reason=f"{each.kind} runs in pane {each.pane.id} of {socket}")
        await self._take_stock(names)

    async def _dismiss(self, name: str) -> bool:
        agent, was_discovered = self.settings.config.agents.get(name), name in self.settings.edition.discovered
        if agent and agent.socket and not self._lives(name):
            await self._take_stock([name])
        if (launch := self.launches.custody(name).launch) and not launch.run:
            for pid in [pid for pid, process in self.dismissed.items() if not self.machine.processes.alive(process)]:
                self.dismissed.discard(pid)
            self.dismissed[str(launch.process.pid)] = launch.process
        await self._drop([name] if was_discovered else [])
        return was_discovered

    async def _drop(self, names: Sequence[str]) -> None:
        await self._announce({name: agent for name, agent in self._roster.items() if name not in names})
        for name in names:
            self.to_tasks.tell(Attend(name))
            await self.keepers[name].ask(Forget(name), within=_PATIENCE)

    async def _announce(self, roster: dict[str, Agent]) -> None:
        if roster != self._roster:
            await self.daemon.ask(Discovered(DISCOVERY, roster), within=_PATIENCE)

    async def _take_stock(self, names: Iterable[str]) -> None:
        async def check(name: str) -> None:
            with contextlib.suppress(TownError):  # if it claims the process later, the twin is dropped
                await self.keepers[name].ask(Check(name, doubt=True), within=_PATIENCE)

        async with trio.open_nursery() as nursery:
            for name in names:
                nursery.start_soon(check, name)

    def _lives(self, name: str) -> bool:
        launch = self.launches.custody(name).launch
        return launch is not None and self.machine.processes.alive(launch.process)

    def _warn(self, socket: str, trouble: str) -> None:
        if self._troubles.get(socket, "") != trouble and self.daemon.tell(Warn(f"{DISCOVERY}:{socket}", trouble)):
            self._troubles[socket] = trouble
