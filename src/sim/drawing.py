"""What the simulated agents draw."""

import textwrap
from collections.abc import Sequence
from functools import lru_cache

from ..messages.host import Screen

RULE = "─" * 60
LIMIT_MENU = ("Upgrade your plan", "Stop and wait for limit to reset")
APPROVAL = (
    RULE,
    " Bash command",
    " rm -rf build",
    " Do you want to proceed?",
    " ❯ 1. Yes",
    "   2. No",
    " esc to cancel",
)
BLANK = Screen("", cursor=(0, 0))
WIZARD = Screen("\n   Welcome to the new set-up\n\n   [ Begin ]   [ Later ]\n", cursor=(0, 0))


@lru_cache
def message(text: str) -> tuple[str, ...]:
    return tuple(textwrap.wrap(text, 58, initial_indent="❯ ", subsequent_indent="  "))


def limit_menu(selected: int) -> tuple[str, ...]:
    entries = (f" {' ❯'[n == selected]} {n + 1}. {entry}" for n, entry in enumerate(LIMIT_MENU))
    return (RULE, " What do you want to do?", *entries, " Enter to confirm · Esc to cancel")


def input_box(status: str, queue: Sequence[str], box: str) -> tuple[str, ...]:
    """The foot of Claude Code's screen."""
    queued = (row for text in queue[-2:] for row in (*message(text), "  ⎿  Queued"))
    footer = "  esc to interrupt" if status else "  ? for shortcuts"
    return (*filter(None, [status]), *queued, RULE, *(message(box) or ("❯ ",)), RULE, footer)


def by_lines(transcript: Sequence[str], box: str, *, asking: bool) -> Screen:
    rows = [*(row[2:] for row in transcript), "Remove build? [Y/n] " if asking else f"> {box}"]
    return Screen("\n".join(rows), cursor=(len(rows[-1]), len(rows) - 1))


def unknown_program(transcript: Sequence[str], box: str, *, asking: bool) -> Screen:
    """A full-screen agent that no profile describes. Nothing in its dialog's words gives that away."""
    rows = [*(f"   {row[2:]}" for row in transcript), "", " ┃"]
    if asking:
        return Screen(
            "\n".join([*rows, " ┃ rm -rf build", " ┃", " ┃  Go ahead    Hold on", " acme 0.3"]), cursor=(0, 0)
        )
    rows += (f" ┃ {box[at : at + 56]}" for at in range(0, len(box) + 1, 56))
    return Screen("\n".join([*rows, " ┃", " acme 0.3"]), cursor=(len(rows[-1]), len(rows) - 1), columns=59)
