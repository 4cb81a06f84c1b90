"""The Keeper's view of the panes, and its search for agents in them.

One listing answers everybody who asked before it began.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import count

import trio

from ..hosts.protocol import DIRECT, OWN, HostError
from ..messages.custody import Launch
from ..messages.host import Pane, ProcessInfo
from ..policy import adoption, programs
from ..screens import guess_kind
from . import arrival
from .undertaker import terminate
from .world import World


class Survey:
    def __init__(self, world: World) -> None:
        self._world = world
        self._turn = count()
        self._locks: dict[str, trio.Lock] = defaultdict(trio.Lock)
        self._latest: dict[str, tuple[int, Sequence[Pane] | HostError]] = {}

    async def panes(self, place: str) -> Sequence[Pane]:
        asked = next(self._turn)
        async with self._locks[place]:
            if self._latest.get(place, (-1,))[0] < asked:
                began = next(self._turn)
                try:
                    self._latest[place] = began, await self._world.machine.host(place).panes()
                except HostError as error:
                    self._latest[place] = began, error
            answer = self._latest[place][1]
        if isinstance(answer, HostError):
            raise HostError(*answer.args)
        return answer

    async def lost(self, launch: Launch) -> bool:
        """Whether its pane is certainly gone. A server that lives on behind a deleted socket may still have it."""
        panes, was = await self.panes(launch.place), launch.pane
        if any(pane.pid == was.pid and pane.id == was.id and pane.server == was.server for pane in panes):
            return False
        if any(pane.server == was.server for pane in panes):
            return True
        processes = self._world.machine.processes
        return processes.identify(was.server) is None or not self._world.machine.modified(was.tty)

    async def find(self, name: str) -> list[Pane]:
        """Adopt the agent if it runs after all. Returns the panes that are its own or in its session."""
        world, processes = self._world, self._world.machine.processes
        agent, intent = world.agent(name), world.custody(name).intent
        place = intent.place if intent and world.reachable(intent.place) else world.place(name)
        if not world.reachable(place):
            return []
        panes = [pane for pane in await self.panes(place) if name == pane.agent or agent.session == pane.session]
        # Only the records would say that it was started without tmux, and they may have been lost.
        outside = [] if place != OWN else [pane for pane in await self.panes(DIRECT) if name == pane.agent]
        strangers: list[tuple[Pane, ProcessInfo]] = []
        for at, pane in (*((place, pane) for pane in panes), *((DIRECT, pane) for pane in outside)):
            root = None if pane.dead else processes.identify(pane.pid)
            program = processes.program(root) if root else None
            if intent and pane.run == intent.run:
                arrival.launched(world, name, intent, pane)
                return panes
            if pane.agent == name and root and (program or programs.is_bare_shell(agent.command)):
                arrival.adopted(world, name, Launch(pane.run, at, pane, root, world.clock.now()))
                return panes
            renamed = pane.agent and pane.agent not in world.config.agents
            if program and (renamed or (not pane.agent and (agent.socket or not pane.our_session))):
                strangers.append((pane, program))
        if found := self._recognise(name, strangers):
            world.amend(name, program=programs.name(found[1].argv))
            arrival.adopted(world, name, Launch("", place, found[0], found[1].process, world.clock.now()))
        elif world.custody(name).want in ("stopped", "done") and not world.dry_run:
            for pane in panes:
                if pane.agent == name and pane.dead:
                    await world.machine.host(place).close(pane)
        elif not world.dry_run:
            await self._end_leftovers(name, place, panes)
            await self._end_leftovers(name, DIRECT, outside)
        return panes

    async def _end_leftovers(self, name: str, place: str, panes: Sequence[Pane]) -> None:
        """Of launches that died when there was no record of them, and so were never buried."""
        world, grave = self._world, self._world.custody(name).grave
        for pane in panes:
            unburied = pane.agent == name and pane.dead and pane.run and not (grave and grave.run == pane.run)
            if unburied and (remains := await world.machine.host(place).remains(pane)) and remains.exit.code != 0:
                await terminate(world, None, pane.run)

    def _recognise(self, name: str, strangers: list[tuple[Pane, ProcessInfo]]) -> tuple[Pane, ProcessInfo] | None:
        """Which of the programs that somebody else started in the agent's session is the agent."""
        agent, custody = self._world.agent(name), self._world.custody(name)
        if custody.want == "stopped":
            return None  # it was started by hand since, and to adopt it would be to end it
        known = agent.program or custody.program or programs.name(programs.argv(agent.command))

        def resembles(program: ProcessInfo) -> bool:
            same_kind = agent.kind != "generic" and guess_kind(self._world.profiles, program.argv) == agent.kind
            return same_kind or bool(known and programs.name(program.argv) == known)

        alike = [each for each in strangers if resembles(each[1])]
        if not alike and agent.socket and not known and len(strangers) == 1:
            alike = strangers
        home = custody.launch.pane if custody.launch else custody.grave
        return adoption.choose(alike, home, agent.pane, self._world.clock.now() - custody.since)
