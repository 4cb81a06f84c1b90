"""The trace format: one `Header` line, then one `Entry` a line, in JSON."""

from typing import Any, Literal

from .base import Record

FORMAT = "townwatch-trace"
VERSION = 1

Kind = Literal["tell", "ask", "reply", "error", "dropped", "event", "started", "exited", "crashed", "stopped"]

PRIVATE = frozenset(
    {"text", "excerpt", "body", "sight", "screen", "reading", "env", "command", "resume", "prompt", "output", "until"}
)
"""Fields that may hold pane text or secrets. A trace leaves their values out unless it was asked to keep them."""


class Header(Record, frozen=True):
    format: str
    version: int
    started: float
    """The wall clock at `t` = 0."""


class Entry(Record, frozen=True):
    id: int
    t: float
    kind: Kind
    sender: str
    receiver: str
    cause: int
    """The entry that the sender was acting on. 0 if none."""
    type: str
    data: Any
