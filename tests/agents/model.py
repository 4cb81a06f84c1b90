"""A scripted stand-in for the streaming APIs of Anthropic, OpenAI and Gemini: `model.py PORT DIRECTORY`.

An agent's base URL is http://127.0.0.1:PORT/CHANNEL. Its requests are appended to CHANNEL.jsonl in the directory, and
answered by the scenario in CHANNEL.script, or by the one after `mock:` at the end of the prompt.

    ok               a short reply (the default); a health check is answered with ALIVE
    say TEXT         replies with TEXT
    answer TEXT      the same, for a one-shot command, which offers no tools
    slow SECONDS     streams four words a second
    hang, stall      sends nothing, or a few words, until the script is changed
    lose TEXT        never answers one request, and from then on is `say TEXT`
    tool COMMAND     asks to run a shell command
    menu             asks a multiple-choice question (Codex shows it only after /plan)
    call NAME JSON   calls any tool
    429, usage, 529, 500, 401, context   fails in that way (529 is a 503 for Codex and Gemini)
"""

import contextlib
import json
import re
import sys
import time
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

PROSE = "Step {n}: reading {a} and checking its callers in {b} first."
MENU = {
    "question": "Which database should the cache use?",
    "header": "Database",
    "options": [
        {"label": "SQLite", "description": "One file, no server"},
        {"label": "Postgres", "description": "Shared between machines"},
    ],
}
# scenario: HTTP status, Anthropic type, OpenAI code, Gemini status, message
ERRORS = {
    "429": (
        429,
        "rate_limit_error",
        "rate_limit_exceeded",
        "RESOURCE_EXHAUSTED",
        "This request would exceed your rate limit. Please try again later.",
    ),
    "usage": (
        429,
        "rate_limit_error",
        "usage_limit_reached",
        "RESOURCE_EXHAUSTED",
        "You have exhausted your usage limit.",
    ),
    "529": (529, "overloaded_error", "server_is_overloaded", "UNAVAILABLE", "Overloaded"),
    "500": (500, "api_error", "server_error", "INTERNAL", "Internal server error"),
    "401": (401, "authentication_error", "invalid_api_key", "UNAUTHENTICATED", "Invalid API key"),
    "context": (
        400,
        "invalid_request_error",
        "context_length_exceeded",
        "INVALID_ARGUMENT",
        "prompt is too long: 1250000 tokens > 1000000 maximum",
    ),
}


def new_id(prefix):
    return prefix + uuid.uuid4().hex[:20]


def newest_input(body):
    """Return (user texts since the model last spoke, whether it is just a tool result)."""
    texts, result = [], False
    for item in reversed(body.get("messages") or body.get("input") or body.get("contents") or []):
        kind = item.get("type", "")
        if item.get("role") in ("assistant", "model") or kind.endswith("_call"):
            break
        result |= kind.endswith("_call_output")
        parts = item.get("content") or item.get("parts") or []
        for part in reversed([{"text": parts}] if isinstance(parts, str) else parts):
            result |= part.get("type") == "tool_result" or "functionResponse" in part
            if part.get("text") and (item.get("role") == "user" or "HEALTH CHECK" in part["text"]):
                texts.insert(0, part["text"])
    # After a refused tool, its result arrives together with the person's next prompt.
    return texts, result and all(text.lstrip().startswith("<") for text in texts)


def tool_call(api, scenario, command):
    if scenario == "call":
        name, _, arguments = command.partition(" ")
        return name, json.loads(arguments)
    if scenario == "menu":
        name, extra = {
            "anthropic": ("AskUserQuestion", {"multiSelect": False}),
            "openai": ("request_user_input", {"id": "db"}),
            "gemini": ("ask_user", {"type": "choice"}),
        }[api]
        return name, {"questions": [{**MENU, **extra}]}
    if api == "openai":
        return "exec_command", {
            "cmd": command,
            "yield_time_ms": 30000,
            "sandbox_permissions": "require_escalated",
            "justification": "May I run this command?",
        }
    return (
        "Bash" if api == "anthropic" else "run_shell_command",
        {"command": command, "description": "Run the project command"},
    )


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


def openai(chunks, call):
    response = {"id": new_id("resp_")}
    yield {"type": "response.created", "response": response}
    if call:
        item = {"type": "function_call", "call_id": new_id("call_"), "name": call[0], "arguments": json.dumps(call[1])}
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


def gemini_event(part, **extra):
    return {
        "candidates": [{"content": {"role": "model", "parts": [part]}, **extra}],
        "usageMetadata": {"promptTokenCount": 1200, "candidatesTokenCount": 40, "totalTokenCount": 1240},
    }


def gemini(chunks, call):
    for chunk in [] if call else chunks:
        yield gemini_event({"text": chunk})
    last = {"functionCall": {"name": call[0], "args": call[1]}} if call else {"text": ""}
    yield gemini_event(last, finishReason="STOP")


def trickle(seconds):
    words = PROSE.split()
    for count in range(int(seconds * 4)):
        sentence, index = divmod(count, len(words))
        # The text must vary: Gemini CLI takes a repeated sentence for a loop.
        word = words[index].format(n=sentence + 1, a=new_id("fn_"), b=new_id("mod_"))
        yield word + ("\n\n" if index == len(words) - 1 else " ")
        time.sleep(0.25)


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *args):
        pass

    def send_json(self, value, status=200, headers=()):
        data = json.dumps(value).encode()
        self.send_response(status)
        for header in headers:
            self.send_header(*header)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    def send_events(self, events):
        self.send_response(200)
        self.send_header("Content-Type", "text/event-stream")
        self.end_headers()
        for event in events:
            name = f"event: {event['type']}\n" if "type" in event else ""
            self.wfile.write(f"{name}data: {json.dumps(event)}\n\n".encode())

    def send_failure(self, api, scenario):
        status, kind, code, state, message = ERRORS[scenario]
        reset = int(time.time()) + 7200
        if api == "anthropic":
            limit = {"status": "rejected", "reset": reset, "representative-claim": "five_hour"}
            headers = [(f"anthropic-ratelimit-unified-{k}", v) for k, v in limit.items() if scenario == "usage"]
            return self.send_json({"type": "error", "error": {"type": kind, "message": message}}, status, headers)
        status = 503 if status == 529 else status
        error = {"code": status, "status": state, "message": message}
        if api == "openai":
            error = {"type": code, "code": code, "message": message, "resets_at": reset}
            if scenario == "context":
                return self.send_events([{"type": "response.failed", "response": {"error": error}}])
        elif scenario == "usage":
            error["details"] = [
                {
                    "@type": "type.googleapis.com/google.rpc.QuotaFailure",
                    "violations": [{"quotaId": "GenerateRequestsPerDay"}],
                }
            ]
        return self.send_json({"error": error}, status)

    def script(self):
        path = self.channel.with_suffix(".script")
        return path.read_text() if path.exists() else "ok"

    def record(self, **request):
        # Unbuffered, so that each line is one write.
        with self.channel.with_suffix(".jsonl").open("ab", buffering=0) as log:
            log.write(json.dumps(request).encode() + b"\n")

    def wait_for_change(self, script):
        while self.script() == script:
            time.sleep(0.2)

    def stall(self, script):
        yield from trickle(6)
        self.wait_for_change(script)

    def do_GET(self):
        self.send_json({"data": [], "models": []})

    def do_POST(self):
        self.channel = self.server.directory / self.path.split("/")[1]
        with contextlib.suppress(ConnectionError):  # The agent was interrupted.
            self.answer(self.path.split("?")[0], self.rfile.read(int(self.headers["Content-Length"])).decode())

    def answer(self, path, raw):
        if path.endswith(("count_tokens", "countTokens")):
            return self.send_json({"input_tokens": 1200, "totalTokens": 1200})
        api = "anthropic" if path.endswith("/messages") else "openai" if "/responses" in path else "gemini"
        body, script = json.loads(raw), self.script()
        texts, tool_result = newest_input(body)
        prompt = "\n".join(texts)
        inline = re.findall(r"mock:(.+)", texts[-1] if texts else "")  # Cancelled prompts are sent again too.
        scenario, _, argument = (inline[-1] if inline else script).partition(" ")
        # Side requests (titles, routing, summaries) want JSON or offer no tools. They never stall or fail.
        formats = str([body.get(key) for key in ("output_config", "text", "generationConfig")])
        wants_json = re.search("json_schema|application/json", formats)
        side = wants_json or (api != "openai" and not body.get("tools") and scenario != "answer")
        if not side and scenario == "lose":
            self.channel.with_suffix(".script").write_text(f"say {argument}")
        if not side:
            self.record(prompt=prompt, tool_result=tool_result, scenario=scenario, body=raw)
        if scenario in ERRORS and not side:
            return self.send_failure(api, scenario)

        call, chunks = None, ["Done. I updated the parser and all 12 tests pass."]
        if wants_json:
            routing = {"complexity_reasoning": "mock", "complexity_score": 80}
            chunks = [json.dumps(routing if api == "gemini" else {"title": "Fix the parser"})]
        elif side:
            chunks = ["Fix the parser"]
        elif scenario in ("say", "answer"):
            chunks = [argument]
        elif scenario in ("tool", "menu", "call") and not tool_result:
            call = tool_call(api, scenario, argument or "touch approved.txt")
        elif scenario == "slow":
            chunks = trickle(float(argument or 30))
        elif scenario == "stall":
            chunks = self.stall(script)
        elif scenario == "hang":
            self.wait_for_change(script)
        elif scenario == "lose":
            return self.rfile.read()  # until the agent hangs up
        elif "HEALTH CHECK" in prompt:
            chunks = [(re.findall(r"ALIVE(?:[- ]\w*\d\w*)?", prompt) or ["ALIVE"])[-1]]
        if path.endswith(":generateContent"):
            return self.send_json(gemini_event({"text": "".join(chunks)}, finishReason="STOP"))
        return self.send_events({"anthropic": anthropic, "openai": openai, "gemini": gemini}[api](chunks, call))


if __name__ == "__main__":
    server = ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Handler)
    server.directory = Path(sys.argv[2])
    print("listening", flush=True)
    server.serve_forever()
