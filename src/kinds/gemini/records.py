"""What Gemini CLI writes about itself."""

import os
import re
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import msgspec

from ...messages.heartbeat import Conversation
from ..files import ID, Entry, first_records, read_document, read_header
from ..subject import Running, Subject

# Seconds within which Gemini CLI begins a chat, after starting and after /clear.
_GEMINI_STARTUP = 60
_GEMINI_CLEAR = 5


class _GeminiProjects(msgspec.Struct):
    projects: dict[str, str]


class _GeminiHeader(msgspec.Struct, rename="camel"):
    session_id: str
    start_time: datetime


class _GeminiInput(msgspec.Struct, rename="camel"):
    session_id: str
    message: str
    timestamp: datetime


def conversation(subject: Subject) -> Conversation | None:
    if not (members := subject.members()):
        return None
    home, cwd = subject.home(members[0]) / ".gemini", subject.cwd(members[0])
    registry = read_document(home / "projects.json", _GeminiProjects)
    if registry is None or cwd not in registry.projects:
        return None
    project = home / "tmp" / registry.projects[cwd]
    since = members[0].started
    session = _gemini_argument(subject)
    if session is None:
        session = _first_chat(subject, members[0], project, since)
    if session:
        session = _chats_from(project, session, since)[-1]
    if not session or not ID.fullmatch(session):
        return None
    for path in sorted(project.glob(f"chats/session-*-{session[:8]}.jsonl"), key=os.path.getmtime, reverse=True):
        header = read_header(path, _GeminiHeader)
        if header and header.session_id == session and any(map(_is_gemini_turn, first_records(path, Entry))):
            return Conversation(session, str(path))
    return None


def _gemini_argument(subject: Subject) -> str | None:
    """What its command line says of the session, which need not be an id: `latest`, a number, a file, nothing."""
    for member in subject.members():
        words = [part for word in member.argv for part in word.split("=", 1)]
        for flag, value in pairwise([*words, ""]):
            if flag in ("--session-id", "--resume", "-r", "--session-file"):
                return value
    return None


def _first_chat(subject: Subject, root: Running, project: Path, since: float) -> str | None:
    """Every process begins a chat as it starts. A lone one is its own, unless a neighbour was starting too."""
    begun = _chats_begun(project, since, _GEMINI_STARTUP)
    chat = _only(begun.difference(*(_chats_from(project, each, since)[1:] for each in begun)))
    if chat is None:
        return None
    for other in subject.inspector.everyone():
        if (
            abs(other.started - since) < _GEMINI_STARTUP
            and other.session != root.session
            and any(Path(word).stem == "gemini" for word in other.argv[:3])
            and subject.inspector.cwd(other.process.pid) == subject.cwd(root)
        ):
            return None
    return chat


def _chats_begun(project: Path, since: float, within: float) -> set[str]:
    recent = (path for path in project.glob("chats/session-*.jsonl") if path.stat().st_mtime >= since - 1)
    headers = filter(None, (read_header(path, _GeminiHeader) for path in recent))
    return {header.session_id for header in headers if 0 <= header.start_time.timestamp() - since <= within}


def _chats_from(project: Path, first: str, since: float) -> list[str | None]:
    """The chats that a process has been in, by the log of typed lines, which goes on using the id of the first."""
    chats: list[str | None] = [first]
    for typed in read_document(project / "logs.json", list[_GeminiInput]) or ():
        if typed.session_id in chats and typed.timestamp.timestamp() >= since:
            if re.match(r"/(clear|new)\b", typed.message):
                chats.append(_only(_chats_begun(project, typed.timestamp.timestamp(), _GEMINI_CLEAR)))
            elif typed.message.strip() in ("/resume", "/chat"):  # What is chosen in that browser is not logged.
                chats.append(None)
    return chats


def _only(chats: set[str]) -> str | None:
    return next(iter(chats)) if len(chats) == 1 else None


def _is_gemini_turn(entry: Entry) -> bool:
    match entry:
        case Entry("user", [{"text": str(text)}, *_] | str(text)):
            return not text.startswith(("/", "?", "<session_context>", "<hook_context>"))
        case _:
            return entry.type == "gemini"
