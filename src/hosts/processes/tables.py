"""The kernel's process table: read from /proc where there is one, and through psutil elsewhere."""

import contextlib
import functools
import os
import subprocess
import time
from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING, NamedTuple, Protocol

from ...messages.host import STEADY, Exit, Process

if TYPE_CHECKING:
    import psutil

_PF_FORKNOEXEC = 0x40
_CLOCK_BOOTTIME = 7
_YEAR_2001 = 1e9

Tree = Callable[[int], list[int]]
"""Gives a process's children."""


class Entry(NamedTuple):
    process: Process
    name: str
    parent: int
    group: int
    session: int
    started: float
    """On the table's own clock."""
    cpu: float
    ended: bool
    stopped: bool
    forked: bool
    """It is still a copy of its parent: it has not run a program of its own."""


class Table(Protocol):
    """A process that has gone, or that we may not read, gives None or something empty."""

    def now(self) -> float: ...

    def pids(self) -> Mapping[int, Hashable]:
        """Each pid, with a cheap value that changes when the pid is used again."""

    def entry(self, pid: int) -> Entry | None: ...

    def argv(self, pid: int) -> tuple[str, ...]: ...

    def environ(self, pid: int) -> Mapping[str, str]: ...

    def tree(self) -> Tree:
        """For one walk. It may miss processes that start after its first use."""

    def foreground(self, pid: int) -> int | None:
        """The process group that reads this process's terminal."""

    def exit(self, pid: int) -> Exit:
        """How a zombie ended."""


def is_linux() -> bool:
    """By its /proc, so that tests can take that away."""
    return os.path.exists("/proc/self/stat")


def local_table() -> Table:
    return ProcTable() if is_linux() else PsutilTable()


def exit_from(returncode: int) -> Exit:
    return Exit(code=returncode) if returncode >= 0 else Exit(signal=-returncode)


def start_time(process: "psutil.Process") -> float:
    """When it began, on the wall clock. `create_time()` grows on macOS with each correction of the clock."""
    import psutil

    start = _recorded_start(process)
    return start if start > _YEAR_2001 else psutil.boot_time() + start  # Linux counts from its boot.


def _recorded_start(process: "psutil.Process") -> float:
    """What the kernel noted at the fork. psutil tells processes apart by it, and has no public way to ask for it."""
    _, start = getattr(process, "_ident", (None, None))
    return process.create_time() if start is None else float(start)


def _read(path: str) -> bytes:
    data = b""
    with contextlib.suppress(FileNotFoundError, ProcessLookupError, PermissionError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            while chunk := os.read(descriptor, 1 << 16):
                data += chunk
        finally:
            os.close(descriptor)
    return data


class ProcTable:
    def __init__(self) -> None:
        self._boot = _read("/proc/sys/kernel/random/boot_id").decode()[:8]
        self._hertz = os.sysconf("SC_CLK_TCK")
        self.lists_children = os.path.exists("/proc/thread-self/children")

    def now(self) -> float:
        return time.clock_gettime(_CLOCK_BOOTTIME)

    def pids(self) -> Mapping[int, Hashable]:
        with os.scandir("/proc") as entries:
            return {int(entry.name): entry.inode() for entry in entries if entry.name.isdecimal()}

    def _stat(self, pid: int) -> list[bytes]:
        """The fields, numbered from 1 as in proc(5). The name may hold spaces and brackets."""
        head, _, tail = _read(f"/proc/{pid}/stat").rpartition(b") ")
        return [b"", b"", head.partition(b"(")[2], *tail.split()] if tail else []

    def entry(self, pid: int) -> Entry | None:
        if not (field := self._stat(pid)):
            return None
        return Entry(
            process=Process(pid, f"{self._boot}:{int(field[22])}"),
            name=os.fsdecode(field[2]),
            parent=int(field[4]),
            group=int(field[5]),
            session=int(field[6]),
            started=int(field[22]) / self._hertz,
            cpu=sum(map(int, field[14:18])) / self._hertz,
            ended=field[3] in b"ZX" and int(field[20]) <= 1,  # The first thread may end before the others.
            stopped=field[3] == b"T",
            forked=bool(int(field[9]) & _PF_FORKNOEXEC),
        )

    def argv(self, pid: int) -> tuple[str, ...]:
        line = os.fsdecode(_read(f"/proc/{pid}/cmdline")).rstrip("\0")
        return tuple(line.split("\0")) if line else ()

    def environ(self, pid: int) -> Mapping[str, str]:
        return dict(item.partition("=")[::2] for item in os.fsdecode(_read(f"/proc/{pid}/environ")).split("\0") if item)

    def tree(self) -> Tree:
        return self._children

    def _children(self, pid: int) -> list[int]:
        if not self.lists_children:
            return [other for other in self.pids() if (field := self._stat(other)) and int(field[4]) == pid]
        try:
            threads = os.listdir(f"/proc/{pid}/task")
        except (FileNotFoundError, ProcessLookupError, PermissionError):
            return []
        return [int(child) for thread in threads for child in _read(f"/proc/{pid}/task/{thread}/children").split()]

    def foreground(self, pid: int) -> int | None:
        return int(field[8]) if (field := self._stat(pid)) else None

    def exit(self, pid: int) -> Exit:
        field = self._stat(pid)
        if len(field) <= 52 or field[3] != b"Z":
            return Exit()
        try:
            os.readlink(f"/proc/{pid}/cwd")
        except PermissionError:  # Then the status reads as 0, whatever it is.
            return Exit()
        except OSError:
            pass
        return exit_from(os.waitstatus_to_exitcode(int(field[52])))


class PsutilTable:
    def __init__(self) -> None:
        import psutil

        self._psutil = psutil

    def now(self) -> float:
        return time.time()

    def pids(self) -> Mapping[int, Hashable]:
        return {pid: entry.process for pid in self._psutil.pids() if (entry := self.entry(pid))}

    def entry(self, pid: int) -> Entry | None:
        if pid <= 0:  # macOS lists its kernel as 0, for which `getsid` would answer with our own session.
            return None
        with contextlib.suppress(self._psutil.Error, ProcessLookupError, PermissionError, ValueError):
            process = self._psutil.Process(pid)
            with process.oneshot():
                return Entry(
                    process=Process(pid, f"{STEADY}{_recorded_start(process):.6f}"),
                    name=process.name(),
                    parent=process.ppid(),
                    group=os.getpgid(pid),
                    session=os.getsid(pid),
                    started=start_time(process),
                    cpu=self._cpu(process),
                    ended=process.status() in (self._psutil.STATUS_ZOMBIE, self._psutil.STATUS_DEAD),
                    stopped=process.status() == self._psutil.STATUS_STOPPED,
                    forked=False,
                )
        return None

    def _cpu(self, process: "psutil.Process") -> float:
        """macOS does not tell that of another user's process, such as `sudo`, which is there all the same."""
        with contextlib.suppress(self._psutil.AccessDenied):
            return sum(process.cpu_times()[:4])
        return 0

    def argv(self, pid: int) -> tuple[str, ...]:
        with contextlib.suppress(self._psutil.Error, OSError, SystemError):  # as for one that is starting or ending
            return tuple(self._psutil.Process(pid).cmdline())
        return ()

    def environ(self, pid: int) -> Mapping[str, str]:
        with contextlib.suppress(self._psutil.Error, OSError, SystemError):
            return self._psutil.Process(pid).environ()
        return {}

    def tree(self) -> Tree:
        """Finding anyone's children means reading every process, so a walk does that once."""
        families = functools.cache(self._families)
        return lambda pid: [child for child in families().get(pid, ()) if self._parent(child) == pid != child]

    def _families(self) -> dict[int, list[int]]:
        # psutil's `children()` leaves out any that seem older than their parent, as after the clock was put back.
        families: dict[int, list[int]] = {}
        for child, parent in self._psutil._ppid_map().items():  # type: ignore[attr-defined]
            families.setdefault(parent, []).append(child)
        return families

    def _parent(self, pid: int) -> int | None:
        """Asked afresh, because a pid may have been used again since the walk began."""
        with contextlib.suppress(self._psutil.Error):
            return self._psutil.Process(pid).ppid()
        return None

    def foreground(self, pid: int) -> int | None:
        # psutil does not report it, and tcgetpgrp works only on one's own terminal. A service's PATH may lack ps.
        ps = "/bin/ps" if os.path.exists("/bin/ps") else "ps"
        with contextlib.suppress(OSError, ValueError, subprocess.SubprocessError):
            return int(subprocess.run([ps, "-o", "tpgid=", "-p", str(pid)], capture_output=True, timeout=2).stdout)
        return None

    def exit(self, pid: int) -> Exit:
        return Exit()
