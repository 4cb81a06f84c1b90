"""What pi writes about itself. It overwrites its arguments, so we know them only if we started it."""

import re
import shlex
import shutil
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

import msgspec

from ...messages.records import Turn
from ...policy.resume import CHOSEN
from ..cursor import Binding
from ..files import ID, read_header
from ..folder import FolderReader
from ..neighbours import agent_among
from ..retries import forget_failures, request_failed, while_retrying
from ..subject import Running
from ..track import Track, Tracker

_ATTEMPTS = 4
_RETRIED = re.compile(
    r"(?i)overloaded|provider.?returned.?error|rate.?limit|too many requests|429|50[0234]|service.?unavailable"
    r"|(server|internal|network|connection|websocket).?(error|refused|lost|closed)|other side closed|fetch failed"
    r"|upstream.?connect|reset before headers|socket hang up|ended without|timed? ?out|terminated|retry delay"
)
_STATUS = re.compile(r"[45]\d\d\b")
_BOOKKEEPING = {
    *("session", "session_info", "model_change", "thinking_level_change"),
    *("branch_summary", "label", "custom", "custom_message"),
}
_PINNED = "townwatch_"


class _Usage(msgspec.Struct, rename="camel"):
    input: int
    output: int
    cache_write: int = 0
    cache_read: int = 0


class _Part(msgspec.Struct):
    type: str
    text: str = ""
    id: str = ""
    name: str = ""
    arguments: Any = None


class _Message(msgspec.Struct, rename="camel"):
    role: str
    content: str | list[_Part] = ""
    stop_reason: str = ""
    error_message: str = ""
    tool_call_id: str = ""
    usage: _Usage | None = None

    @property
    def parts(self) -> list[_Part]:
        return [_Part("text", self.content)] if isinstance(self.content, str) else self.content

    @property
    def text(self) -> str:
        return "".join(part.text for part in self.parts)


class _Line(msgspec.Struct):
    type: str
    timestamp: datetime
    id: str = ""
    message: _Message | None = None


class Records(FolderReader):
    def bind(self, members: Sequence[Running]) -> Binding | None:
        if members:
            agent = agent_among(self.subject, members)
            env = self.subject.inspector.environ(agent.process.pid)
            # A shell leaves the path of the program that it starts in `_`.
            paths = env.get("_", ""), shutil.which("pi", path=env.get("PATH", "")) or ""
            self.subject.version([agent._replace(argv=paths)])
        return super().bind(members)

    def folder(self, agent: Running) -> Path:
        env, cwd, flags = self.subject.inspector.environ(agent.process.pid), self.subject.cwd(agent), self._flags(agent)
        if chosen := flags.get("--session-dir") or env.get("PI_CODING_AGENT_SESSION_DIR"):
            return Path(cwd, re.sub(r"^~", lambda _: env.get("HOME", "~"), chosen))
        if _is_path(session := flags.get("--session", "")):
            return Path(cwd, session).parent
        return self.subject.home(agent) / "sessions" / "-{}--".format(re.sub(r"[/\\:]", "-", cwd))

    def named(self, agent: Running) -> Path | None:
        if _is_path(session := self._flags(agent).get("--session", "")):
            return Path(self.subject.cwd(agent), session)
        found = list(self.folder(agent).glob(f"*_{session}*.jsonl")) if ID.fullmatch(session) else []
        return found[0] if len(found) == 1 else None

    def _flags(self, agent: Running) -> dict[str, str]:
        return dict(pairwise(shlex.split(self.subject.inspector.environ(agent.process.pid).get(CHOSEN, ""))))

    def began(self, agent: Running, path: Path) -> float:
        header = None if path.name.startswith(_PINNED) else read_header(path, _Line)
        return header.timestamp.timestamp() if header else 0

    def id_of(self, path: Path) -> str:
        return str(path)

    def may_have_left(self, agent: Running, own: Path, unexplained: Sequence[Path]) -> bool:
        """Neither /new nor /resume leaves a trace. A file that we named is another launch's."""
        return any(not path.name.startswith(_PINNED) for path in unexplained)

    def parse(self, line: bytes, tracker: Tracker) -> bool:
        record = msgspec.json.decode(line, type=_Line)
        tracker.track.has_messages |= record.message is not None
        if tracker.is_ours(record.timestamp):
            match record:
                case _Line(type="compaction"):
                    tracker.compacted()
                case _Line(message=_Message(role="user")):
                    forget_failures(tracker)
                    tracker.prompt()
                case _Line(message=_Message(role="assistant") as message):
                    _response(record.id, message, tracker)
                case _Line(message=_Message(role="toolResult") as message):
                    tracker.result(message.tool_call_id, message.text)
        return record.type in ("message", "compaction") or record.type in _BOOKKEEPING

    def refine(self, turn: Turn, track: Track, *, alive: bool) -> Turn:
        return super().refine(while_retrying(turn, track, alive=alive), track, alive=alive)


def _response(id: str, message: _Message, tracker: Tracker) -> None:
    if spent := message.usage:
        tracker.spend(id, spent.input + spent.output + spent.cache_write, cached=spent.cache_read)
    if message.stop_reason == "error":
        words = message.error_message
        status = _STATUS.match(words)
        request_failed(tracker, words, int(status[0]) if status else 0, _ATTEMPTS if _RETRIED.search(words) else 1)
        return
    forget_failures(tracker)
    if message.stop_reason == "aborted":
        tracker.begin()
        tracker.interrupt()
        return
    if message.stop_reason not in ("stop", "toolUse", "length"):
        raise ValueError("a reply that stopped for an unknown reason")
    tracker.reply(message.text)
    calls = [part for part in message.parts if part.type == "toolCall"]
    for call in calls:
        tracker.call(call.id, call.name, call.arguments)
    if calls:
        return
    if message.stop_reason == "length":
        tracker.fail("The reply was cut off at the model's most output tokens", known="api-error")
    else:
        tracker.end()


def _is_path(session: str) -> bool:
    return "/" in session or session.endswith(".jsonl")
