"""What Gemini CLI writes about itself.

Its chat is the one that its command line names, or the one that began as it started. The project's log of typed
lines then shows where it went from there.
"""

import contextlib
import re
import time
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from ...messages.records import Turn
from ...screens import guess_kind
from ..cursor import Binding, Source
from ..files import ID, MALFORMED, Unreadable, modified, read_document, read_header
from ..reader import Reader, still_running
from ..subject import Running
from ..tail import Tail
from ..track import Track, Tracker
from . import chat

# Seconds within which it begins a chat after starting and after /clear, and records a line that was typed.
_STARTUP = 60
_CLEAR = 5
_RECORDED = 30
_CLEARS = re.compile(r"/(clear|new)\b")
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

    @property
    def at(self) -> float:
        return self.timestamp.timestamp()


class _Visit(NamedTuple):
    chat: str | None
    """None if we cannot tell which."""
    since: float


class _Project:
    """The chats of one directory, and the log of what was typed there by all of its processes."""

    def __init__(self, directory: Path) -> None:
        self.chats, self.log = directory / "chats", directory / "logs.json"

    @cached_property
    def typed(self) -> list[_Typed]:
        return read_document(self.log, list[_Typed]) or []

    def headers(self, changed_since: float, pattern: str = "*") -> Iterator[tuple[Path, _Header]]:
        for path in self.chats.glob(f"session-{pattern}.jsonl"):
            with contextlib.suppress(Unreadable):  # It may be a stranger's.
                if modified(path) >= changed_since - 1 and (header := read_header(path, _Header)):
                    yield path, header

    def begun(self, since: float, within: float) -> set[str]:
        headers = (header for _, header in self.headers(since))
        return {header.session_id for header in headers if 0 <= header.start_time.timestamp() - since <= within}

    def begun_at_start(self, since: float, until: float) -> set[str]:
        """Those that no /clear accounts for."""
        clears = (
            typed.at for typed in self.typed if since - _CLEAR < typed.at < until and _CLEARS.match(typed.message)
        )
        return self.begun(since, until - since).difference(*(self.begun(at, _CLEAR) for at in clears))

    def last_visit(self, first: _Visit, chosen: dict[str, str]) -> _Visit:
        """Where a process is now. The log goes on using the id of its first chat. `chosen` remembers costly answers."""
        visit, visited, browsing = first, {first.chat}, False
        for typed in self.typed:
            if typed.at < first.since or typed.session_id not in visited:
                continue
            if _CLEARS.match(typed.message):
                visit, browsing = _Visit(_only(self.begun(typed.at, _CLEAR)), typed.at), False
            elif typed.message.strip() in ("/resume", "/chat"):  # What is chosen in that browser is not logged.
                visit, browsing = _Visit(None, typed.at), True
            elif browsing and (found := chosen.get(str(visit.since)) or self._that_took(typed)):
                chosen[str(visit.since)] = found
                visit, browsing = _Visit(found, visit.since), False
            visited.add(visit.chat)
        return visit

    def _that_took(self, typed: _Typed) -> str | None:
        if typed.message.startswith("/"):
            return None
        return _only({header.session_id for path, header in self.headers(typed.at) if _has(path, typed)})


class Records(Reader):
    def bind(self, members: Sequence[Running]) -> Binding | None:
        if not members or not (project := self._project(agent := self._agent(members))):
            return None
        named = _named(members)
        if not (first := self._first_chat(agent, project) if named is None else named):
            if agent.process == self.known.writer:
                raise Unreadable("two chats began as it started, and nothing says which is its own")
            return None
        session, since = project.last_visit(_Visit(first, agent.started), self.known.notes)
        if session is None:
            for path, _ in project.headers(0):  # The next message may go to any of them.
                self.watch(path)
            raise Unreadable("it went to another chat, and nothing says which until its next message")
        if not ID.fullmatch(session):
            return None
        sources = []
        for path in project.chats.glob(f"session-*-{session[:8]}.jsonl"):  # While it resumes, there are two.
            self.watch(path)
            if (header := read_header(path, _Header)) and header.session_id == session:
                sources.append(Source(str(path), session))
        if not sources:
            return None
        return Binding(agent.process, since, [*sources, *self.subagents_in(project.chats / session)], visit=session)

    def _agent(self, members: Sequence[Running]) -> Running:
        """It starts itself again as a child, and a wrapper may have another environment and directory."""
        by_command: dict[tuple[str, ...], Running] = {}
        for member in members:
            if guess_kind({"it": self.subject.profile}, member.argv) == "it":
                by_command.setdefault(member.argv, member)  # A child that has yet to become a tool is a copy.
        return [members[0], *by_command.values()][-1]

    def _project(self, agent: Running) -> _Project | None:
        home = self.subject.home(agent) / ".gemini"
        self.watch(home / "projects.json")
        registry = read_document(home / "projects.json", _Projects)
        if registry is None or not (name := registry.projects.get(self.subject.cwd(agent))):
            return None
        project = _Project(home / "tmp" / name)
        self.watch(project.chats)
        self.watch(project.log)
        return project

    def _first_chat(self, agent: Running, project: _Project) -> str | None:
        """Each process begins a chat as it starts. A lone one is its own, if no neighbour was starting just then."""
        key = f"{agent.process.pid} {agent.process.born}"
        if key in self.known.notes:
            return self.known.notes[key]
        neighbours = self._neighbours(agent)
        earlier = [started for started in neighbours if started <= agent.started]
        if earlier and len(project.begun_at_start(min(earlier), agent.started)) < len(earlier):
            return None
        until = min([agent.started + _STARTUP, *(started for started in neighbours if started > agent.started)])
        first = _only(project.begun_at_start(agent.started, until))
        if first and time.time() > until:
            self.known.notes[key] = first
        return first

    def _neighbours(self, agent: Running) -> list[float]:
        """When the others in its directory started, if that was at about the same time."""
        inspector, cwd = self.subject.inspector, self.subject.cwd(agent)
        others = (
            other
            for other in inspector.everyone()
            if abs(other.started - agent.started) < _STARTUP
            and other.session != agent.session
            and any(Path(word).stem == "gemini" for word in other.argv[:3])
            and inspector.cwd(other.process.pid) == cwd
        )
        sessions: dict[int, list[Running]] = {}
        for other in sorted(others, key=lambda other: other.started):
            sessions.setdefault(other.session, []).append(other)
        return [self._agent(members).started for members in sessions.values()]

    def parse(self, line: bytes, tracker: Tracker) -> bool:
        return chat.parse(line, tracker)

    def refine(self, turn: Turn, track: Track, *, alive: bool) -> Turn:
        if alive and turn.state == "ended" and abs(time.time() - turn.at) < _SETTLED:
            return replace(still_running(turn), read_again=True)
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
    for line in Tail().read(str(path)).lines:
        with contextlib.suppress(*MALFORMED):
            record = msgspec.json.decode(line, type=chat.Line)
            delay = record.timestamp.timestamp() - typed.at if record.timestamp else -1
            if 0 <= delay <= _RECORDED and (record.prompt or "").strip() == typed.message.strip():
                return True
    return False


def _only(chats: set[str]) -> str | None:
    return next(iter(chats)) if len(chats) == 1 else None
