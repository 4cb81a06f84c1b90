"""One listing of a tmux server, and the agents in it. All of this blocks.

To list hundreds of panes costs more than all the rest of a patrol. But a new agent is either a new child of the server
or has written to the terminal of an old one, and the kernel tells both without waking tmux.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence

from ..messages.host import Pane, Process
from ..policy import discovery, programs
from ..policy.discovery import Sighting
from ..screens import Profile
from .protocol import Machine

_KEEPS = 600.0
"""Seconds. An agent that gave neither sign is found when the listing is this old."""


class Survey:
    def __init__(
        self, panes: Sequence[Pane], machine: Machine, profiles: Mapping[str, Profile], wall: Callable[[], float]
    ) -> None:
        self.panes, self._machine, self._profiles, self._wall = panes, machine, profiles, wall
        self._pids = {pane.pid for pane in panes}
        self._server = machine.processes.identify(panes[0].server) if panes else None
        # A window can be in several sessions, and a pane with a mark was started by a town.
        self._theirs = dict[str, Pane]()
        for pane in panes:
            if not (pane.dead or pane.agent):
                self._theirs.setdefault(pane.tty, pane)
        self._made = self._looked = wall()

    def sightings(self, older_than: float = 0) -> list[Sighting]:
        return list(self._agents_in(self._theirs.values(), older_than))

    def has_news(self, known: Collection[Process]) -> bool:
        """Whether a new listing might show an agent that is not among the `known`."""
        processes, now = self._machine.processes, self._wall()
        if not self._server or not processes.alive(self._server) or abs(now - self._made) > _KEEPS:
            return True
        if children := set(processes.children(self._server)) - self._pids:
            self._pids |= children
            if any(processes.leads_session(child) for child in children):  # the others are a status line's jobs
                return True
        since, self._looked = min(self._looked, now), now
        stirred = [self._theirs[tty] for tty in processes.written_to(self._theirs, since)]
        return any(each.process not in known for each in self._agents_in(stirred, 0))

    def _agents_in(self, panes: Iterable[Pane], older_than: float) -> Iterator[Sighting]:
        """Only a pane's outermost program counts, so an agent that another one runs as a tool does not."""
        processes = self._machine.processes
        for pane in panes:
            root = processes.identify(pane.pid)
            if not (program := processes.program(root) if root else None) or program.age < older_than:
                continue
            kind = discovery.kind_of(self._profiles, command := programs.command(program.argv))
            if kind != "generic" and not self._is_a_tool(program.process) and (cwd := processes.cwd(program.process)):
                yield Sighting(pane, program.process, kind, command, cwd)

    def _is_a_tool(self, process: Process) -> bool:
        """An agent may also open a pane for another. It marks its tools, but a whole server may inherit the mark."""
        marks = {mark for profile in self._profiles.values() for mark in profile.nesting_variables}
        found, server = marks.intersection(self._machine.processes.environ_of(process)), self._server
        return bool(found and server and found.difference(self._machine.processes.environ_of(server)))
