"""What Gemini CLI writes about itself.

Its chat is the one that its command line names, or the one that began as it started. The project's log of typed
lines then shows where it went from there.
"""

import time
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import msgspec
from msgspec.structs import replace

from ...messages.records import Turn
from ...screens import guess_kind
from ..cursor import Binding, Source
from ..files import ID, Unreadable, read_document
from ..reader import Reader, still_running
from ..subject import Running
from ..track import Track, Tracker
from . import chat
from .project import Project, Visit, header, only

_STARTUP = 60
"""Seconds within which it begins a chat after starting."""
_SETTLED = 0.5
"""Seconds. A reply is written without its tool calls first, and then looks like the end of the turn."""


class _Projects(msgspec.Struct):
    projects: dict[str, str]


class Records(Reader):
    def bind(self, members: Sequence[Running]) -> Binding | None:
        if not members or not (project := self._project(agent := self._agent(members))):
            return None
        named = _named(members)
        if not (first := self._first_chat(agent, project) if named is None else named):
            if agent.process == self.known.writer:
                raise Unreadable("several chats began as it started, and nothing says which is its own")
            return None
        session, since = project.last_visit(Visit(first, agent.started), self.known.notes)
        if session is None:
            for path in project.files():  # The next message may go to any of them.
                self.watch(path)
            raise Unreadable("it went to another chat, and nothing says which until its next message")
        if not ID.fullmatch(session):
            return None
        sources = []
        for path in project.chats.glob(f"session-*-{session[:8]}.jsonl"):  # While it resumes, there are two.
            self.watch(path)
            if (found := header(path)) is None or found.session_id == session:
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

    def _project(self, agent: Running) -> Project | None:
        home = self.subject.home(agent) / ".gemini"
        self.watch(home / "projects.json")
        registry = read_document(home / "projects.json", _Projects)
        if registry is None or not (name := registry.projects.get(self.subject.cwd(agent))):
            return None
        project = Project(home / "tmp" / name)
        self.watch(project.chats)
        self.watch(project.log)
        return project

    def _first_chat(self, agent: Running, project: Project) -> str | None:
        """Each process begins a chat as it starts. A lone one is its own, if no neighbour was starting just then."""
        notes, key = self.known.notes, f"{agent.process.pid} {agent.process.born}"
        seen, until = {notes[key]} if key in notes else set(), agent.started + _STARTUP
        if project.headless(agent.started, until) - {id[:8] for id in seen}:
            return None
        if f"{key} sure" not in notes:
            neighbours = self._neighbours(agent)
            earlier = [started for started in neighbours if started <= agent.started]
            if earlier and not seen and len(project.begun_at_start(min(earlier), agent.started)) < len(earlier):
                return None
            until = min([until, *(started for started in neighbours if started > agent.started)])
            if not (first := only(seen | project.begun_at_start(agent.started, until))):
                return None
            notes[key] = first
            if time.time() > until:
                notes[f"{key} sure"] = first
        return notes[key]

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
        if header(Path(track.path)) is None:
            turn = replace(turn, conversation=None)  # It cannot load such a chat.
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
