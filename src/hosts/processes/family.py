"""Which processes belong to one launch. This decides what gets killed, so doubt means no."""

import os
from collections.abc import Collection, Hashable, Iterator
from typing import NamedTuple

from ...messages.host import Process
from ...screens import Profile
from .sharing import MARKER, Sharing, is_tmux_server
from .tables import Entry, Table

_SETTLED = 1.0
"""A younger process may be between fork and exec, and about to get another environment."""
_REMEMBERED = 4096


class _Known(NamedTuple):
    incarnation: Hashable
    run: str | None
    session: int


class Families:
    def __init__(self, table: Table, kinds: Collection[Profile]) -> None:
        self._table = table
        self._sharing = Sharing(table, kinds)
        self._known: dict[int, _Known] = {}
        self._seen: dict[Process, float] = {}

    def saw(self, process: Process) -> None:
        """Note that a process has kept its pid until now."""
        self._seen.pop(process, None)
        self._seen[process] = self._table.now()
        if len(self._seen) > _REMEMBERED:
            del self._seen[next(iter(self._seen))]

    def of(self, process: Process | None, run: str) -> list[Process]:
        root = self._table.entry(process.pid) if process else None
        if root and root.process != process:
            root = process = None  # Its pid was free to be used again, so its process session is over too.
        if root:
            self.saw(root.process)
        strays = self._strays(process, run) if run else []
        if all(entry.ended for entry in (root, *strays) if entry):
            return []
        ours = {entry.process.pid for entry in self._lineage(os.getpid())}
        found: dict[int, Entry] = {}
        daemons = []
        known: dict[int, bool] = {}
        exposed = (entry for entry in strays if not self._is_sheltered(entry, run, ours, known))
        queue = [*([root] if root else []), *exposed]
        children = self._table.tree()
        for entry in queue:
            pid = entry.process.pid
            if pid in found or pid == os.getpid():
                continue
            # A pane's process looks like the tmux server until it has run its program.
            if entry is not root and self._sharing.is_known_daemon(entry):
                daemons.append(entry)
            else:
                found[pid] = entry
                queue.extend(filter(None, map(self._table.entry, children(pid))))
        session = root.session if root else process.pid if process else None
        runs = {pid: known.run for pid, known in (self._known if run else self._census()).items()}
        spared = ours | self._sharing.shared(found, daemons, run=run, root=root, session=session, runs=runs)
        return [entry.process for pid, entry in found.items() if not entry.ended and pid not in spared]

    def _strays(self, leader: Process | None, run: str) -> list[Entry]:
        """Those that carry the launch's marker, and those that are still in its process session."""
        marked, members = [], []
        session = leader.pid if leader else None
        for pid, known in self._census().items():
            if (known.run == run or known.session == session) and (entry := self._table.entry(pid)):
                if known.run == run:
                    marked.append(entry)
                if entry.session == session:
                    members.append(entry)
        # The leader's pid may since have led a stranger's session. Not so if one member is older than its death.
        seen = self._seen.get(leader, 0) if leader else 0
        return marked + members if any(entry.started <= seen or entry in marked for entry in members) else marked

    def _census(self) -> dict[int, _Known]:
        """Every process. Only the new ones are read."""
        census, now = {}, self._table.now()
        for pid, incarnation in self._table.pids().items():
            known = self._known.get(pid)
            if known and known.incarnation == incarnation:
                census[pid] = known
            elif entry := self._table.entry(pid):
                settled = now - entry.started > _SETTLED
                census[pid] = _Known(incarnation if settled else None, self._run_of(pid), entry.session)
        self._known = census
        return census

    def _run_of(self, pid: int) -> str | None:
        return self._table.environ(pid).get(MARKER)

    def _lineage(self, pid: int) -> Iterator[Entry]:
        while pid > 0 and (entry := self._table.entry(pid)):
            yield entry
            pid = entry.parent

    def _is_sheltered(self, entry: Entry, run: str, ours: set[int], known: dict[int, bool]) -> bool:
        """Whether it is below something shared, other than the tmux server or the watchdog that launched it.

        `known` has the answer for the children of each process so far, or a deep tree would take minutes.
        """
        passed, sheltered = [], False
        for above in self._lineage(entry.parent):
            if (pid := above.process.pid) in known:
                sheltered = known[pid]
                break
            passed.append(pid)
            if pid == os.getpid() or is_tmux_server(above):
                sheltered = self._run_of(pid) == run
                break
            if sheltered := pid not in ours and self._sharing.is_known_daemon(above):
                break
        known.update(dict.fromkeys(passed, sheltered))
        return sheltered
