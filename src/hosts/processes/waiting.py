"""How the kernel tells that a process has ended: through a pidfd on Linux, and a kqueue on macOS."""

import contextlib
import fcntl
import os
import select
import struct
from collections.abc import Callable, Iterator
from typing import Any

import trio

from ...messages.host import Exit
from .tables import exit_from

_POLL, _BACKSTOP = 0.1, 2.0
_PIDFD_GET_INFO, _PIDFD_INFO_EXIT, _PIDFD_INFO = 0xC040FF0B, 8, struct.Struct("Q52xi")
_NOTE_EXITSTATUS = 0x04000000
"""macOS tells the status of any process that we may signal. Old versions tell only that of our own children."""


@contextlib.contextmanager
def open_pidfd(pid: int) -> Iterator[int | None]:
    """None if the process has gone, or if this system has no pidfd to give."""
    try:
        descriptor = os.pidfd_open(pid)
    except (AttributeError, OSError):
        descriptor = None
    try:
        yield descriptor
    finally:
        if descriptor is not None:
            os.close(descriptor)


def exit_after_reaping(pidfd: int) -> Exit:
    """Since Linux 6.15, a descriptor keeps the status of a process that its parent, such as a shell, has reaped."""
    with contextlib.suppress(OSError):
        known, status = _PIDFD_INFO.unpack(fcntl.ioctl(pidfd, _PIDFD_GET_INFO, _PIDFD_INFO.pack(_PIDFD_INFO_EXIT, 0)))
        if known & _PIDFD_INFO_EXIT:
            return exit_from(os.waitstatus_to_exitcode(status))
    return Exit()


async def wait_without_pidfd(pid: int, alive: Callable[[], bool]) -> Exit:
    """Only the process table decides. A kqueue says when to look, and may say so just before the table shows it."""
    bsd: Any = select
    events: list[Any] = []
    with contextlib.suppress(AttributeError, OSError), contextlib.closing(bsd.kqueue()) as queue:
        try:
            queue.control([bsd.kevent(pid, bsd.KQ_FILTER_PROC, bsd.KQ_EV_ADD, bsd.KQ_NOTE_EXIT | _NOTE_EXITSTATUS)], 0)
        except PermissionError:
            queue.control([bsd.kevent(pid, bsd.KQ_FILTER_PROC, bsd.KQ_EV_ADD, bsd.KQ_NOTE_EXIT)], 0)
        while not events and alive():  # It is alive after we asked, so the event is not a successor's.
            with trio.move_on_after(_BACKSTOP):
                await trio.lowlevel.wait_readable(queue.fileno())
            events = queue.control(None, 1, 0)
    pause = 0.001
    while alive():  # noqa: ASYNC110
        await trio.sleep(pause := min(2 * pause, _POLL))
    if events and events[0].fflags & _NOTE_EXITSTATUS:
        return exit_from(os.waitstatus_to_exitcode(events[0].data & 0xFFFF))
    return Exit()
