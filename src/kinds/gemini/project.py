"""Gemini CLI's files for one directory: the chats, and the log of what was typed there by all of its processes."""

import contextlib
import re
from collections.abc import Iterator
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import msgspec

from ..files import MALFORMED, Unreadable, modified, read_document, read_header
from ..tail import Tail
from .chat import Line

# Seconds within which it begins a chat after /clear, and records a line that was typed.
_CLEARED = 5
_RECORDED = 30
_CLEAR = re.compile(r"/(clear|new)\b")
_NAME = re.compile(r"session-(\d{4}-\d\d-\d\dT\d\d)-(\d\d)-(\w+)\.jsonl")


class Header(msgspec.Struct, rename="camel"):
    session_id: str
    start_time: datetime


class _Typed(msgspec.Struct, rename="camel"):
    session_id: str
    message: str
    timestamp: datetime

    @property
    def at(self) -> float:
        return self.timestamp.timestamp()


class Visit(NamedTuple):
    chat: str | None
    """None if we cannot tell which."""
    since: float


class Project:
    def __init__(self, directory: Path) -> None:
        self.chats, self.log = directory / "chats", directory / "logs.json"

    def files(self, changed_since: float = 0) -> Iterator[Path]:
        return (path for path in self.chats.glob("session-*.jsonl") if modified(path) >= changed_since - 1)

    def begun_at_start(self, since: float, until: float) -> set[str]:
        """The chats that began in this time, and that no /clear accounts for."""
        clears = (each.at for each in self._typed if since - _CLEARED < each.at < until and _CLEAR.match(each.message))
        return self._begun(since, until).difference(*(self._begun(at, at + _CLEARED) for at in clears))

    def headless(self, since: float, until: float) -> set[str]:
        """The first letters of the ids of chats that may have begun in this time, and have lost their header.

        A starting process deletes all empty chats. Their owners go on writing, to a file of the same name.
        """
        found = set()
        for path in self.files(since):
            if name := _NAME.fullmatch(path.name):
                minute = datetime.fromisoformat(f"{name[1]}:{name[2]}Z").timestamp()
                if since - 60 < minute <= until and header(path) is None:
                    found.add(name[3])
        return found

    def last_visit(self, first: Visit, chosen: dict[str, str]) -> Visit:
        """Where a process is now. The log goes on using the id of its first chat. `chosen` keeps costly answers."""
        visit, visited, browsing = first, {first.chat}, False
        for typed in self._typed:
            if typed.at < first.since or typed.session_id not in visited:
                continue
            if _CLEAR.match(typed.message):
                visit, browsing = Visit(only(self._begun(typed.at, typed.at + _CLEARED)), typed.at), False
            elif typed.message.strip() in ("/resume", "/chat"):  # What is chosen in that browser is not logged.
                visit, browsing = Visit(None, typed.at), True
            elif browsing and (found := chosen.get(str(visit.since)) or self._that_took(typed)):
                chosen[str(visit.since)] = found
                visit, browsing = Visit(found, visit.since), False
            visited.add(visit.chat)
        return visit

    @cached_property
    def _typed(self) -> list[_Typed]:
        return read_document(self.log, list[_Typed]) or []

    def _begun(self, since: float, until: float) -> set[str]:
        headers = filter(None, map(header, self.files(since)))
        return {each.session_id for each in headers if since <= each.start_time.timestamp() <= until}

    def _that_took(self, typed: _Typed) -> str | None:
        if typed.message.startswith("/"):
            return None
        headers = (header(path) for path in self.files(typed.at) if _has(path, typed))
        return only({each.session_id for each in headers if each})


def header(path: Path) -> Header | None:
    try:
        return read_header(path, Header)
    except (Unreadable, OSError):  # It may be a stranger's.
        return None


def only(chats: set[str]) -> str | None:
    return next(iter(chats)) if len(chats) == 1 else None


def _has(path: Path, typed: _Typed) -> bool:
    for line in Tail().read(str(path)).lines:
        with contextlib.suppress(*MALFORMED):
            record = msgspec.json.decode(line, type=Line)
            delay = record.timestamp.timestamp() - typed.at if record.timestamp else -1
            if 0 <= delay <= _RECORDED and (record.prompt or "").strip() == typed.message.strip():
                return True
    return False
