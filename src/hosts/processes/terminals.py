"""What the kernel knows of a pane's terminal, and can do to it, without tmux."""

import array
import contextlib
import fcntl
import functools
import os
import termios
from collections.abc import Iterable, Iterator

from ...messages.host import Terminal
from .tables import is_linux

_COARSENESS = 10.0
"""Linux notes the time of a write to a terminal only once in eight seconds."""
_RESET = b"\x1b[?1000l\x1b[?1002l\x1b[?1003l\x1b[?1006l\x1b[?1004l\x1b[?2004l\x1b[>4;0m\x1b[?25h\x1b[m\x1b[J"
"""No reports of the mouse or the focus, plain pastes and keys, a cursor, no colour, and nothing below the cursor."""


def describe(tty: str) -> Terminal:
    with contextlib.suppress(OSError, termios.error), _opened(tty) as descriptor:
        modes = termios.tcgetattr(descriptor)[3]
        echoes, by_lines, signals = (bool(modes & mode) for mode in (termios.ECHO, termios.ICANON, termios.ISIG))
        return Terminal(_unread(descriptor), echoes, by_lines, _longest_line(), edits_lines=signals and not by_lines)
    return Terminal()


def discard_input(tty: str) -> bool:
    with contextlib.suppress(OSError, termios.error), _opened(tty) as descriptor:
        unread = _unread(descriptor)
        termios.tcflush(descriptor, termios.TCIFLUSH)
        return unread > 0
    return False


def reset(tty: str) -> None:
    with contextlib.suppress(OSError, termios.error), _opened(tty, os.O_WRONLY) as descriptor:
        os.write(descriptor, _RESET)
        modes = termios.tcgetattr(descriptor)
        if not modes[3] & termios.ISIG:  # Line editors leave it on, so this is a shell that has none.
            modes[0] |= termios.ICRNL
            modes[1] |= termios.OPOST
            modes[3] |= termios.ISIG | termios.ICANON | termios.ECHO | termios.IEXTEN
            termios.tcsetattr(descriptor, termios.TCSANOW, modes)


def written_to(ttys: Iterable[str], since: float) -> Iterator[str]:
    for tty in ttys:
        try:
            if os.stat(tty).st_mtime < since - _COARSENESS and _writes_are_timed():
                continue
        except OSError:
            pass
        yield tty


@functools.cache
def _longest_line() -> int:
    """Linux keeps 4,096 bytes, whatever `pathconf` says. macOS keeps 1,024, and drops the rest along with the Enter."""
    return 4000 if is_linux() else 1000


@functools.cache
def _writes_are_timed() -> bool:
    """Some sandboxes' terminals keep the time at which they were made."""
    with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
        ends = os.openpty()
        for end in ends:
            stack.callback(os.close, end)
        os.utime(tty := os.ttyname(ends[1]), (1, 1))
        os.write(ends[1], b".")
        return os.stat(tty).st_mtime > 1
    return False


def _unread(descriptor: int) -> int:
    count = array.array("i", [0])
    fcntl.ioctl(descriptor, termios.FIONREAD, count)
    return count[0]


@contextlib.contextmanager
def _opened(tty: str, mode: int = os.O_RDONLY) -> Iterator[int]:
    descriptor = os.open(tty, mode | os.O_NOCTTY | os.O_NONBLOCK)
    try:
        yield descriptor
    finally:
        os.close(descriptor)
