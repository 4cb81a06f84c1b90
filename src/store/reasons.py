"""The part of the trace that outlives the daemon: what led to each action of the last day.

It is a folder of ordinary trace files whose clock starts in 1970, so that the entries of all runs share one.
"""

import contextlib
import os
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import msgspec

from ..messages.trace import FORMAT, VERSION, Entry, Header

FOLDER = "daemon/trace"
KEEP_FOR = 24 * 3600
FILE_SIZE, MOST_FILES = 1 << 20, 32
_HEADER = msgspec.json.encode(Header(FORMAT, VERSION, 0)) + b"\n"


class Reasons:
    def __init__(self, town: Path) -> None:
        self._folder = town / FOLDER
        self._current: Path | None = None
        self._begun = 0.0

    def append(self, lines: Sequence[bytes]) -> None:
        """Raises `OSError`."""
        path = self._current
        if not path or not path.exists() or path.stat().st_size > FILE_SIZE or time.time() - self._begun > 3600:
            self._folder.mkdir(0o700, exist_ok=True)
            self._prune()
            self._begun, lines = time.time(), [_HEADER, *lines]
            self._current = path = self._folder / f"{time.time_ns()}.jsonl"
        with open(path, "ab", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.writelines(lines)

    def entries(self) -> list[Entry]:
        return sorted((entry for path in self._files() for entry in _read(path)), key=lambda entry: entry.id)

    def last_id(self) -> int:
        return max((entry.id for path in self._files()[-2:] for entry in _read(path)), default=0)

    def _files(self) -> list[Path]:
        return sorted(self._folder.glob("*.jsonl"))

    def _prune(self) -> None:
        for newer, path in enumerate(reversed(self._files()), 1):
            if newer >= MOST_FILES or time.time() - path.stat().st_mtime > KEEP_FOR:
                path.unlink()


def _read(path: Path) -> Iterator[Entry]:
    with contextlib.suppress(OSError):
        for line in path.read_bytes().splitlines()[1:]:
            with contextlib.suppress(ValueError):
                yield msgspec.json.decode(line, type=Entry)
