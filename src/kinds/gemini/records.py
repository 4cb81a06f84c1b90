"""What Gemini CLI writes about itself.

Its chat is the one that its command line names, or the only one that began as it started. The project's log of typed
lines then shows where it went from there.
"""

import contextlib
import re
import time
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from ...messages.records import Turn
from ...screens import guess_kind
from ..files import ID, MALFORMED, Unreadable, modified, read_document, read_header
from ..reader import Binding, Reader, Source, running
from ..subject import Running
from ..tail import Tail
from ..track import Track, Tracker
from . import chat

# Seconds within which it begins a chat after starting and after /clear, and records a line that was typed.
_STARTUP = 60
_CLEAR = 5
_RECORDED = 30
_SETTLED = 0.5
"""Seconds. A reply is written without its tool calls first, and then looks like the end of the turn."""


class _Projects(msgspec.Struct):
    projects: dict[str, str]


class _Header(msgspec.Struct, rename="camel"):
    session_id: str
    start_time: datetime


class _Typed(msgspec.Struct, frozen=True, rename="camel"):
    session_id: str
    message: str
    timestamp: datetime


class _Stay(NamedTuple):
    chat: str | None
    """None if we cannot tell which."""
    since: float


class _Project:
    def __init__(self, directory: Path) -> None:
        self.chats, self.log = directory / "chats", directory / "logs.json"
        self._chosen: dict[_Typed, str] = {}

    def headers(self, changed_since: float, pattern: str = "*") -> Iterator[tuple[Path, _Header]]:
        for path in self.chats.glob(f"session-{pattern}.jsonl"):
            with contextlib.suppress(Unreadable):  # It may be a stranger's.
                if modified(path) >= changed_since - 1 and (header := read_header(path, _Header)):
                    yield path, header

    def begun(self, since: float, within: float) -> set[str]:
        headers = (header for _, header in self.headers(since))
        return {header.session_id for header in headers if 0 <= header.start_time.timestamp() - since <= within}

    def stays(self, first: str, since: float) -> list[_Stay]:
        """The chats that a process has been in. The log goes on using the id of the first."""
        stays, browsing = [_Stay(first, since)], False
        for typed in read_document(self.log, list[_Typed]) or ():
            if (at := typed.timestamp.timestamp()) < since or all(typed.session_id != stay.chat for stay in stays):
                continue
            if re.match(r"/(clear|new)\b", typed.message):
                stays, browsing = [*stays, _Stay(_only(self.begun(at, _CLEAR)), at)], False
            elif typed.message.strip() in ("/resume", "/chat"):  # What is chosen in that browser is not logged.
                stays, browsing = [*stays, _Stay(None, at)], True
            elif browsing and not typed.message.startswith("/") and (chosen := self._that_took(typed)):
                stays[-1], browsing = _Stay(chosen, stays[-1].since), False
        return stays

    def _that_took(self, typed: _Typed) -> str | None:
        if typed not in self._chosen:
            headers = self.headers(typed.timestamp.timestamp())
            if found := _only({header.session_id for path, header in headers if _has(path, typed)}):
                self._chosen[typed] = found
        return self._chosen.get(typed)


class Records(Reader):
    _project: _Project | None = None
    _first: tuple[int, str] | None = None
    _version = ""

    def bind(self, members: Sequence[Running]) -> Binding | None:
        if not members:
            return None
        # It starts itself again as a child, and a wrapper may have another environment and directory.
        kinds = {"it": self.subject.profile}
        own = [member for member in members if guess_kind(kinds, member.argv) == "it"] or members[:1]
        agent = own[-1]
        home, cwd = self.subject.home(agent) / ".gemini", self.subject.cwd(agent)
        self.watch(home / "projects.json")
        registry = read_document(home / "projects.json", _Projects)
        if registry is None or cwd not in registry.projects:
            return None
        project = _Project(home / "tmp" / registry.projects[cwd])
        self._project = project = self._project if self._project and self._project.log == project.log else project
        self.watch(project.chats)
        self.watch(project.log)
        first = _named(members)
        if not (first := self._first_chat(agent, project) if first is None else first):
            return None
        session, since = project.stays(first, agent.started)[-1]
        if session is None:
            for path, _ in project.headers(0):  # The next message may go to any of them.
                self.watch(path)
            raise Unreadable("it went to another chat, and nothing says which until its next message")
        if not ID.fullmatch(session):
            return None
        paths = [path for path, header in project.headers(0, f"*-{session[:8]}") if header.session_id == session]
        if not paths:
            for path in project.chats.glob(f"session-*-{session[:8]}.jsonl"):
                self.watch(path)
                read_header(path, _Header)  # It is this process's, so its faults count.
            return None
        self._version = self._version or self.subject.version(own)
        sources = [Source(str(max(paths, key=modified)), session), *self.subagents_in(project.chats / session)]
        return Binding(f"{agent.process.pid} {agent.process.born} {session}", since, sources)

    def _first_chat(self, agent: Running, project: _Project) -> str | None:
        """Every process begins a chat as it starts. A lone one is its own, unless a neighbour was starting too."""
        if self._first and self._first[0] == agent.process.pid:
            return self._first[1]
        begun = project.begun(agent.started, _STARTUP)
        later = {stay.chat for each in begun for stay in project.stays(each, agent.started)[1:] if stay.chat != each}
        if (first := _only({each for each in begun if each not in later})) is None:
            return None
        for other in self.subject.inspector.everyone():
            if (
                abs(other.started - agent.started) < _STARTUP
                and other.session != agent.session
                and any(Path(word).stem == "gemini" for word in other.argv[:3])
                and self.subject.inspector.cwd(other.process.pid) == self.subject.cwd(agent)
            ):
                return None
        if time.time() - agent.started > _STARTUP:
            self._first = agent.process.pid, first
        return first

    def parse(self, line: bytes, tracker: Tracker) -> bool:
        return chat.parse(line, tracker)

    def refine(self, turn: Turn, track: Track, *, alive: bool) -> Turn:
        turn = replace(turn, version=self._version)
        if alive and turn.state == "ended" and abs(time.time() - turn.at) < _SETTLED:
            return replace(running(turn), read_again=True)
        return turn


def _named(members: Sequence[Running]) -> str | None:
    """What its command line says of the session, which need not be an id: `latest`, a number, a file, nothing."""
    for member in members:
        words = [part for word in member.argv for part in word.split("=", 1)]
        for flag, value in pairwise([*words, ""]):
            if flag in ("--session-id", "--resume", "-r", "--session-file"):
                return value
    return None


def _has(path: Path, typed: _Typed) -> bool:
    for line in Tail().read(str(path)):
        with contextlib.suppress(*MALFORMED):
            record = msgspec.json.decode(line if isinstance(line, bytes) else b"{}", type=chat.Line)
            delay = (record.timestamp - typed.timestamp).total_seconds() if record.timestamp else -1
            if 0 <= delay <= _RECORDED and (record.prompt or "").strip() == typed.message.strip():
                return True
    return False


def _only(chats: set[str]) -> str | None:
    return next(iter(chats)) if len(chats) == 1 else None
