"""The lines of Qwen Code's chat files."""

import math
import re
from datetime import datetime
from typing import Any

import msgspec

from ..retries import forget_failures, request_failed
from ..track import Tracker

_ATTEMPTS = 7
_OWN_REQUEST = re.compile(r"########|^[0-9a-f]+$")
"""In the id of a request of the conversation itself, and not of a subagent, a summary or a suggestion."""
_VARIES = re.compile(r"Process Group PGID: \d+")
_COUNTS_TOKENS = "counts tokens"


class _Function(msgspec.Struct):
    name: str = ""
    id: str = ""
    args: dict[str, Any] = {}
    response: Any = None


class _Part(msgspec.Struct, rename="camel"):
    text: str = ""
    thought: bool = False
    function_call: _Function | None = None
    function_response: _Function | None = None


class _Message(msgspec.Struct):
    parts: list[_Part] = []


class _Event(msgspec.Struct):
    name: str = msgspec.field(name="event.name")
    prompt_id: str = ""
    status_code: int | str | None = None
    error_message: str = ""
    error_type: str | None = None
    input_token_count: int = 0
    output_token_count: int = 0
    cached_content_token_count: int = 0


class _Payload(msgspec.Struct, rename="camel"):
    ui_event: _Event | None = None


class _Outcome(msgspec.Struct):
    status: str = ""


class _Line(msgspec.Struct, rename="camel"):
    uuid: str
    type: str
    timestamp: datetime
    subtype: str = ""
    message: _Message = msgspec.field(default_factory=_Message)
    usage_metadata: Any = None
    system_payload: _Payload | None = None
    tool_call_result: _Outcome | None = None


def parse(line: bytes, tracker: Tracker) -> bool:
    record = msgspec.json.decode(line, type=_Line)
    tracker.track.has_messages |= record.type in ("user", "assistant")
    if tracker.is_ours(record.timestamp):
        match record:
            case _Line(type="user", subtype=subtype):
                forget_failures(tracker)
                # It also speaks to itself: on a schedule, and when work in the background ends.
                (tracker.begin if subtype in ("cron", "notification") else tracker.prompt)()
            case _Line(type="assistant"):
                _response(record, tracker)
            case _Line(type="tool_result"):
                _results(record, tracker)
            case _Line(subtype="chat_compression"):
                tracker.compacted()
            case _Line(system_payload=_Payload(ui_event=_Event() as event)):
                _event(record.uuid, event, tracker)
    return record.type in ("user", "assistant", "tool_result", "system")


def _response(record: _Line, tracker: Tracker) -> None:
    parts, notes = record.message.parts, tracker.track.notes
    forget_failures(tracker)
    tracker.reply("".join(part.text for part in parts if not part.thought))
    calls = [part.function_call for part in parts if part.function_call]
    for call in calls:
        arguments = {key: value for key, value in call.args.items() if key != "description"}
        tracker.call(call.id, call.name, arguments, asks=call.name == "ask_user_question")
    if record.usage_metadata:
        notes[_COUNTS_TOKENS] = 1
    if not calls:
        # A reply that Escape cut short looks like any other, but lacks the count that comes at its end.
        (tracker.interrupt if _COUNTS_TOKENS in notes and not record.usage_metadata else tracker.end)()


def _results(record: _Line, tracker: Tracker) -> None:
    for part in record.message.parts:
        if result := part.function_response:
            tracker.result(result.id, _VARIES.sub("", str(result.response)))
    if record.tool_call_result and record.tool_call_result.status == "cancelled" and not tracker.track.open_calls:
        tracker.interrupt()


def _event(id: str, event: _Event, tracker: Tracker) -> None:
    own = _OWN_REQUEST.search(event.prompt_id)
    match event.name.removeprefix("qwen-code."):
        case "api_response":
            cached = event.cached_content_token_count
            spent = event.input_token_count - cached + event.output_token_count
            tracker.spend(id, spent, cached=cached, aside=not own)
        case "tool_call" if not own:
            tracker.work()
        case "api_error" if own and "Abort" in (event.error_type or ""):
            tracker.begin()
            tracker.interrupt()
        case "api_error" if own:
            status = event.status_code if isinstance(event.status_code, int) else 0
            attempts = math.inf if status == 429 else _ATTEMPTS if status >= 500 else 1
            request_failed(tracker, event.error_message, status, attempts)
