"""The log of an agent that runs without tmux. The agent itself appends to it, and outlives us. All of this blocks.

An offset is a place in the log. A negative one counts back from the end of the part that was set aside.
"""

import contextlib
import os
from pathlib import Path
from typing import BinaryIO

MAX_LOG_SIZE = 4 << 20
_TAIL = 32 << 10


def open_to_append(path: Path) -> BinaryIO:
    return open(path, "ab", opener=_private)


def is_full(path: Path) -> bool:
    with contextlib.suppress(OSError):
        return path.stat().st_size > MAX_LOG_SIZE
    return False


def rotate(path: Path) -> int:
    """Move its end to `NAME.log.1`, and return by how much offsets have moved.

    The agent keeps the file open, so it is emptied in place, and first: that also makes room on a full disk.
    """
    with open(path, "r+b", buffering=0) as log:
        log.seek(max(0, log.seek(0, os.SEEK_END) - 2 * MAX_LOG_SIZE))
        kept = (log.read(2 * MAX_LOG_SIZE), log.read(_TAIL))  # the second is what came during the first
        size = log.tell()
        log.truncate(0)
    with contextlib.suppress(OSError), open(f"{path}.1", "wb", opener=_private) as aside:
        aside.writelines(kept)
    return size


def tail(path: Path, offset: int) -> bytes:
    """The end of what was written from this offset on."""
    recent = _tail(str(path), max(offset, 0), _TAIL)
    return _tail(f"{path}.1", 0, min(-offset, _TAIL - len(recent))) + recent if offset < 0 else recent


def _tail(path: str, offset: int, most: int) -> bytes:
    with contextlib.suppress(FileNotFoundError), open(path, "rb") as log:
        size = log.seek(0, os.SEEK_END)
        log.seek(max(offset if offset <= size else 0, size - most))
        return log.read(most)
    return b""


def _private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)
