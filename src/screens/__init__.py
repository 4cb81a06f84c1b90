"""Pane text to state. Everything here is a pure function of a screen and a profile."""

from .echo import drawn, holds
from .kinds import guess_kind
from .profile import Profile, load_profiles
from .progress import advance, answered
from .reader import parting, read
from .redact import excerpt, mask
from .resets import reset_time
from .text import plain, squash

__all__ = [
    "Profile",
    "advance",
    "answered",
    "drawn",
    "excerpt",
    "guess_kind",
    "holds",
    "load_profiles",
    "mask",
    "parting",
    "plain",
    "read",
    "reset_time",
    "squash",
]
