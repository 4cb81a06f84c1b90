"""Reading the new lines of a file that grows, at a cost that does not depend on its size."""

import os
import zlib
from typing import NamedTuple

import msgspec

from .files import CAP, opened

BACKLOG = 8 * CAP
"""The most that a later read takes. Of more than that, it skips the oldest part."""
_CHECKED = 256


class Replaced(Exception):
    """The file is no longer the one that was read so far."""


class News(NamedTuple):
    lines: list[bytes]
    skipped: bool
    """Something was left out before these lines."""


class Tail(msgspec.Struct, omit_defaults=True):
    """A place in a file. It can be stored."""

    offset: int | None = None
    """None before the first read."""
    checksum: int = 0
    """Of the bytes before the offset. Neither the size nor the inode shows that a file was written anew."""
    mid_line: bool = False

    def read(self, path: str) -> News:
        """The whole lines that are new. The first read begins at most `CAP` bytes before the end.

        A line that is still being written is left for later. Raises `Replaced`, `Unreadable` and `OSError`.
        """
        with opened(path) as file:
            if self.offset is not None and self.checksum != _checksum(file, self.offset):
                raise Replaced
            size = os.fstat(file).st_size
            start = max(self.offset or 0, size - (CAP if self.offset is None else BACKLOG))
            skipped = start > (self.offset or 0)
            data = os.pread(file, max(0, size - start), start)
            *lines, unfinished = data.split(b"\n")
            if skipped or self.mid_line:
                self.mid_line = not lines
                lines = lines[1:]
            self.offset = start + len(data) - (0 if self.mid_line else len(unfinished))
            self.checksum = _checksum(file, self.offset)
        return News([line for line in lines if line.strip()], skipped)


def _checksum(file: int, offset: int) -> int:
    return zlib.crc32(os.pread(file, min(offset, _CHECKED), max(0, offset - _CHECKED)))
