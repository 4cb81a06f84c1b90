"""What a screen says about its agent."""

from typing import Literal

from .base import Record

ScreenState = Literal[
    "idle",
    "working",
    "draft",
    "approval",
    "question",
    "startup-dialog",
    "rate-limited",
    "api-error",
    "auth-error",
    "context-full",
    "shell",
    "starting",
    "unknown",
]

ErrorPlace = Literal["", "instead", "below", "later"]
"""Where an error stands in the transcript: instead of a reply, right below one, or later than the end of the turn."""

Caret = Literal["drawn", "shown", "hidden", ""]
"""What marks the keyboard's place: a cell in inverse video, the terminal's cursor (visible or not), or nothing."""


class Spot(Record, frozen=True):
    """Where a program without a profile showed the character that we tried it with."""

    index: int
    caret: Caret
    copies: int
    """How often the screen showed our message before we pasted it."""


class Reading(Record, frozen=True):
    state: ScreenState
    safe_to_type: bool
    why: str = ""
    """The rule that matched, in words. Never pane text."""
    box: str | None = None
    """What the live input box holds, less ghost text. None if there is no box, or a dialog has the keyboard."""
    busy: bool = False
    """A turn is running, so Escape would interrupt it."""
    retrying: bool = False
    """The agent is retrying a failed request by itself."""
    compacting: bool = False
    banner: str = ""
    """The live limit or error message, unwrapped."""
    menu: tuple[str, ...] = ()
    """The labels of a live menu."""
    selected: int | None = None
    wait_entry: int | None = None
    """The entry of a limit menu that only waits."""
    prompts: tuple[str, ...] = ()
    """Messages to the agent that the screen shows as submitted or queued, unwrapped, oldest first."""
    output: tuple[str, ...] = ()
    """The agent's own lines, less status lines, tips, errors, retries, prompts and "interrupted" lines."""
    dialogue: tuple[str, ...] = ()
    """`output` with the submitted prompts in their places, which tells a reply from what came before."""
    interrupted: int = 0
    """How many lines of `output` stand above the last "interrupted" line. An Escape may have rewritten them."""
    tokens: float = 0
    """The tokens that the running turn and its subagents show as spent so far."""
    vetting: bool = False
    """A hook of the user's is running, which may yet reject the last message."""
    rejected: bool = False
    """The transcript ends with a hook's rejection of the last message."""
    transcript: int = 0
    """A hash of all that has been said, errors included."""
    row: int | None = None
    """The row of the screen, counted from 0, on which the rule in `why` decided. None if no one row did."""
    command_mode: bool = False
    """The box would take keys as commands, as in Vim's normal mode."""
    error_place: ErrorPlace = ""
    between_prompts: bool = False
    """It takes no message until its turn is over, but the key that stops a turn reaches it."""
    greeting: bool = False
    """Its start-up banner shows, and no prompt does."""


class Fingerprint(Record, frozen=True):
    """What a pane has shown lately, as hashes: enough to tell new output from old, and from a loop."""

    seen: tuple[int, ...] = ()
    size: int = 0
    """The length of the last output, without its white space."""
    tails: tuple[int, ...] = ()
    """Ever longer ends of the last output, and then all of it. Wrapping it anew changes none of them."""
