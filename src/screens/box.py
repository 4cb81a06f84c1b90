"""The live input box: the last input mark, provided that nothing but a footer lies below it."""

import re
from typing import NamedTuple

from ..messages.host import Screen
from .profile import Profile
from .text import FRAME, RULE, indent, is_faint, unwrap

_FOOTER_ROWS = 10
_SCROLL_ARROW = re.compile(r"(?<=\S) +[↑↓]$")


class Box(NamedTuple):
    top: int
    """The row at which the transcript ends."""
    text: str
    surround: list[str]
    """The rows of its header and its footer."""
    rows: range
    """Those that hold its text."""


def find_box(profile: Profile, rows: list[str], styled: str) -> Box | None:
    for at in reversed(range(len(rows))):
        if mark := profile.input.match(rows[at]):
            column = mark.end()
            break
        if at and profile.scrolled.match(rows[at - 1]):
            column = indent(rows[at])
            break
    else:
        return None
    top = _opening_rule(profile, rows, at)
    end = _end(profile, rows, at, column, opened=top is not None)
    closed = end < len(rows) and bool(RULE.match(rows[end]))
    footer = [row for row in rows[end + closed :] if row]
    if len(footer) > _FOOTER_ROWS or not all(_is_footer(profile, row) for row in footer):
        return None

    inside = [_SCROLL_ARROW.sub("", row) for row in (rows[at][column:], *rows[at + 1 : end])]
    if rows[at].lstrip().startswith("│"):
        inside = [row.strip("│ ") for row in inside]
    text = unwrap(inside)
    placeholder = bool(profile.ghost.fullmatch(text))
    # A mark with nothing of the agent's around it may be a shell's prompt, or a menu's pointer.
    if top is None and not (placeholder or (closed and not text) or any(map(profile.footer.search, footer))):
        return None
    if top is None and profile.dialog.search(text):
        return None
    if placeholder or (text and _all_faint(styled, rows, at, end, column)):
        text = ""
    surround = footer if top is None else rows[top + 1 : at] + footer
    return Box(at if top is None else top, text, surround, range(at, end))


def cursor_in(profile: Profile, screen: Screen, box: Box) -> bool:
    hidden = profile.cursor == "shown" and not screen.cursor_shown
    return bool(screen.cursor and screen.cursor[1] in box.rows and not hidden)


def cursor_strayed(profile: Profile, screen: Screen, rows: list[str], box: Box) -> bool:
    """Whether the cursor says that the box does not have the keyboard. One that was never placed says nothing."""
    if not profile.cursor or not screen.cursor or cursor_in(profile, screen, box):
        return False
    if profile.cursor == "shown" and not screen.cursor_shown:
        return True
    column, row = screen.cursor
    left_behind = row >= len(rows) or (row == len(rows) - 1 and column >= len(rows[-1])) or (column, row) == (0, 0)
    return not left_behind


def _opening_rule(profile: Profile, rows: list[str], at: int) -> int | None:
    for above in reversed(range(max(at - 6, 0), at)):
        if RULE.match(rows[above]):
            return above
        if rows[above] and not profile.header.search(rows[above]):
            break
    return None


def _end(profile: Profile, rows: list[str], at: int, column: int, *, opened: bool) -> int:
    """The first row below the text: the closing rule, or failing that the footer."""
    below = range(at + 1, len(rows))
    if opened and (rule := next((row for row in below if RULE.match(rows[row])), None)):
        return rule
    for row in below:
        if rows[row] and (indent(rows[row]) < max(column, 2) or profile.footer.search(rows[row])):
            return row
    return len(rows)


def _is_footer(profile: Profile, row: str) -> bool:
    """A person's own status line can say anything, but it is indented, has no frame, and asks nothing."""
    if profile.shell.match(row) or profile.dialog.search(row):
        return False
    if profile.footer.search(row):
        return True
    return row[0] == " " and row.lstrip()[0] not in FRAME + "❯›" and not profile.asks.search(row)


def _all_faint(styled: str, rows: list[str], at: int, end: int, column: int) -> bool:
    return "\x1b" in styled and all(
        is_faint(styled, row=row, column=column if row == at else 0) for row in range(at, end) if rows[row]
    )
