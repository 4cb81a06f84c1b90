"""Bounded reading of the files that agents write."""

import contextlib
import os
import re
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

import msgspec

T = TypeVar("T")

CAP = 4 << 20
"""How much of the end of a file the first read takes."""
ID = re.compile(r"\w[\w-]{0,199}", re.ASCII)
"""An id that is safe in a file's name and in a pattern for one."""
MALFORMED = (ValueError, OverflowError, RecursionError, msgspec.DecodeError)


class Unreadable(Exception):
    """The records make no sense. Its text says why, for a person, and never quotes them."""


class Watchlist:
    """Files and directories, each as it was when it was added."""

    def __init__(self) -> None:
        self._stamps: dict[str, object] = {}

    def add(self, path: str) -> None:
        if path not in self._stamps:
            self._stamps[path] = _stamp(path)

    def paths(self) -> list[str]:
        return list(self._stamps)

    def changed(self) -> bool:
        return any(_stamp(path) != stamp for path, stamp in self._stamps.items())


def _stamp(path: str) -> object:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


@contextlib.contextmanager
def opened(path: str | Path) -> Iterator[int]:
    """A descriptor of a regular file. A pipe in its place would block for ever."""
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    try:
        if not stat.S_ISREG(os.fstat(descriptor).st_mode):
            raise Unreadable(f"{Path(path).name} is not a file")
        yield descriptor
    finally:
        os.close(descriptor)


def modified(path: str | Path) -> float:
    """0 if it is not there."""
    try:
        return os.stat(path).st_mtime
    except OSError:
        return 0


def read_document(path: Path, shape: type[T]) -> T | None:
    """A file that is one JSON value. None if it is missing or still empty. Raises `Unreadable`."""
    try:
        with opened(path) as descriptor:
            return _decode(os.read(descriptor, 4 * CAP), shape, path)
    except (FileNotFoundError, NotADirectoryError):
        return None


def read_header(path: Path, shape: type[T]) -> T | None:
    """The first line of a file. None if it is missing or still being written. Raises `Unreadable`."""
    try:
        with opened(path) as descriptor, open(descriptor, "rb", closefd=False) as file:
            line = file.readline(CAP)
    except FileNotFoundError:
        return None
    return _decode(line, shape, path) if line.endswith(b"\n") or len(line) == CAP else None


def _decode(data: bytes, shape: type[T], path: Path) -> T | None:
    try:
        return msgspec.json.decode(data, type=shape) if data else None
    except MALFORMED:
        raise Unreadable(f"{path.name} has a format that we do not know") from None


def files_below(directory: Path) -> tuple[list[str], list[str]]:
    """The directories from this one down, and the JSON Lines files in them."""
    directories, files = [str(directory)], []
    for parent, folders, names in os.walk(directory):
        directories += [os.path.join(parent, name) for name in folders]
        files += [os.path.join(parent, name) for name in names if name.endswith(".jsonl")]
    return directories, files
