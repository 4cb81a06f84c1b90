"""The lines of Claude Code's transcripts, its subagents' too."""

import re
from datetime import datetime
from typing import Any

import msgspec

from ...messages.records import Failure, Goal
from ..track import Tracker

_BOOKKEEPING = re.compile(
    r"api-request|(permission-)?mode|atis-latch|file-history|last-prompt|(ai|custom)-title|agent-name|queue-operation"
    r"|tools-used|call-started|declined-call|cost-state|continued-in|summary|progress"
)
# It records as the user's what a person runs with ! or /, although the model is not asked.
_LOCAL = re.compile(r"<command-name>|<local-command-|<bash-(input|stdout|stderr)>|/compact(\s|$)")
_FAILURES: dict[str, Failure] = {
    "rate_limit": "rate-limited",
    "authentication_failed": "auth-error",
    "billing_error": "auth-error",
    "server_error": "api-error",
}
_GOALS: tuple[tuple[str, Goal], ...] = (
    ("Goal still active", "active"),
    ("Goal cleared", ""),
    (r"Goal paused.* · (the goal check (timed out|could not)|the API|usage limit|the request was rate)", "stopped"),
    # This includes its own brake on a goal that gets nowhere, which is not ours to release.
    ("Goal paused", "paused"),
)


class _Typed(msgspec.Struct):
    type: str
    message: msgspec.Raw = msgspec.Raw()


class _Block(msgspec.Struct):
    type: str
    text: str = ""
    id: str = ""
    name: str = ""
    input: dict[str, Any] = {}
    tool_use_id: str = ""
    content: msgspec.Raw = msgspec.Raw()


class _Usage(msgspec.Struct):
    input_tokens: int | None = None
    output_tokens: int | None = None
    cache_creation_input_tokens: int | None = None
    cache_read_input_tokens: int | None = None


class _Message(msgspec.Struct):
    content: str | list[_Block]
    id: str = ""
    model: str = ""
    stop_reason: str | None = None
    usage: _Usage | None = None


class _Limits(msgspec.Struct, rename="camel"):
    resets_at: float | None = None


class _Said(msgspec.Struct, rename="camel"):
    timestamp: datetime
    message: _Message
    uuid: str = ""
    is_sidechain: bool = False
    is_meta: bool = False
    is_compact_summary: bool = False
    is_api_error_message: bool = False
    error: Any = None
    api_error_status: int | None = None
    quota_limits: _Limits | None = None


class _Attached(msgspec.Struct, rename="camel"):
    type: str = ""
    command_mode: Any = None
    met: Any = None


class _Aside(msgspec.Struct, rename="camel"):
    timestamp: datetime
    uuid: str = ""
    subtype: str = ""
    content: Any = None
    pending_background_agent_count: int | None = None
    attachment: _Attached = msgspec.field(default_factory=_Attached)


def parse(line: bytes, tracker: Tracker) -> bool:
    typed = msgspec.json.decode(line, type=_Typed)
    if typed.type in ("user", "assistant"):
        tracker.track.has_messages = True
        said = msgspec.json.decode(line, type=_Said)
        if tracker.is_ours(said.timestamp) and (not said.uuid or tracker.is_new(said.uuid)):
            (_user if typed.type == "user" else _assistant)(said, tracker)
    elif typed.type in ("system", "attachment"):
        aside = msgspec.json.decode(line, type=_Aside)
        if tracker.is_ours(aside.timestamp) and (not aside.uuid or tracker.is_new(aside.uuid)):
            _aside(aside, tracker)
    elif not _BOOKKEEPING.match(typed.type):
        if typed.message:
            raise ValueError("a message of an unknown type")
        return False
    return True


def _blocks(message: _Message) -> list[_Block]:
    return [_Block("text", message.content)] if isinstance(message.content, str) else message.content


def _text(message: _Message) -> str:
    return "\n".join(block.text for block in _blocks(message) if block.type == "text")


def _user(said: _Said, tracker: Tracker) -> None:
    text = _text(said.message)
    results = [block for block in _blocks(said.message) if block.type == "tool_result"]
    if said.is_sidechain and tracker.track.id:
        return
    for block in results:
        tracker.result(block.tool_use_id, block.content or None)
    if text.startswith("[Request interrupted by user"):
        tracker.interrupt()
    elif text.startswith("<task-notification>"):
        tracker.begin()
    elif not (results or said.is_meta or said.is_compact_summary or _LOCAL.match(text)):
        tracker.prompt()
    if tracker.track.in_a_turn:
        tracker.track.notes.clear()
        tracker.track.goal = "active" if tracker.track.goal else ""  # any message takes it up again


def _assistant(said: _Said, tracker: Tracker) -> None:
    message, track = said.message, tracker.track
    if message.usage and message.model != "<synthetic>":
        *spent, cached = (count or 0 for count in msgspec.structs.astuple(message.usage))
        tracker.spend(message.id or said.uuid, sum(spent), cached=cached, aside=said.is_sidechain)
    if said.is_sidechain and track.id:
        tracker.work()
    elif said.is_api_error_message or said.error:
        tracker.begin()  # A command or a hook may have begun the turn, with no record of a prompt.
        status = said.api_error_status or (500 if said.error == "server_error" else 0)
        resets_at = (said.quota_limits and said.quota_limits.resets_at) or 0
        tracker.fail(_text(message), status=status, known=_FAILURES.get(str(said.error), ""), resets_at=resets_at)
    elif message.model != "<synthetic>":  # On resuming, it makes up a reply to a prompt that had none.
        track.notes.clear()
        calls = [block for block in _blocks(message) if block.type == "tool_use"]
        if (text := _text(message)) or not calls:
            tracker.reply(text)
        for call in calls:
            tracker.call(call.id, call.name, {key: each for key, each in call.input.items() if key != "description"})
        if message.stop_reason in ("end_turn", "stop_sequence") and not calls:
            tracker.end()
        elif message.stop_reason == "refusal":
            tracker.fail("The model refused to answer.")


def _aside(aside: _Aside, tracker: Tracker) -> None:
    track = tracker.track
    match aside.subtype or aside.attachment.type:
        case "turn_duration":
            track.notes["subagents"] = aside.pending_background_agent_count or 0
            if track.replied and not track.doubt:
                tracker.end()
        case "compact_boundary":
            tracker.compacted()
        case "queued_command" if aside.attachment.command_mode == "prompt":
            tracker.prompt()
        # While it pursues a goal its status is busy. It rests only when it has to check the goal again later.
        case "informational" if str(aside.content).startswith("Goal "):
            track.notes["goal"] = int("retrying" in str(aside.content))
            track.goal = next((goal for words, goal in _GOALS if re.match(words, str(aside.content))), track.goal)
        case "goal_status":
            track.notes.pop("goal", None)
            track.goal = "" if aside.attachment.met else "active"
