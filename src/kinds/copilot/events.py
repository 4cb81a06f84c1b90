"""The lines of Copilot CLI's `events.jsonl`. Its subagents write to the same file, each line with their id."""

import re
from datetime import datetime
from typing import Any

import msgspec

from ...messages.records import Failure
from ..track import Track, Tracker

_BOOKKEEPING = re.compile(r"(session|assistant|system|model|hook|skill|subagent|permission|mcp|\w*tool\w*|human_\w+)\.")
_ITS_OWN_PROMPT = re.compile(r"autopilot|system|skill-|agent-|schedule-")
_QUESTIONS = ("ask_user", "exit_plan_mode")
_VARIES = re.compile(r"<shellId: \S+")
_FAILURES: dict[str, Failure] = {
    "authentication": "auth-error",
    "rate_limit": "rate-limited",
    "quota": "rate-limited",
    "context_limit": "context-full",
}
# The keys of `Track.notes`. The first two are followed by an id.
_APPROVAL, _SUBAGENT, _LAST_STEP, _AUTOPILOT = "approval ", "subagent ", "last step", "autopilot"


class _Event(msgspec.Struct, rename="camel"):
    type: str
    timestamp: datetime
    data: msgspec.Raw
    id: str = ""
    agent_id: str | None = None


class _Said(msgspec.Struct, rename="camel"):
    content: str
    tool_requests: list[msgspec.Raw] | None = None
    source: str | None = None
    agent_mode: str | None = None


class _Text(msgspec.Struct):
    content: str = ""
    message: str = ""


class _Tool(msgspec.Struct, rename="camel"):
    tool_call_id: str
    tool_name: str = ""
    arguments: Any = None
    result: _Text | None = None
    error: _Text | None = None


class _Permission(msgspec.Struct, rename="camel"):
    request_id: str


class _Usage(msgspec.Struct, rename="camel"):
    input_tokens: int = 0
    """Those read from the cache and written to it are included."""
    output_tokens: int = 0
    cache_read_tokens: int = 0


class _Spent(msgspec.Struct):
    usage: _Usage


class _Error(msgspec.Struct, rename="camel"):
    message: str
    error_type: str = ""
    status_code: int | None = None


class _Outcome(msgspec.Struct):
    success: bool = True
    summary: str = ""


def awaits_approval(track: Track) -> float:
    """Since when, or 0."""
    return min((at for key, at in track.notes.items() if key.startswith(_APPROVAL)), default=0)


def has_subagents(track: Track) -> bool:
    return any(key.startswith(_SUBAGENT) for key in track.notes)


def is_on_autopilot(track: Track) -> bool:
    """It has not yet called its task complete."""
    return _AUTOPILOT in track.notes


def parse(line: bytes, tracker: Tracker) -> bool:
    event = msgspec.json.decode(line, type=_Event)
    tracker.track.has_messages |= event.type == "user.message"
    if tracker.is_ours(event.timestamp):
        _anyones(event, tracker)
        (_subagents if event.agent_id else _its_own)(event, tracker)
    return event.type in ("user.message", "abort") or bool(_BOOKKEEPING.match(event.type))


def _anyones(event: _Event, tracker: Tracker) -> None:
    match event.type:
        case "session.usage_record":
            usage = msgspec.json.decode(event.data, type=_Spent).usage
            spent = usage.input_tokens - usage.cache_read_tokens + usage.output_tokens
            tracker.spend(event.id, spent, cached=usage.cache_read_tokens, aside=bool(event.agent_id))
        case "permission.requested" | "permission.completed":
            key = _APPROVAL + msgspec.json.decode(event.data, type=_Permission).request_id
            _note(tracker.track, key, event, holds=event.type == "permission.requested")
        case "assistant.reasoning":
            tracker.work()


def _subagents(event: _Event, tracker: Tracker) -> None:
    key = f"{_SUBAGENT}{event.agent_id}"
    match event.type:
        case "subagent.started" | "assistant.turn_start":
            _note(tracker.track, key, event, holds=True)
        case "subagent.completed" | "subagent.failed" | "session.error" | "abort":
            _note(tracker.track, key, event, holds=False)
        case "assistant.message":
            tracker.work()
            _note(tracker.track, key, event, holds=bool(msgspec.json.decode(event.data, type=_Said).tool_requests))
        case "tool.execution_start" | "tool.execution_complete":
            tracker.work()


def _its_own(event: _Event, tracker: Tracker) -> None:
    """What it calls a turn is one request to the model, with the tool calls that follow."""
    track = tracker.track
    match event.type:
        case "user.message":
            said = msgspec.json.decode(event.data, type=_Said)
            _note(track, _AUTOPILOT, event, holds=said.agent_mode == "autopilot")
            (tracker.begin if _ITS_OWN_PROMPT.match(said.source or "") else tracker.prompt)()
        case "assistant.turn_start":
            _note(track, _LAST_STEP, event, holds=False)
            tracker.begin()
        case "assistant.message":
            said = msgspec.json.decode(event.data, type=_Said)
            _note(track, _LAST_STEP, event, holds=not said.tool_requests)
            if said.content or not said.tool_requests:
                tracker.reply(said.content)
        case "session.task_complete" if (outcome := msgspec.json.decode(event.data, type=_Outcome)).success:
            _note(track, _LAST_STEP, event, holds=True)
            _note(track, _AUTOPILOT, event, holds=False)
            tracker.reply(outcome.summary)
        case "assistant.turn_end" if track.notes.pop(_LAST_STEP, None):
            tracker.end()
        case "tool.execution_start" | "tool.execution_complete":
            _tool(msgspec.json.decode(event.data, type=_Tool), tracker)
        case "abort" | "session.resume":
            track.notes.clear()
            tracker.interrupt()
        case "session.error":
            error = msgspec.json.decode(event.data, type=_Error)
            tracker.begin()  # It may come before a turn has started, or just after one has ended.
            tracker.fail(error.message, status=error.status_code or 0, known=_FAILURES.get(error.error_type, ""))
        case "session.compaction_complete" if msgspec.json.decode(event.data, type=_Outcome).success:
            tracker.compacted()


def _tool(tool: _Tool, tracker: Tracker) -> None:
    if tool.tool_name:
        arguments = tool.arguments | {"description": ""} if isinstance(tool.arguments, dict) else tool.arguments
        tracker.call(tool.tool_call_id, tool.tool_name, arguments, asks=tool.tool_name in _QUESTIONS)
    else:
        outcome = tool.result or tool.error or _Text()
        tracker.result(tool.tool_call_id, _VARIES.sub("", outcome.content or outcome.message))


def _note(track: Track, key: str, event: _Event, *, holds: bool) -> None:
    if holds:
        track.notes[key] = event.timestamp.timestamp()
    else:
        track.notes.pop(key, None)
