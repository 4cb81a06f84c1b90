"""The Keeper's view of the panes. One listing answers everybody who asked before it began."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import count

import trio

from ..hosts.protocol import HostError
from ..messages.custody import Launch
from ..messages.host import Pane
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
