"""Errors, as each API words them."""

import time

from .limits import HOUR, anthropic_headers
from .streams import Document, Stream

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


def failure(api, scenario, reset=None):
    status, kind, code, state, message = ERRORS[scenario]
    reset = reset or int(time.time()) + 2 * HOUR
    if api == "anthropic":
        headers = anthropic_headers("rejected", 1.0, reset) if scenario == "usage" else {}
        return Document({"type": "error", "error": {"type": kind, "message": message}}, status, headers)
    status = 503 if status == 529 else status
    error = {"code": status, "status": state, "message": message}
    if api == "openai":
        error = {"type": code, "code": code, "message": message, "resets_at": reset}
        if scenario == "context":
            return Stream([{"type": "response.failed", "response": {"error": error}}])
    elif api == "chat":
        code = "insufficient_quota" if scenario == "usage" else code
        error = {"type": code, "code": code, "message": message}
    elif scenario == "usage":
        violations = [{"quotaId": "GenerateRequestsPerDay"}]
        error["details"] = [{"@type": "type.googleapis.com/google.rpc.QuotaFailure", "violations": violations}]
    return Document({"error": error}, status)


def final_failure(status, kind, message):
    """An error in any words, which the agent is told not to retry."""
    error = {"type": "error", "error": {"type": kind, "message": message}}
    return Document(error, int(status), {"x-should-retry": "false"})
