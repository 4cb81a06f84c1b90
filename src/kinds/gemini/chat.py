"""The lines of Gemini CLI's chat files. A message is written again in full each time that it changes."""

import re
from datetime import datetime
from typing import Any

import msgspec

from ..track import Tracker

# It records these as the user's, although they ask nothing of the model.
_CONTEXT = re.compile(r"<(session|hook)_context>|I ran the following shell command|Here is the user's editor|System: ")
# Notices with which it ends a turn although the work is not done.
_GAVE_UP = re.compile(
    r"Agent execution stopped|request has been halted|Response (stopped|truncated)|maximum number of turns"
    r"|might exceed the context window"
)
_VARIES = re.compile(r"Process Group PGID: \d+")


class _Tokens(msgspec.Struct):
    input: int
    output: int
    cached: int = 0
    thoughts: int = 0
    tool: int = 0


class _Call(msgspec.Struct):
    id: str
    name: str
    args: dict[str, Any] = {}
    result: Any = None


class Line(msgspec.Struct, rename="camel"):
    id: str = ""
    type: str = ""
    timestamp: datetime | None = None
    content: Any = None
    tokens: _Tokens | None = None
    tool_calls: list[_Call] = []
    session_id: str = ""
    set: dict[str, msgspec.Raw] | None = msgspec.field(default=None, name="$set")
    patch: msgspec.Raw = msgspec.field(default=msgspec.Raw(), name="$patch")
    rewind_to: str | None = msgspec.field(default=None, name="$rewindTo")

    @property
    def prompt(self) -> str | None:
        match self.content if self.type == "user" else None:
            case str(text) | [{"text": str(text)}, *_]:
                return None if _CONTEXT.match(text) else text
        return None


def parse(line: bytes, tracker: Tracker) -> bool:
    record, track = msgspec.json.decode(line, type=Line), tracker.track
    # Compressing a chat writes messages in the user's name too. Only a real one is at once followed by the time.
    if (held := track.notes.pop("prompt", None)) and tracker.is_ours(held):
        if record.set is not None and "messages" not in record.set:
            tracker.prompt()
        else:
            tracker.compacted()
    if not record.type:
        if not (record.session_id or record.set is not None or record.patch or record.rewind_to):
            raise ValueError("neither a message nor a change")
        return True
    track.has_messages |= record.type == "gemini" or record.prompt is not None
    if record.type not in ("user", "gemini", "error", "info", "warning") or not record.timestamp:
        raise ValueError("a message of an unknown type")
    if not tracker.is_ours(record.timestamp):
        return True
    match record:
        case Line(type="user") if record.prompt is not None and tracker.is_new(record.id):
            track.notes["prompt"] = record.timestamp.timestamp()
        case Line(type="gemini", content=str(text)):  # Those that it makes up itself have a list instead.
            _response(record, text, tracker)
        case Line(type="error") if tracker.is_new(record.id):
            status = re.search(r'"code": ?(\d{3})\b', words := str(record.content))
            tracker.fail(words, status=int(status[1]) if status else 0)
        case Line(type="info" | "warning", content=str(text)) if tracker.is_new(record.id):
            _notice(text, tracker)
    return True


def _notice(text: str, tracker: Tracker) -> None:
    if text.startswith("Request cancelled"):
        tracker.interrupt()
    elif _GAVE_UP.search(text):
        tracker.begin()  # The reply before it looked like the end, or the prompt was never recorded.
        tracker.fail(text, known="context-full" if "context window" in text else "api-error")


def _response(record: Line, text: str, tracker: Tracker) -> None:
    if tracker.is_new(record.id):
        tracker.reply(text)
        if text.strip() and not record.tool_calls:
            tracker.end()
    for call in record.tool_calls:
        if tracker.is_new(call.id):
            arguments = {key: value for key, value in call.args.items() if key != "description"}
            tracker.call(call.id, call.name, arguments, asks=call.name == "ask_user")
        if call.result and tracker.is_new(f"result {call.id}"):
            tracker.result(call.id, _VARIES.sub("", str(call.result).replace(call.id, "")))
    if spent := record.tokens:
        tokens = spent.input - spent.cached + spent.output + spent.thoughts + spent.tool
        tracker.spend(record.id, tokens, cached=spent.cached)
