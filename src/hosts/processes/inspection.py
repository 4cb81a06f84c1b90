"""The process table, as the readers of agents' records need it."""

import contextlib
import os
import re
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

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

    def tree(self) -> Callable[[int], Sequence[Running]]:
        children = self._table.tree()
        return lambda pid: list(filter(None, map(self.running, children(pid))))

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

    def offsets(self, pid: int, path: str) -> Sequence[int]:
        with contextlib.suppress(OSError, subprocess.TimeoutExpired):
            if isinstance(self._table, ProcTable):
                numbers = [each for each in os.listdir(f"/proc/{pid}/fd") if _target(f"/proc/{pid}/fd/{each}") == path]
                return [int(Path(f"/proc/{pid}/fdinfo/{number}").read_text().split()[1]) for number in numbers]
            # psutil knows offsets only on Linux. A service's PATH may lack the place where macOS has lsof.
            lsof = "/usr/sbin/lsof" if os.path.exists("/usr/sbin/lsof") else "lsof"
            command = [lsof, "-nPw", "-a", "-p", str(pid), "-o", "-Ffo", "--", path]
            listed = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=2, check=False)
            return [int(each.removeprefix(b"0t"), 0) for each in re.findall(rb"(?m)^o(0[tx]\w+)$", listed.stdout)]
        return []


def _target(link: str) -> str:
    try:
        return os.readlink(link)
    except OSError:
        return ""
