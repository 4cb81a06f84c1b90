"""On PYTHONPATH, this sends Python down townwatch's macOS paths.

There is no /proc and no pidfd, but a kqueue. psutil has its macOS rules for start times and CPU times.
The file that TOWNWATCH_TEST_CLOCK names holds the seconds by which the clock, and so kern.boottime, has been moved.
"""

import os
import select
import selectors  # noqa: F401  It has to choose epoll before there is a kqueue.

import psutil._pslinux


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
            self.descriptor = pidfd_open(changes[0])
        return select.select([self.descriptor], [], [], timeout)[0] if most else []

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
select.kqueue, select.kevent = Kqueue, lambda pid, *_: pid
select.KQ_FILTER_PROC = select.KQ_EV_ADD = select.KQ_NOTE_EXIT = 0
