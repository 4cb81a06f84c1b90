"""On PYTHONPATH, this sends Python down townwatch's macOS paths.

There is no /proc and no pidfd, but a kqueue. psutil has its macOS rules for start times and CPU times.
The file that TOWNWATCH_TEST_CLOCK names holds the seconds by which the clock, and so kern.boottime, has been moved.
"""

import contextlib
import fcntl
import os
import select
import selectors  # noqa: F401  It has to choose epoll before there is a kqueue.
import struct
from types import SimpleNamespace

import psutil._pslinux

NOTE_EXIT, NOTE_EXITSTATUS = 0x80000000, 0x04000000


def moved():
    if not (path := os.environ.get("TOWNWATCH_TEST_CLOCK")):
        return 0
    with open(path) as file:
        return float(file.read())


def create_time(self, monotonic=False):
    """psutil adds the correction since its import, whichever way that went."""
    return linux_create_time(self, monotonic) + (0 if monotonic else abs(moved() - at_import))


def cpu_times(self):
    if self.uids().effective != os.geteuid():
        raise psutil.AccessDenied(self.pid)
    return linux_cpu_times(self)._replace(children_user=0.0, children_system=0.0)


class Kqueue:
    """As much of one as waits for one process to end."""

    descriptor = None

    def control(self, changes, most, timeout=None):
        if changes:
            self.pid, self.wanted = changes[0]
            self.descriptor = pidfd_open(self.pid)
        if not (most and select.select([self.descriptor], [], [], timeout)[0]):
            return []
        status = self.status() if self.wanted & NOTE_EXITSTATUS else None
        return [SimpleNamespace(fflags=NOTE_EXIT if status is None else self.wanted, data=status or 0)]

    def status(self):
        """A zombie shows it. Once that has been reaped, only Linux 6.15 and later can tell."""
        with contextlib.suppress(OSError, IndexError), open(f"/proc/{self.pid}/stat", "rb") as file:
            return int(file.read().split()[-1])
        with contextlib.suppress(OSError):
            known, status = struct.unpack("Q52xi", fcntl.ioctl(self.descriptor, 0xC040FF0B, struct.pack("Q56x", 8)))
            return status if known & 8 else None
        return None

    def fileno(self):
        return self.descriptor

    def close(self):
        if self.descriptor is not None:
            os.close(self.descriptor)


at_import, exists, pidfd_open, linux = moved(), os.path.exists, os.pidfd_open, psutil._pslinux.Process
linux_create_time, linux_cpu_times = linux.create_time, linux.cpu_times
linux.create_time, linux.cpu_times = create_time, cpu_times
os.path.exists = lambda path: path != "/proc/self/stat" and exists(path)
del os.pidfd_open
select.kqueue, select.kevent = Kqueue, lambda pid, _filter, _flags, wanted: (pid, wanted)
select.KQ_FILTER_PROC, select.KQ_EV_ADD, select.KQ_NOTE_EXIT = -5, 1, NOTE_EXIT
