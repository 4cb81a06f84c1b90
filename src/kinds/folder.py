"""The base of the readers of agents that keep all of a directory's conversations in one folder, with no link from a
process to its file. A file is a process's own only by one of these proofs:

1. Its command line names the file.
2. The conversation began as the process started, and no neighbour was starting just then.
3. A turn is running in the file at this moment, and the process has no neighbour.
4. The kind's own records show that the process went there.

When a file that nobody accounts for changes after its own did, the process may have moved there.
"""

import contextlib
import os
import time
from abc import abstractmethod
from collections.abc import Sequence
from pathlib import Path

from msgspec.structs import replace

from ..messages.heartbeat import Conversation
from ..messages.records import Turn
from .cursor import Binding, Source
from .files import MALFORMED, Unreadable, modified
from .neighbours import agent_among, others
from .reader import Reader
from .subject import Running
from .tail import Tail
from .track import Totals, Track, Tracker

_STARTUP = 45
"""Seconds within which it begins a conversation after starting."""
_FRESH = 15
"""Seconds. A turn that was left open longer ago may be that of a neighbour that has died."""
_OWN, _MOVED, _NEIGHBOUR_SEEN, _THEIRS = "own", "moved", "neighbour seen", "theirs"
_REMEMBERED = 32


class FolderReader(Reader):
    @abstractmethod
    def folder(self, agent: Running) -> Path: ...

    @abstractmethod
    def named(self, agent: Running) -> Path | None:
        """The file that its command line names, which need not exist yet."""

    @abstractmethod
    def began(self, agent: Running, path: Path) -> float:
        """When a conversation began, which is before its first message. 0 if that is not known. Raises `Unreadable`."""

    @abstractmethod
    def id_of(self, path: Path) -> str: ...

    @abstractmethod
    def may_have_left(self, agent: Running, own: Path, unexplained: Sequence[Path]) -> bool:
        """`unexplained` are the files that changed after its own did, and are not known to be a neighbour's."""

    def successor(self, agent: Running, own: Path, unexplained: Sequence[Path]) -> Path | None:
        """The file that it is known to have moved to."""
        return None

    def bind(self, members: Sequence[Running]) -> Binding | None:
        if not members:
            return None
        agent, notes = agent_among(self.subject, members), self.known.notes
        if agent.process != self.known.writer:
            notes.pop(_OWN, None)  # A wrapper has started it again.
        self.watch(self.folder(agent))
        own = Path(notes[_OWN]) if _OWN in notes else self.named(agent)
        theirs = notes.get(_THEIRS, "").split("\n")
        changed = self._changed(agent, max(agent.started, modified(own) if own else 0))
        unexplained = [path for path in changed if path != own and str(path) not in theirs]
        if unexplained:
            own, unexplained = self._settle(agent, own, unexplained)
        if own is None:
            return None
        notes[_OWN] = str(own)
        notes[_MOVED] = "yes" if self.may_have_left(agent, own, unexplained) else ""
        return Binding(agent.process, agent.started, [Source(str(own), self.id_of(own))])

    def refine(self, turn: Turn, track: Track, *, alive: bool) -> Turn:
        if self.known.notes.get(_MOVED) and not track.in_a_turn:
            # An empty id, since with none at all the conversation that it has left would be resumed.
            why = "it may have moved to another conversation, and nothing says which until its next message"
            return replace(turn, conversation=Conversation(""), trouble=why)
        return turn

    def _settle(self, agent: Running, own: Path | None, unexplained: list[Path]) -> tuple[Path | None, list[Path]]:
        """Which file is its own, and which of the others still nobody accounts for."""
        notes, cwd, folder = self.known.notes, self.subject.cwd(agent), self.folder(agent)
        company = others(self.subject, agent)
        neighbours = [each for each in company if self.subject.cwd(each) == cwd or self.folder(each) == folder]
        theirs = {self.named(each) or self._begun_at_start(each, [agent, *neighbours]) for each in neighbours}
        known = [*notes.get(_THEIRS, "").split("\n"), *(str(path) for path in unexplained if path in theirs)]
        notes[_THEIRS] = "\n".join(known[-_REMEMBERED:])
        unexplained = [path for path in unexplained if path not in theirs]
        for path in unexplained:
            self.watch(path)
        if neighbours:
            notes[_NEIGHBOUR_SEEN] = str(time.time())
        alone_since = float(notes.get(_NEIGHBOUR_SEEN, 0)) + _FRESH
        fresh = (path for path in unexplained if modified(path) > max(alone_since, time.time() - _FRESH))
        running = [path for path in fresh if self._is_in_a_turn(agent, path)]
        own = own or self._begun_at_start(agent, neighbours)
        if len(running) == 1 and (not own or self.may_have_left(agent, own, running)):
            own = running[0]
        elif own:
            own = self.successor(agent, own, unexplained) or own
        return own, [path for path in unexplained if not own or modified(path) > modified(own)]

    def _changed(self, agent: Running, since: float) -> list[Path]:
        with contextlib.suppress(FileNotFoundError), os.scandir(self.folder(agent)) as entries:
            return [Path(each) for each in entries if each.name.endswith(".jsonl") and modified(each.path) > since]
        return []

    def _begun_at_start(self, agent: Running, company: Sequence[Running]) -> Path | None:
        company = [each for each in company if each.process != agent.process]
        named = {each.process: self.named(each) for each in company}
        starts = [each.started for each in company if not named[each.process]]
        earlier = [started for started in starts if 0 <= agent.started - started < _STARTUP]
        since = min([agent.started, *earlier])
        until = min([agent.started + _STARTUP, *(started for started in starts if started > agent.started)])
        began = {}
        for path in set(self._changed(agent, since)).difference(named.values()):
            with contextlib.suppress(Unreadable):  # It may be a stranger's.
                began[path] = self.began(agent, path)
        if sum(since <= at < agent.started for at in began.values()) < len(earlier):
            return None
        found = [path for path, at in began.items() if agent.started <= at <= until]
        return found[0] if len(found) == 1 else None

    def _is_in_a_turn(self, agent: Running, path: Path) -> bool:
        tracker = Tracker(Track(str(path), "", agent.started, agent.started), Totals(), self.subject)
        with contextlib.suppress(OSError, Unreadable, *MALFORMED):
            for line in Tail().read(str(path)).lines:
                self.parse(line, tracker)
            return tracker.track.in_a_turn
        return False
