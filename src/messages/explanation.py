"""All the evidence on one agent at one moment, masked: what `explain` shows and saves, and `classify` reads."""

from typing import Literal

from .base import Record
from .host import Screen
from .records import Turn
from .screen import ScreenState
from .sight import Signal


class Explanation(Record, frozen=True, kw_only=True):
    explanation: Literal[1]
    """The version of this format."""
    name: str
    kind: str
    state: ScreenState
    safe_to_type: bool
    why: str
    rule: str
    """How the signals were weighed."""
    row: str
    """The row of the screen on which its signal rests."""
    colours: str = ""
    """That row with tags for its style, if it has any."""
    box: str = ""
    """The text in its input box, as a profile's `ghost` sees it."""
    signals: tuple[Signal, ...]
    version: str
    """The agent's. Empty if neither its records nor its package say."""
    tested: tuple[str, ...]
    one_shot: bool
    turn: Turn | None
    screen: Screen
