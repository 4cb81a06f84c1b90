"""The process table, as the readers of agents' records need it."""

import contextlib
import os
import time
from collections.abc import Iterator, Mapping, Sequence

from ...kinds.subject import Running
from .tables import ProcTable, Table


class LocalInspector:
    """It keeps no state, so any thread may use it."""

    def __init__(self, table: Table) -> None:
        self._table = table

    def running(self, pid: int) -> Running | None:
        entry = self._table.entry(pid)
        if entry is None or entry.ended:
            return None
        started = time.time() - self._table.now() + entry.started
        return Running(entry.process, self._table.argv(pid), started, entry.session)

    def children(self, pid: int) -> Sequence[Running]:
        return list(filter(None, map(self.running, self._table.children(pid))))

    def everyone(self) -> Iterator[Running]:
        return filter(None, map(self.running, self._table.pids()))

    def environ(self, pid: int) -> Mapping[str, str]:
        return self._table.environ(pid)

    def cwd(self, pid: int) -> str:
        if isinstance(self._table, ProcTable):
            return _target(f"/proc/{pid}/cwd")
        import psutil

        with contextlib.suppress(psutil.Error, OSError):
            return psutil.Process(pid).cwd()
        return ""

    def open_files(self, pid: int) -> Sequence[str]:
        if isinstance(self._table, ProcTable):
            with contextlib.suppress(OSError):
                targets = (_target(f"/proc/{pid}/fd/{number}") for number in os.listdir(f"/proc/{pid}/fd"))
                return [target for target in targets if target.startswith("/")]
            return []
        import psutil

        with contextlib.suppress(psutil.Error, OSError, RuntimeError):
            return [file.path for file in psutil.Process(pid).open_files()]
        return []


def _target(link: str) -> str:
    try:
        return os.readlink(link)
    except OSError:
        return ""
