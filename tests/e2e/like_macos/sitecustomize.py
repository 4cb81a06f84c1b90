"""On PYTHONPATH, this sends Python down townwatch's macOS paths: no /proc, no pidfd, and psutil's rule for start times.

The file that TOWNWATCH_TEST_CLOCK names holds the seconds by which the clock, and so kern.boottime, has been moved.
"""

import os

import psutil._pslinux


def moved():
    with open(os.environ["TOWNWATCH_TEST_CLOCK"]) as file:
        return float(file.read())


def create_time(self, monotonic=False):
    """psutil adds the correction since its import, whichever way that went."""
    return linux_create_time(self, monotonic) + (0 if monotonic else abs(moved() - at_import))


at_import, exists, linux_create_time = moved(), os.path.exists, psutil._pslinux.Process.create_time
psutil._pslinux.Process.create_time = create_time
os.path.exists = lambda path: path != "/proc/self/stat" and exists(path)
del os.pidfd_open
