"""Reading the new lines of a file that grows, at a cost that does not depend on its size."""

import os
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import msgspec

from .files import CAP, opened

_MARKED = 256


class Replaced:
    """The file is no longer the one that was read so far. Its lines follow as if it were new."""


class Skipped(NamedTuple):
    """Lines were left out here."""

    rest: "Tail | None" = None
    """Reads them, if they are worth reading later."""


class Tail(msgspec.Struct, omit_defaults=True):
    """A place in a file. It can be stored."""

    offset: int | None = None
    """None before the first read."""
    mark: int = 0
    """A hash of the bytes before the offset. Neither the size nor the inode shows that a file was written anew."""
    mid_line: bool = False
    stop: int | None = None
    """Lines that begin after this are another tail's."""

    def read(self, path: str) -> Iterator[bytes | Replaced | Skipped]:
        """The whole lines that are new, up to the file's end. A line that is still being written is left for later.

        The first read begins at most `CAP` before the end. A later one that is far behind reads `CAP` bytes, and then
        skips ahead likewise.
        """
        with opened(path) as file:
            size = os.fstat(file).st_size
            if self._is_lost(file):
                self.offset, self.mid_line = None, False
                yield Replaced()
            first = self.offset is None
            if not first and size - (self.offset or 0) > CAP:
                yield from self._lines(file, size)
            if size - (self.offset or 0) > CAP:
                rest = None if first else Tail(self.offset, self.mark, self.mid_line, stop=size - CAP)
                self.offset, self.mid_line = size - CAP, True
                yield Skipped(rest)
            yield from self._lines(file, size)

    def catch_up(self, path: str) -> list[bytes] | None:
        """The next of the lines that another tail skipped. None once there are no more."""
        with opened(path) as file:
            before = self.offset or 0
            if self._is_lost(file) or before > (self.stop or 0):
                return None
            lines = [line for line in self._lines(file, os.fstat(file).st_size) if isinstance(line, bytes)]
            return None if self.offset == before else lines

    def _is_lost(self, file: int) -> bool:
        return self.offset is not None and self.mark != _mark(file, self.offset)

    def _lines(self, file: int, size: int) -> Iterator[bytes | Skipped]:
        offset = self.offset or 0
        data = os.pread(file, max(0, min(size - offset, CAP)), offset)
        *whole, rest = data.split(b"\n")
        lines: list[bytes | Skipped] = []
        for line in whole:
            if line.strip() and not self.mid_line and (self.stop is None or offset <= self.stop):
                lines.append(line)
            offset, self.mid_line = offset + len(line) + 1, False
        if self.mid_line or len(rest) == CAP:
            lines += [] if self.mid_line else [Skipped()]
            offset, self.mid_line = offset + len(rest), True
        self.offset, self.mark = offset, _mark(file, offset)
        return iter(lines)


def _mark(file: int, offset: int) -> int:
    return zlib.crc32(os.pread(file, min(offset, _MARKED), max(0, offset - _MARKED)))
