"""An agent's state as part of a sentence."""

_PHRASES = {
    "approval": "is waiting for an approval",
    "question": "is waiting for an answer",
    "startup-dialog": "is at a start-up dialog",
    "auth-error": "is logged out",
    "api-error": "has met an API error",
    "rate-limited": "is at a usage limit",
    "context-full": "has a full context",
    "draft": "has an unsent draft",
    "shell": "has lost its keyboard to a shell",
    "looping": "is in a loop",
    "unknown": "is in an unknown state",
}


def predicate(state: str) -> str:
    """What follows "it"."""
    return _PHRASES.get(state, f"is {state}")
