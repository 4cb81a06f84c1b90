"""What an agent asked, in the same terms for all four APIs."""

import json
import re
from dataclasses import dataclass

APIS = {"/messages": "anthropic", "/responses": "openai", "/chat/completions": "chat"}
"""Any other path is Gemini's."""


@dataclass(frozen=True)
class Request:
    api: str
    raw: str
    texts: list[str]
    """What the user's side has said since the model last spoke."""
    tool_result: bool
    """It only brings back a tool's output."""
    tools: set[str | None]
    """The names of the tools on offer. Gemini's come in groups that have none."""
    text_only: bool
    """The agent never offers tools, and runs commands that it finds in code blocks."""
    wants_json: bool
    wants_stream: bool

    @property
    def prompt(self):
        return "\n".join(self.texts)


def parse(path, raw):
    api = next((name for part, name in APIS.items() if part in path), "gemini")
    body = json.loads(raw)
    formats = str([body.get(key) for key in ("output_config", "text", "generationConfig", "response_format")])
    return Request(
        api,
        raw,
        *_newest_input(body),
        tools={tool.get("function", tool).get("name") for tool in body.get("tools") or []},
        text_only=body.get("model") == "mock-text",
        wants_json=bool(re.search("json_schema|application/json", formats)),
        wants_stream=bool(body.get("stream")) if api == "chat" else not path.endswith(":generateContent"),
    )


def _newest_input(body):
    texts, result = [], False
    for item in reversed(body.get("messages") or body.get("input") or body.get("contents") or []):
        kind = item.get("type", "")
        if item.get("role") in ("assistant", "model") or kind.endswith("_call"):
            break
        result |= kind.endswith("_call_output") or item.get("role") == "tool"
        parts = item.get("content") or item.get("parts") or []
        for part in reversed([{"text": parts}] if isinstance(parts, str) else parts):
            result |= part.get("type") == "tool_result" or "functionResponse" in part
            if part.get("text") and (item.get("role") == "user" or "HEALTH CHECK" in part["text"]):
                # Copilot CLI puts the time before each prompt.
                texts.insert(0, re.sub(r"^<current_datetime>.*\s*", "", part["text"]))
    # After a refused tool, its result arrives together with the person's next prompt.
    return texts, result and all(text.lstrip().startswith("<") for text in texts)
