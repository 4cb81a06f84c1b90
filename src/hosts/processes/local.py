"""The processes of this machine, each known by its pid and its start, so that none is taken for a successor."""

import contextlib
import os
import re
import signal
import threading
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import trio

from ...kinds import load_profiles
from ...messages.host import Connection, Exit, Process, ProcessInfo, Terminal
from ...screens import Profile
from . import terminals
from .connections import connections_of
from .family import Families
from .inspection import LocalInspector
from .tables import Entry, Table, Tree, local_table
from .waiting import exit_after_reaping, open_pidfd, wait_without_pidfd

_SHELLS = frozenset({"sh", "bash", "dash", "ash", "zsh", "ksh", "mksh", "fish", "csh", "tcsh", "nu", "elvish", "pwsh"})
_TAKES_A_VALUE = re.compile(r"[-+][a-zA-Z]*[oO]|--rcfile|--init-file|--init-command")


def identify(pid: int) -> Process | None:
    entry = local_table().entry(pid)
    return entry.process if entry and not entry.ended else None


class LocalProcesses:
    def __init__(self, table: Table, kinds: Collection[Profile] = ()) -> None:
        """`kinds` tell which daemons are shared. By default they are the built-in ones."""
        self._table = table
        self._families = Families(table, kinds or load_profiles().values())
        self._one_search = threading.Lock()

    def identify(self, pid: int) -> Process | None:
        entry = self._table.entry(pid)
        return entry.process if entry and not entry.ended else None

    def alive(self, process: Process) -> bool:
        return self.identify(process.pid) == process

    def exit_of(self, pid: int) -> Exit | None:
        """What the kernel knows of how a process ended. None once it has been reaped."""
        if pid <= 0:  # tmux also shows -1 for a pane whose fork failed.
            return None
        try:
            os.kill(pid, 0)
        except ProcessLookupError:
            return None
        except PermissionError:
            pass
        return self._table.exit(pid)

    async def wait(self, process: Process) -> Exit:
        await trio.lowlevel.checkpoint_if_cancelled()
        with open_pidfd(process.pid) as pidfd:
            told = Exit()
            # Checked after opening, so the descriptor is known to be this process's.
            if self.alive(process):
                if pidfd is not None:
                    await trio.lowlevel.wait_readable(pidfd)
                else:
                    told = await wait_without_pidfd(process.pid, lambda: self.alive(process))
                self._families.saw(process)
            else:
                pidfd = None
            entry = self._table.entry(process.pid)
            exit = self._table.exit(process.pid) if entry and entry.process == process else Exit()
            if exit != Exit():
                return exit
            return told if pidfd is None else exit_after_reaping(pidfd)

    def program(self, root: Process) -> ProcessInfo | None:
        entry = self._living(root)
        program = self._program(entry) if entry else None
        return self._info(program) if program else None

    def _program(self, root: Entry) -> Entry | None:
        """Depth first, and with no recursion: scripts can be nested a thousand deep."""
        stack, tree = [root], self._table.tree()
        while stack:
            argv = self._table.argv((entry := stack.pop()).process.pid)
            if not _is_shell(argv):
                return entry
            children = sorted(self._children(entry, tree), key=lambda child: (child.started, child.process.pid))
            if not (entry.forked or _runs_a_script(argv)):
                stack += reversed(self._jobs(entry, children))
            elif children:
                stack.append(children[-1])  # a script waits for its newest child; older ones are in the background
            else:
                return entry
        return None

    def _jobs(self, shell: Entry, children: Sequence[Entry]) -> list[Entry]:
        """Those of an interactive shell's children that may be its program, the likeliest first."""
        # What shares the shell's own group, such as a command in its prompt, is not a job.
        foreground = self._table.foreground(shell.process.pid)
        jobs = [child for child in children if child.group != shell.group]
        # If none of its jobs has the terminal and it has not either, a shell nested in it may have passed it on.
        nested = [job for job in jobs if foreground != shell.group and _is_shell(self._table.argv(job.process.pid))]
        return [*([job for job in jobs if job.group == foreground] or nested), *(job for job in jobs if job.stopped)]

    def environ_of(self, process: Process) -> Mapping[str, str]:
        return self._table.environ(process.pid) if self.alive(process) else {}

    def is_shell(self, process: Process) -> bool:
        return _is_shell(self._table.argv(process.pid)) and self.alive(process)

    def has_prompt(self, process: Process) -> bool:
        return self.is_shell(process) and not _runs_a_script(self._table.argv(process.pid))

    def cwd(self, process: Process) -> str:
        return LocalInspector(self._table).cwd(process.pid) if self.alive(process) else ""

    def children(self, process: Process) -> Sequence[int]:
        return self._table.tree()(process.pid)

    def leads_session(self, pid: int) -> bool:
        entry = self._table.entry(pid)
        return entry is not None and entry.session == pid

    def in_foreground(self, process: Process) -> bool:
        entry = self._living(process)
        return entry is not None and entry.group == self._table.foreground(process.pid)

    def descendants(self, process: Process) -> Sequence[ProcessInfo]:
        entry, tree = self._living(process), self._table.tree()
        found = self._children(entry, tree) if entry else []
        for descendant in found:
            found.extend(self._children(descendant, tree))
        return [self._info(descendant) for descendant in found]

    def orphans(self, session: int) -> Sequence[ProcessInfo]:
        members = [entry for entry in map(self._table.entry, self._table.pids()) if entry and entry.session == session]
        living = {entry.process.pid: entry for entry in members if not entry.ended}
        return [self._info(entry) for entry in living.values() if not {entry.group, entry.parent} & living.keys()]

    def family(self, process: Process | None, run: str) -> Sequence[Process]:
        with self._one_search:
            return self._families.of(process, run)

    def signal(self, process: Process, number: int) -> None:
        with open_pidfd(process.pid) as pidfd, contextlib.suppress(ProcessLookupError, PermissionError):
            if not self.alive(process):
                return
            if pidfd is None:
                os.kill(process.pid, number)
            else:
                signal.pidfd_send_signal(pidfd, number)

    def hogs(self, roots: Mapping[str, Process], share: float) -> Mapping[str, float]:
        import psutil

        def resident(process: Process) -> int:
            with contextlib.suppress(psutil.Error):
                return psutil.Process(process.pid).memory_info().rss
            return 0

        memory = psutil.virtual_memory()
        if memory.total - memory.available <= share * memory.total:
            return {}  # so that a machine with room to spare costs one small read
        families = {name: [root, *(each.process for each in self.descendants(root))] for name, root in roots.items()}
        shares = {name: sum(map(resident, family)) / memory.total for name, family in families.items()}
        return {name: min(held, 1) for name, held in shares.items() if held > share}

    def matching(self, pattern: str, env: Mapping[str, str]) -> bool:
        search = re.compile(pattern).search
        return any(
            pid != os.getpid()
            and (argv := self._table.argv(pid))
            and search(" ".join(argv))
            and env.items() <= self._table.environ(pid).items()
            for pid in self._table.pids()
        )

    def connections(self, processes: Sequence[Process]) -> Sequence[Connection]:
        return connections_of(process.pid for process in processes)

    def terminal(self, tty: str) -> Terminal:
        return terminals.describe(tty)

    def written_to(self, ttys: Iterable[str], since: float) -> Iterator[str]:
        return terminals.written_to(ttys, since)

    def reset_terminal(self, tty: str) -> None:
        terminals.reset(tty)

    def discard_input(self, tty: str) -> bool:
        return terminals.discard_input(tty)

    def _living(self, process: Process) -> Entry | None:
        entry = self._table.entry(process.pid)
        return entry if entry and entry.process == process and not entry.ended else None

    def _children(self, parent: Entry, tree: Tree) -> list[Entry]:
        entries = map(self._table.entry, tree(parent.process.pid))
        return [entry for entry in entries if entry and not entry.ended]

    def _info(self, entry: Entry) -> ProcessInfo:
        age = max(0.0, self._table.now() - entry.started)
        return ProcessInfo(entry.process, self._table.argv(entry.process.pid), age, entry.cpu, entry.stopped)


def _is_shell(argv: Sequence[str]) -> bool:
    return bool(argv) and os.path.basename(argv[0]).removeprefix("-") in _SHELLS


def _runs_a_script(argv: Sequence[str]) -> bool:
    """Whether a shell was given a file or a command, and so has no prompt."""
    words = iter(argv[1:])
    for word in words:
        if _TAKES_A_VALUE.fullmatch(word):
            next(words, None)
        elif not word.startswith(("-", "+")) or word.startswith("--command"):
            return True
    return False
