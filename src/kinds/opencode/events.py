"""The events of one of OpenCode's sessions. Each holds the whole of a message or of a part, as it is after a change.

A track's notes have the hash and the time of the last message of each role, and flags that say what follows the
assistant's: it made `calls`, one was `refused`, or it is a `summary` after which the agent `replays` the prompt.
"""

import re
import zlib
from typing import Any

import msgspec

from ...messages.records import Failure
from ..track import Track, Tracker

_QUESTIONS = ("question", "plan_exit")
_REFUSED = re.compile(r"The user (rejected permission to use this specific tool call\.|dismissed this question)$")
_FAILURES: dict[str, Failure] = {"ProviderAuthError": "auth-error", "ContextOverflowError": "context-full"}


class _Times(msgspec.Struct):
    """In milliseconds, as all its times are."""

    created: float = 0
    completed: float | None = None
    end: float | None = None


class _Details(msgspec.Struct, rename="camel"):
    message: str = ""
    status_code: int | None = None
    response_headers: dict[str, str] = {}


class _Error(msgspec.Struct):
    name: str
    data: _Details = msgspec.field(default_factory=_Details)


class _Message(msgspec.Struct):
    id: str
    role: str
    time: _Times
    agent: str = ""
    finish: str | None = None
    error: _Error | None = None


class _Cache(msgspec.Struct):
    write: int = 0
    read: int = 0


class _Tokens(msgspec.Struct):
    input: int
    output: int
    reasoning: int = 0
    cache: _Cache = msgspec.field(default_factory=_Cache)


class _Call(msgspec.Struct):
    status: str
    input: dict[str, Any] = {}
    metadata: msgspec.Raw = msgspec.Raw()
    output: str = ""
    error: str = ""


class _Part(msgspec.Struct):
    id: str
    type: str
    message: str = msgspec.field(name="messageID")
    text: str = ""
    synthetic: bool = False
    auto: bool = False
    time: _Times | None = None
    tool: str = ""
    state: _Call | None = None
    tokens: _Tokens | None = None


class _MessageEvent(msgspec.Struct):
    info: _Message


class _PartEvent(msgspec.Struct):
    part: _Part
    time: float


def moved(track: Track) -> float:
    """When something last happened that an open dialog would have held up."""
    return max(track.at, track.notes.get("moved", 0))


def parse(type: str, data: bytes, tracker: Tracker) -> None:
    """Raises `ValueError` if it is malformed."""
    match type.rstrip("0123456789"):
        case "message.updated.":
            _message(msgspec.json.decode(data, type=_MessageEvent).info, tracker)
        case "message.part.updated.":
            event = msgspec.json.decode(data, type=_PartEvent)
            notes, message = tracker.track.notes, _digest(event.part.message)
            # It also rewrites the parts of old messages, and a fork copies them.
            if message == notes.get("user") and tracker.is_ours(event.time / 1000):
                _users_part(event.part, tracker)
            elif message == notes.get("assistant") and tracker.is_ours(event.time / 1000):
                _assistants_part(event.part, event.time / 1000, tracker)


def _message(message: _Message, tracker: Tracker) -> None:
    notes, created = tracker.track.notes, message.time.created / 1000
    if created < max(tracker.track.since, notes.get(f"{message.role} at", 0)):
        return
    if notes.get(message.role) != _digest(message.id):
        notes |= {message.role: _digest(message.id), f"{message.role} at": created}
        if message.role == "assistant":
            notes |= {"summary": int(message.agent == "compaction"), "calls": 0, "refused": 0, "replays": 0}
    if message.time.completed and tracker.is_ours(message.time.completed / 1000):
        _step_ended(message, tracker)


def _step_ended(message: _Message, tracker: Tracker) -> None:
    track, notes = tracker.track, tracker.track.notes
    notes["moved"] = track.latest
    match message.error:
        case _Error(name="MessageAbortedError"):
            tracker.interrupt()
        case _Error(name, details):
            wait = details.response_headers.get("retry-after", "")
            resets_at = track.latest + int(wait) if wait.isdecimal() else 0
            status, known = details.status_code or 0, _FAILURES.get(name, "")
            tracker.fail(details.message or name, status=status, known=known, resets_at=resets_at)
        case None if notes["refused"]:
            tracker.interrupt()
        case None:
            queued = track.prompted > message.time.created / 1000
            # After compacting by itself it writes the last prompt again, or one of its own.
            notes["replays"] = notes["summary"] and notes.get("automatic", 0)
            goes_on = notes["calls"] or queued or notes["replays"]
            if message.finish not in (None, "tool-calls") and not goes_on:
                tracker.end()


def _users_part(part: _Part, tracker: Tracker) -> None:
    if part.type == "compaction":
        tracker.track.notes["automatic"] = int(part.auto)
        tracker.begin()
    elif part.type in ("text", "subtask") and not part.synthetic and tracker.is_new(part.message):
        (tracker.begin if tracker.track.notes.pop("replays", 0) else tracker.prompt)()


def _assistants_part(part: _Part, at: float, tracker: Tracker) -> None:
    track = tracker.track
    match part:
        case _Part(type="step-start"):
            tracker.begin()
        case _Part(type="step-finish", tokens=_Tokens() as tokens):
            spent = tokens.input + tokens.output + tokens.reasoning + tokens.cache.write
            tracker.spend(part.id, spent, cached=tokens.cache.read)
        case _ if not (track.in_a_turn or track.doubt):
            pass  # A command that a person runs with ! is recorded as a tool call.
        case _Part(type="text" | "reasoning", time=_Times(end=float())) if tracker.is_new(part.id):
            if part.type == "text" and not track.notes["summary"]:
                tracker.reply(part.text)
            else:
                tracker.work()
        case _Part(type="tool", state=_Call() as call) if call.status != "pending":
            _tool(part, call, at, tracker)


def _tool(part: _Part, call: _Call, at: float, tracker: Tracker) -> None:
    notes = tracker.track.notes
    notes["calls"] = 1
    if tracker.is_new(part.id):
        tracker.call(part.id, part.tool, call.input | {"description": ""}, asks=part.tool in _QUESTIONS)
    if call.status != "running" and tracker.is_new(f"result of {part.id}"):
        tracker.result(part.id, call.output or call.error)
        notes["refused"] = notes["refused"] or int(bool(_REFUSED.match(call.error)))
    if call.status != "running" or call.metadata:
        notes["moved"] = at


def _digest(id: str) -> int:
    return zlib.crc32(id.encode())
