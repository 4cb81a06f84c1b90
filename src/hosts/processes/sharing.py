"""Which of the processes that one launch started now serve others, and so must outlive it.

A daemon inherits the marker of whichever launch first needed it, and hands that on to every session that it runs. So
neither descent nor the marker shows whose they are. Some daemons we know by name. Any other counts as shared once it
has detached, and is seen to serve a process outside the launch or to run a session for somebody else.
"""

import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cache

from ...messages.host import Process
from ...screens import Profile
from .sockets import Address, local_sockets
from .tables import Entry, Table

MARKER = "TOWNWATCH_RUN"

_WATCHDOG = r"(\S*python\S* (-\S+ )*)?(\S*/)?townwatch(\.cli\S*)? (--town[= ]\S+ )?run( |$)"


def is_tmux_server(entry: Entry) -> bool:
    """Only on Linux does it rename itself. Everywhere it leads a process session."""
    return entry.name == "tmux: server" or (entry.name == "tmux" and entry.session == entry.process.pid)


class Sharing:
    def __init__(self, table: Table, kinds: Collection[Profile]) -> None:
        """Any agent may run any other as a tool, so the daemons of all `kinds` count in every launch."""
        self._table = table
        commands = {_WATCHDOG, *(kind.daemons.pattern for kind in kinds)}
        self._commands = [re.compile(command, re.IGNORECASE) for command in commands]
        self._variables = {name for kind in kinds for name in kind.daemon_variables}
        """What a daemon's session hands to its tools. It is the only sign on one that has lost its parent."""
        self._proven: set[Process] = set()
        """Clients come and go, and a clean-up looks several times. A daemon that was once shared stays so."""

    def is_known_daemon(self, entry: Entry) -> bool:
        line = " ".join(word.replace(" ", "_") for word in self._table.argv(entry.process.pid))
        return is_tmux_server(entry) or any(command.match(line) for command in self._commands)

    def shared(
        self,
        members: Mapping[int, Entry],
        known_daemons: Sequence[Entry],
        *,
        run: str,
        root: Entry | None,
        session: int | None,
        runs: Mapping[int, str | None],
    ) -> set[int]:
        """The pids to spare. `session` is the launch's own process session, and `runs` has every process's marker."""
        away = {pid: entry for pid, entry in members.items() if entry.session != session and not entry.ended}
        if not away:
            return set()
        self._proven = {each for each in self._proven if (now := self._table.entry(each.pid)) and now.process == each}
        self._proven.update(entry.process for entry in self._serving_others(members, away, run, runs))
        inherited = self._table.environ(root.process.pid) if root else os.environ
        found = [
            entry for entry in away.values() if entry.process in self._proven or self._in_a_session(entry, inherited)
        ]
        return self._with_dependants([*known_daemons, *found], away)

    def _in_a_session(self, entry: Entry, inherited: Mapping[str, str]) -> bool:
        """Whether a known daemon's session started it. The whole launch may have come from one, and that is no sign."""
        env = self._table.environ(entry.process.pid)
        return any(env.get(name) not in (None, inherited.get(name)) for name in self._variables)

    def _serving_others(
        self, members: Mapping[int, Entry], away: Mapping[int, Entry], run: str, runs: Mapping[int, str | None]
    ) -> Iterator[Entry]:
        sockets = local_sockets()
        served = {pid: sockets.served(pid) for pid in away}
        wanted: set[Address] = set()
        if any(served.values()):
            wanted = sockets.untraced()
            for pid in runs.keys() - members.keys():
                # A browser that shows a dev server does not share it, so over TCP only another launch counts.
                is_agent = runs[pid] not in (None, run)
                wanted.update(address for address in sockets.used(pid) if address.family == "unix" or is_agent)
        on_unix = {pid for pid in away if any(address.family == "unix" for address in served[pid])}
        witnesses = {pid for pid in away if served[pid] & wanted} | {
            child.parent
            for child in away.values()
            if child.parent in away and self._is_a_guest(child, run, runs, host_listens=child.parent in on_unix)
        }
        # A daemon may leave the serving to helpers. A shell that merely started one listens on nothing.
        listening = {away[pid].session for pid in on_unix}
        has_terminal = cache(lambda pid: (self._table.foreground(pid) or 0) > 0)
        for witness in witnesses:
            for entry in _lineage(witness, away):
                pid = entry.process.pid
                if (pid == witness or entry.session in listening) and not has_terminal(pid):
                    yield entry

    def _is_a_guest(self, child: Entry, run: str, runs: Mapping[int, str | None], *, host_listens: bool) -> bool:
        """Whether its parent started it with somebody else's environment: another launch's, or a person's."""
        env = self._table.environ(child.process.pid)
        if env.get(MARKER) in (run, runs.get(child.parent)):
            return False
        # A worker that sets its title, as PostgreSQL's do, wipes out its whole environment and not just the marker.
        return MARKER in env or (host_listens and "PATH" in env and child.session == child.process.pid)

    def _with_dependants(self, daemons: Sequence[Entry], away: Mapping[int, Entry]) -> set[int]:
        """The daemons, what is below them, and what shares a process session with any of those."""
        spared, queue, children = set[int](), list(daemons), self._table.tree()
        for entry in queue:
            if (pid := entry.process.pid) not in spared:
                spared.add(pid)
                queue.extend(each for each in away.values() if each.session == entry.session)
                if not is_tmux_server(entry):  # The launch's own pane may be below it.
                    queue.extend(filter(None, map(self._table.entry, children(pid))))
        return spared & away.keys()


def _lineage(pid: int, among: Mapping[int, Entry]) -> Iterator[Entry]:
    while entry := among.get(pid):
        yield entry
        pid = entry.parent
