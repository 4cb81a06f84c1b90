"""OpenCode's log, which says what sessions a process works on.

All its processes append to one log, and each marks its lines with a random `run`. Nothing says which run is whose,
but the kernel keeps each writer's offset in the file, and the line that ends there is that writer's.
"""

import os
import re
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import NamedTuple

import msgspec

from ..files import CAP, opened
from ..subject import Inspector, Running
from ..tail import Replaced, Tail

_LINE = re.compile(rb"timestamp=(\d[\d-]+T[\d:.]+Z) level=\w+ run=(\w+) message=(.*)")
_LOOP = re.compile(r"loop session\.id=(ses_\w+) step=(\d+)", re.ASCII)
_CANCEL = re.compile(r"cancel session\.id=(ses_\w+)", re.ASCII)
_VERSION = re.compile(r"created id=\S+ slug=\S+ version=([\w.-]+)", re.ASCII)
# An approval is not logged. With these permissions it shows at once in the tool's own records; with others it may not.
_ASKING = re.compile(r"asking id=per_\w+ permission=(?:bash|edit|read|external_directory) ")
_CLOCK_SLACK = 2.0
"""Seconds by which a process's start time may be off."""


class _Line(NamedTuple):
    at: float
    run: str
    message: str


class Log(msgspec.Struct, omit_defaults=True):
    """What one process has logged. Each time is that of the latest such line."""

    runs: set[str] = set()
    """Each of its threads has one."""
    tail: Tail = msgspec.field(default_factory=Tail)
    worked_on: dict[str, float] = {}
    """By session."""
    began: dict[str, float] = {}
    """By session: when a turn began."""
    cancelled: dict[str, float] = {}
    asked: float = 0
    """When it asked for a permission."""
    version: str = ""

    def read(self, path: str, writer: Running | None, inspector: Inspector) -> None:
        try:
            lines = list(_parse(self.tail.read(path).lines))
        except Replaced:
            self.tail = Tail()
            lines = list(_parse(self.tail.read(path).lines))
        if writer and not self.worked_on and not (self.runs and all(line.run in self.runs for line in lines)):
            for offset in inspector.offsets(writer.process.pid, path):
                lines = self._claim(path, offset, writer) + lines
        for line in lines:
            if line.run in self.runs:
                self._note(line)

    def _claim(self, path: str, offset: int, writer: Running) -> list[_Line]:
        """Take the run of the line that ends at this offset. If that is news, returns the lines up to there."""
        with opened(path) as file:
            *lines, rest = os.pread(file, min(offset, CAP), max(0, offset - CAP)).split(b"\n")
            cut = rest or os.fstat(file).st_size < offset
        last = next(_parse(lines[-1:]), None)
        if cut or last is None or last.run in self.runs or last.at < writer.started - _CLOCK_SLACK:
            return []
        self.runs.add(last.run)
        return list(_parse(lines))

    def _note(self, line: _Line) -> None:
        if found := _LOOP.match(line.message):
            self.worked_on[found[1]] = line.at
            if found[2] == "0" or found[1] not in self.began:
                self.began[found[1]] = line.at
        elif (found := _CANCEL.match(line.message)) and found[1] in self.worked_on:
            self.cancelled[found[1]] = line.at
        elif found := _VERSION.match(line.message):
            self.version = found[1]
        elif _ASKING.match(line.message):
            self.asked = line.at

    def forget(self, session: str) -> None:
        for times in (self.worked_on, self.began, self.cancelled):
            times.pop(session, None)


def _parse(lines: Iterable[bytes]) -> Iterator[_Line]:
    for found in filter(None, map(_LINE.match, lines)):
        at, run, message = (part.decode(errors="replace") for part in found.groups())
        yield _Line(datetime.fromisoformat(at).timestamp(), run, message)
