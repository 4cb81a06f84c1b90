"""A reply, which is pieces of text or one tool call, in the events of each API."""

import itertools
import json
import time
import uuid
from collections.abc import Iterable
from dataclasses import dataclass, field

CHAT_USAGE = {"prompt_tokens": 1200, "completion_tokens": 40, "total_tokens": 1240}


@dataclass(frozen=True)
class Document:
    value: dict
    status: int = 200
    headers: dict = field(default_factory=dict)


@dataclass(frozen=True)
class Stream:
    events: Iterable[dict | str]


def reply(request, chunks=(), call=None):
    if request.wants_stream:
        events = {"anthropic": anthropic, "openai": openai, "chat": chat, "gemini": gemini}[request.api]
        return Stream(events(chunks, call))
    if request.api == "gemini":
        return Document(gemini_event({"text": "".join(chunks)}, finishReason="STOP"))
    message = {"role": "assistant", "content": "".join(chunks)}
    return Document(chat_event("chat.completion", message=message, finish_reason="stop") | {"usage": CHAT_USAGE})


def new_id(prefix):
    return prefix + uuid.uuid4().hex[:20]


def anthropic(chunks, call):
    yield {
        "type": "message_start",
        "message": {
            "id": new_id("msg_"),
            "type": "message",
            "role": "assistant",
            "model": "mock",
            "content": [],
            "usage": {"input_tokens": 1200, "output_tokens": 1},
        },
    }
    block = {"type": "text", "text": ""}
    deltas = ({"type": "text_delta", "text": c} for c in chunks)
    if call:
        block = {"type": "tool_use", "id": new_id("toolu_"), "name": call[0], "input": {}}
        deltas = [{"type": "input_json_delta", "partial_json": json.dumps(call[1])}]
    yield {"type": "content_block_start", "index": 0, "content_block": block}
    for delta in deltas:
        yield {"type": "content_block_delta", "index": 0, "delta": delta}
    yield {"type": "content_block_stop", "index": 0}
    yield {
        "type": "message_delta",
        "usage": {"output_tokens": 40},
        "delta": {"stop_reason": "tool_use" if call else "end_turn"},
    }
    yield {"type": "message_stop"}


def anthropic_thinking(thoughts):
    start, *answer = anthropic(["Done thinking."], None)
    block = {"type": "thinking", "thinking": "", "signature": ""}
    yield start
    yield {"type": "content_block_start", "index": 0, "content_block": block}
    for thought in thoughts:
        yield {"type": "content_block_delta", "index": 0, "delta": {"type": "thinking_delta", "thinking": thought}}
    yield {"type": "content_block_stop", "index": 0}
    yield from ({**event, "index": 1} if "index" in event else event for event in answer)


def anthropic_writing(chunks):
    start, block, arguments, *end = anthropic([], ("Write", {}))
    yield from (start, block)
    pieces = (json.dumps(chunk)[1:-1] for chunk in chunks)
    for piece in itertools.chain(['{"file_path": "notes.txt", "content": "'], pieces, ['"}']):
        yield {**arguments, "delta": {"type": "input_json_delta", "partial_json": piece}}
    yield from end


def openai(chunks, call):
    response = {"id": new_id("resp_")}
    yield {"type": "response.created", "response": response}
    if call:
        namespace, _, name = call[0].rpartition(".")
        item = {"type": "function_call", "call_id": new_id("call_"), "name": name, "arguments": json.dumps(call[1])}
        item |= {"namespace": namespace} if namespace else {}
    else:
        item, text = {"type": "message", "id": new_id("msg_"), "role": "assistant", "content": []}, ""
        yield {"type": "response.output_item.added", "output_index": 0, "item": item}
        for chunk in chunks:
            text += chunk
            yield {"type": "response.output_text.delta", "item_id": item["id"], "delta": chunk}
        item["content"] = [{"type": "output_text", "text": text}]
    yield {"type": "response.output_item.done", "output_index": 0, "item": item}
    yield {
        "type": "response.completed",
        "response": {**response, "usage": {"input_tokens": 1200, "output_tokens": 40, "total_tokens": 1240}},
    }


def chat_event(kind, **choice):
    choices = [{"index": 0, "finish_reason": None, **choice}]
    return {"id": "chatcmpl-mock", "object": kind, "created": int(time.time()), "model": "mock", "choices": choices}


def chat(chunks, call):
    kind = "chat.completion.chunk"
    yield chat_event(kind, delta={"role": "assistant", "content": ""})
    if call:
        function = {"name": call[0], "arguments": json.dumps(call[1])}
        calls = [{"index": 0, "id": new_id("call_"), "type": "function", "function": function}]
        yield chat_event(kind, delta={"tool_calls": calls})
    for chunk in chunks:
        yield chat_event(kind, delta={"content": chunk})
    yield chat_event(kind, delta={}, finish_reason="tool_calls" if call else "stop") | {"usage": CHAT_USAGE}
    yield "[DONE]"


def gemini_event(part, **extra):
    return {
        "candidates": [{"content": {"role": "model", "parts": [part]}, **extra}],
        "usageMetadata": {"promptTokenCount": 1200, "candidatesTokenCount": 40, "totalTokenCount": 1240},
    }


def gemini(chunks, call):
    for chunk in chunks:
        yield gemini_event({"text": chunk})
    last = {"functionCall": {"name": call[0], "args": call[1]}} if call else {"text": ""}
    yield gemini_event(last, finishReason="STOP")
