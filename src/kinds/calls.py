"""A tool call as a person would name it."""

import contextlib
from collections.abc import Sequence

import msgspec


def call_in_words(what: Sequence[object]) -> str:
    """`what` is the tool's name, and then its arguments, which may be JSON in a string."""
    name, *rest = what
    arguments = next(filter(None, rest), "")
    if isinstance(arguments, str | msgspec.Raw):
        with contextlib.suppress(msgspec.DecodeError):
            arguments = msgspec.json.decode(arguments)
    if isinstance(arguments, dict):
        arguments = arguments.get("command") or arguments.get("cmd") or arguments
    words = arguments if isinstance(arguments, str) else msgspec.json.encode(arguments).decode()
    return f"{name}: {words}" if arguments else str(name)
