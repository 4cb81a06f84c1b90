"""What Codex writes about itself.

A process holds open the rollout of each of its threads, and a lock for one that has no rollout yet. One that uses the
shared daemon holds neither: see `daemon.py`.
"""

import re
import time
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from ...messages.records import Failure, Turn
from ..cursor import Binding, Source
from ..files import modified
from ..reader import Reader
from ..subject import Running
from ..track import Track, Tracker
from . import daemon, goals
from .daemon import held_as
from .threads import LOCKS, Held, held_by, thread_of

__all__ = ["Records", "held_as"]

_GOAL_GOES_ON = 10
"""Seconds. A goal starts its next turn at once, if it does so at all."""
_FAILURES: dict[str, Failure] = {
    "usage_limit_exceeded": "rate-limited",
    "context_window_exceeded": "context-full",
    "unauthorized": "auth-error",
}
_STATUSES = {"server_overloaded": 503, "internal_server_error": 500}
_BOOKKEEPING = ("session_meta", "turn_context", "world_state", "compacted", "inter_agent_communication_metadata")
_VARIES = re.compile(r"(?m)^(?:Chunk ID|Wall time)\b.*")


class _Line(msgspec.Struct):
    timestamp: datetime
    type: str
    payload: msgspec.Raw


class _Usage(msgspec.Struct):
    input_tokens: int
    output_tokens: int
    cached_input_tokens: int = 0


class _Spent(msgspec.Struct):
    usage: _Usage
    response_id: str = ""


class _Item(msgspec.Struct):
    type: str
    id: str | None = None
    role: str = ""
    content: Any = None
    call_id: str | None = None
    name: str = ""
    arguments: Any = None
    input: Any = None
    output: Any = None


class _Part(msgspec.Struct):
    type: Any = None
    status: Any = None


class _Event(msgspec.Struct):
    type: str
    item: _Part | None = None
    goal: _Part | None = None
    turn_attribution: Any = None
    error: Any = None
    rate_limits: dict[str, Any] | None = None


class Records(Reader):
    _elsewhere = False

    def bind(self, members: Sequence[Running]) -> Binding | None:
        for member in members:
            home = self.subject.home(member)
            self.watch(home / LOCKS)
            self.watch(home / time.strftime("sessions/%Y/%m/%d"))
            if (held := held_by(member.process.pid, self.subject.inspector)).locks or held.rollouts:
                self._elsewhere = False
                return Binding(member.process, member.started, self._sources(home, held))
        for member in members:
            if held_for_it := daemon.share_of(member, self.subject):
                self._elsewhere = True
                return Binding(member.process, member.started, self._sources(self.subject.home(member), held_for_it))
        return None

    def _sources(self, home: Path, held: Held) -> list[Source]:
        self.known.notes["home"] = str(home)
        sources, locks = [], dict(held.locks)
        for path in held.rollouts:
            self.watch(path)
            if thread := thread_of(path):
                # Threads that were left with /new stay open. So do those of subagents.
                sources.append(Source(str(path), "" if thread.is_subagent else thread.id, locks.pop(thread.id, 0)))
        if locks:
            opened, empty = max((opened, thread) for thread, opened in locks.items())
            self.watch(home / time.strftime("sessions/%Y/%m/%d", time.localtime(opened)))
            # A subagent too has its lock a moment before its rollout, but only while its parent is in a turn.
            in_a_turn = any(track.in_a_turn for track in self.known.conversations)
            if not in_a_turn and all(modified(source.path) < opened for source in sources if source.id):
                sources.append(Source("", empty, opened))
        return sources

    def parse(self, line: bytes, tracker: Tracker) -> bool:
        record = msgspec.json.decode(line, type=_Line)
        tracker.track.has_messages = True
        if not tracker.is_ours(record.timestamp):
            return True
        match record.type:
            case "event_msg":
                return _event(msgspec.json.decode(record.payload, type=_Event), tracker)
            case "response_item":
                _item(msgspec.json.decode(record.payload, type=_Item), tracker)
            case "token_usage_record":
                spent = msgspec.json.decode(record.payload, type=_Spent)
                tokens = spent.usage.input_tokens - spent.usage.cached_input_tokens + spent.usage.output_tokens
                tracker.spend(
                    spent.response_id or str(record.timestamp), tokens, cached=spent.usage.cached_input_tokens
                )
            case other:
                return other in _BOOKKEEPING
        return True

    def refine(self, turn: Turn, track: Track, *, alive: bool) -> Turn:
        subagents = any(each.in_a_turn for each in self.known.subagents)
        between = turn.state == "ended" and abs(time.time() - turn.at) < _GOAL_GOES_ON
        goal = goals.goal_of(track, Path(self.known.notes.get("home") or self.subject.home(None)))
        goes_on = alive and goal == "active" and (track.in_a_turn or between)
        turn = replace(turn, goal=goal, background=goes_on or (alive and subagents))
        return replace(turn, read_again=goes_on and between, elsewhere=self._elsewhere)


def _event(event: _Event, tracker: Tracker) -> bool:
    notes = tracker.track.notes
    match event.type:
        case "task_started":
            notes.pop("resets_at", None)
            match event.turn_attribution:
                case {"turn_trigger": "goal"}:
                    notes.pop("failed_at", None)
            tracker.begin()
        case "user_message":
            tracker.prompt()
        case "item_completed":
            if event.item and event.item.type == "UserMessage":
                tracker.prompt()
        case "task_complete" if event.error:
            _fail(event.error, tracker)
            notes.setdefault("failed_at", tracker.track.at)  # only the first error can have stopped the goal
        case "task_complete":
            tracker.end()
        case "turn_aborted":
            tracker.interrupt()
        case "thread_goal_updated":
            notes.pop("failed_at", None)
            tracker.track.goal = goals.STATES.get(str(event.goal and event.goal.status), "")
        case "token_count":
            for window in (event.rate_limits or {}).values():
                match window:
                    case {"used_percent": int(used) | float(used), "resets_at": int(resets_at)} if used >= 100:
                        notes["resets_at"] = max(notes.get("resets_at", 0), float(resets_at))
        case other:
            return other == "thread_settings_applied"
    return True


def _fail(error: Any, tracker: Tracker) -> None:
    details = error if isinstance(error, dict) else {"message": error}
    code = str(details.get("codex_error_info"))
    status = re.search(r"'http_status_code': (\d{3})\b", code)
    tracker.fail(
        str(details.get("message") or ""),
        status=int(status[1]) if status else _STATUSES.get(code, 0),
        known=_FAILURES.get(code, ""),
        resets_at=tracker.track.notes.get("resets_at", 0),
    )


def _item(item: _Item, tracker: Tracker) -> None:
    if item.id and not tracker.is_new(item.id):
        return
    if item.type.endswith("_output"):
        if item.call_id:
            output = item.output if isinstance(item.output, str) else _text(item.output)
            tracker.result(item.call_id, _VARIES.sub("", output) or item.output)
    elif item.type.endswith("_call"):
        asks = item.name == "request_user_input"
        tracker.call(item.call_id or "", item.name, item.arguments, item.input, asks=asks)
    elif item.type == "reasoning":
        tracker.work()
    elif item.type == "message" and item.role == "assistant":
        tracker.reply(_text(item.content))


def _text(parts: Any) -> str:
    parts = parts if isinstance(parts, list) else []
    return "\n".join(str(part.get("text") or part.get("image_url") or "") for part in parts if isinstance(part, dict))
