"""Which conversation an agent is in, read from the agent's own files.

Agents may share a directory and a HOME, so "the newest transcript" proves nothing. Each finder follows a link from the
process itself: Claude Code's status file, the file that Codex holds open, the id on Gemini CLI's command line.
"""

import contextlib
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import psutil

from ..messages.heartbeat import Conversation
from ..messages.host import Process
from .processes.local import LocalProcesses, identify
from .processes.tables import local_table, start_time

T = TypeVar("T")

_ID = re.compile(r"\w[\w-]*", re.ASCII)
_ROLLOUT = re.compile(r"rollout-.*\.jsonl")
# Seconds within which Gemini CLI begins a chat, after starting and after /clear.
_GEMINI_STARTUP = 60
_GEMINI_CLEAR = 5


@dataclass(frozen=True)
class _Subject:
    process: Process
    cwd: str
    env: Mapping[str, str]
    members: Sequence[psutil.Process]
    """The process and what it wraps, outermost first. Empty once it has died."""

    def directory(self, variable: str, default: str) -> Path:
        return Path(self.cwd, self.env.get(variable) or Path(self.env.get("HOME") or Path.home(), default))


def find_conversation(kind: str, process: Process, cwd: str, env: Mapping[str, str]) -> Conversation | None:
    """The conversation that exactly this process is in. None if that is uncertain, or there is nothing to resume yet.

    Only Claude Code's can be found after a death, so callers keep the last answer that was not None.
    """
    if kind not in _FINDERS:
        return None
    try:
        return _FINDERS[kind](_subject(process, cwd, env))
    except (OSError, ValueError, RuntimeError, psutil.Error):
        return None


def _subject(process: Process, cwd: str, env: Mapping[str, str]) -> _Subject:
    if identify(process.pid) != process:
        return _Subject(process, cwd, env, ())
    root = psutil.Process(process.pid)
    members, session = [root], os.getsid(root.pid)
    # Tools and shared daemons get sessions of their own, and may be other agents.
    for child in LocalProcesses(local_table()).descendants(process):
        with contextlib.suppress(OSError, psutil.Error):
            if os.getsid(child.process.pid) == session:
                members.append(psutil.Process(child.process.pid))
    # A wrapper may have changed either, and an adopted agent never had ours.
    with contextlib.suppress(psutil.Error):
        cwd, own = root.cwd() or cwd, root.environ()
        env = own if "HOME" in own else env
    return _Subject(process, cwd, env, members)


def _records(path: Path, shape: type[T], limit: int = 200) -> Iterator[T]:
    """Those of the first lines of a file that have this shape."""
    if path.is_file():
        with path.open("rb") as file:
            for line in islice(file, limit):
                with contextlib.suppress(msgspec.DecodeError):
                    yield msgspec.json.decode(line, type=shape)


def _header(path: Path, shape: type[T]) -> T | None:
    return next(_records(path, shape, limit=1), None)


def _document(path: Path, shape: type[T]) -> T | None:
    if path.is_file():
        with contextlib.suppress(msgspec.DecodeError):
            return msgspec.json.decode(path.read_bytes(), type=shape)
    return None


class _Entry(msgspec.Struct):
    type: str
    content: Any = None


class _ClaudeStatus(msgspec.Struct, rename="camel"):
    session_id: str
    started_at: float
    proc_start: str = ""


def _claude(subject: _Subject) -> Conversation | None:
    home = subject.directory("CLAUDE_CONFIG_DIR", ".claude")
    status = _claude_status(subject, home / "sessions")
    if status is None or not _ID.fullmatch(status.session_id):
        return None
    for path in home.glob(f"projects/*/{status.session_id}.jsonl"):
        if any(entry.type == "user" for entry in _records(path, _Entry)):
            return Conversation(status.session_id, str(path))
    return None


def _claude_status(subject: _Subject, directory: Path) -> _ClaudeStatus | None:
    for process in [subject.process, *filter(None, (identify(member.pid) for member in subject.members[1:]))]:
        status = _document(directory / f"{process.pid}.json", _ClaudeStatus)
        if status and _wrote(process, status):
            return status
    return None


def _wrote(process: Process, status: _ClaudeStatus) -> bool:
    """SIGKILL leaves the file behind, so it may be that of an earlier owner of the pid, or by now of a later one."""
    if status.proc_start.isdecimal() and ":" in process.born:
        # On Linux both hold the clock tick at which the process began.
        return process.born.endswith(f":{status.proc_start}")
    return identify(process.pid) == process and status.started_at / 1000 >= start_time(psutil.Process(process.pid))


class _CodexThread(msgspec.Struct):
    id: str
    source: Any


class _CodexHeader(msgspec.Struct):
    payload: _CodexThread


def _codex(subject: _Subject) -> Conversation | None:
    for member in subject.members:
        rollouts = [Path(file.path) for file in member.open_files() if _ROLLOUT.fullmatch(Path(file.path).name)]
        # Threads that were left with /new stay open. So do those of sub-agents, whose source is an object.
        for path in sorted(rollouts, key=os.path.getmtime, reverse=True):
            header = _header(path, _CodexHeader)
            if header and isinstance(header.payload.source, str) and _ID.fullmatch(header.payload.id):
                return Conversation(header.payload.id, str(path))
        if rollouts:
            break
    return None


class _GeminiProjects(msgspec.Struct):
    projects: dict[str, str]


class _GeminiHeader(msgspec.Struct, rename="camel"):
    session_id: str
    start_time: datetime


class _GeminiInput(msgspec.Struct, rename="camel"):
    session_id: str
    message: str
    timestamp: datetime


def _gemini(subject: _Subject) -> Conversation | None:
    home = subject.directory("GEMINI_CLI_HOME", "") / ".gemini"
    registry = _document(home / "projects.json", _GeminiProjects)
    if not subject.members or registry is None or subject.cwd not in registry.projects:
        return None
    project = home / "tmp" / registry.projects[subject.cwd]
    since = start_time(subject.members[0])
    session = _gemini_argument(subject)
    if session is None:
        session = _first_chat(subject, project, since)
    if session:
        session = _chats_from(project, session, since)[-1]
    if not session or not _ID.fullmatch(session):
        return None
    for path in sorted(project.glob(f"chats/session-*-{session[:8]}.jsonl"), key=os.path.getmtime, reverse=True):
        header = _header(path, _GeminiHeader)
        if header and header.session_id == session and any(map(_is_gemini_turn, _records(path, _Entry))):
            return Conversation(session, str(path))
    return None


def _gemini_argument(subject: _Subject) -> str | None:
    """What its command line says of the session, which need not be an id: `latest`, a number, a file, nothing."""
    for member in subject.members:
        words = [part for word in member.cmdline() for part in word.split("=", 1)]
        for flag, value in pairwise([*words, ""]):
            if flag in ("--session-id", "--resume", "-r", "--session-file"):
                return value
    return None


def _first_chat(subject: _Subject, project: Path, since: float) -> str | None:
    """Every process begins a chat as it starts. A lone one is its own, unless a neighbour was starting too."""
    begun = _chats_begun(project, since, _GEMINI_STARTUP)
    chat = _only(begun.difference(*(_chats_from(project, each, since)[1:] for each in begun)))
    if chat is None:
        return None
    session = os.getsid(subject.process.pid)
    for other in psutil.process_iter():
        with contextlib.suppress(psutil.Error, OSError):
            if (
                abs(start_time(other) - since) < _GEMINI_STARTUP
                and os.getsid(other.pid) != session
                and any(Path(word).stem == "gemini" for word in other.cmdline()[:3])
                and other.cwd() == subject.cwd
            ):
                return None
    return chat


def _chats_begun(project: Path, since: float, within: float) -> set[str]:
    recent = (path for path in project.glob("chats/session-*.jsonl") if path.stat().st_mtime >= since - 1)
    headers = filter(None, (_header(path, _GeminiHeader) for path in recent))
    return {header.session_id for header in headers if 0 <= header.start_time.timestamp() - since <= within}


def _chats_from(project: Path, first: str, since: float) -> list[str | None]:
    """The chats that a process has been in, by the log of typed lines, which goes on using the id of the first."""
    chats: list[str | None] = [first]
    for typed in _document(project / "logs.json", list[_GeminiInput]) or ():
        if typed.session_id in chats and typed.timestamp.timestamp() >= since:
            if re.match(r"/(clear|new)\b", typed.message):
                chats.append(_only(_chats_begun(project, typed.timestamp.timestamp(), _GEMINI_CLEAR)))
            elif typed.message.strip() in ("/resume", "/chat"):  # What is chosen in that browser is not logged.
                chats.append(None)
    return chats


def _only(chats: set[str]) -> str | None:
    return next(iter(chats)) if len(chats) == 1 else None


def _is_gemini_turn(entry: _Entry) -> bool:
    match entry:
        case _Entry("user", [{"text": str(text)}, *_] | str(text)):
            return not text.startswith(("/", "?", "<session_context>", "<hook_context>"))
        case _:
            return entry.type == "gemini"


_FINDERS: Mapping[str, Callable[[_Subject], Conversation | None]] = {
    "claude": _claude,
    "codex": _codex,
    "gemini": _gemini,
}
