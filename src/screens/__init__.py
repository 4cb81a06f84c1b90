"""Pane text to state. Everything here is a pure function of a screen and a profile."""

from . import field
from .echo import drawn, erasable, holds, letters, split_draft
from .guess import guess_kind
from .profile import Profile
from .progress import advance, answered, steady_digest
from .reader import parting, read
from .redact import excerpt, mask, secrets_in
from .resets import reset_time
from .text import plain, squash

__all__ = [
    "Profile",
    "advance",
    "answered",
    "drawn",
    "erasable",
    "excerpt",
    "field",
    "guess_kind",
    "holds",
    "letters",
    "mask",
    "parting",
    "plain",
    "read",
    "reset_time",
    "secrets_in",
    "split_draft",
    "squash",
    "steady_digest",
]
