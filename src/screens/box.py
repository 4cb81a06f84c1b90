"""The live input box: the last input mark, provided that nothing but a footer lies below it."""

import re
from typing import NamedTuple

from ..messages.host import Screen
from .profile import Profile
from .text import FRAME, RULE, drawn_carets, has_colours, indent, is_faint, squash, tints, unwrap

_FOOTER_ROWS = 14
_SCROLL_ARROW = re.compile(r"(?<=\S) +[↑↓]$")
_COMPLETION = re.compile(r" +(?:❯ )?/\S+ {2,}\S")
_COMMAND = re.compile(r" *(?:❯ )?/[\w:-]+(?: |$)")
_HINTED = re.compile(r"(/[\w-]+) [\[<].*[\]>]")
"""A command, and behind the cursor the arguments that it can take."""
_POINTED = re.compile(r" *[❯›] (?!\d+[.)] )\S")


class Box(NamedTuple):
    top: int
    """The row at which the transcript ends."""
    text: str
    surround: dict[int, str]
    """The agent's own rows of its header and its footer, by their numbers."""
    rows: range
    """Those that hold its text."""
    placeholder: str = ""
    foreign: range = range(0)
    """The rows of the user's own status line."""
    flat: bool = False
    """It is drawn for a screen reader."""


def find_marked_box(profile: Profile, rows: list[str], screen: Screen) -> Box | None:
    if box := _over_completions(profile, rows, screen):
        return box
    box = _flat_box(profile, rows) or _drawn_box(profile, rows, screen)
    return box._replace(top=_above_completions(rows, box.top)) if box and box.text.startswith("/") else box


def _drawn_box(profile: Profile, rows: list[str], screen: Screen) -> Box | None:
    for at in reversed(range(len(rows))):
        if mark := profile.input.match(rows[at]):
            column = mark.end()
            break
        if profile.shell_input.match(rows[at]) and _opening_rule(profile, rows, at) is not None:
            column = indent(rows[at])  # its mark counts as a draft, which would make a command of our message
            break
        if at and profile.scrolled.match(rows[at - 1]):
            column = indent(rows[at])
            break
    else:
        return None
    top = _opening_rule(profile, rows, at)
    end = _end(profile, rows, at, column, opened=top is not None)
    closed = end < len(rows) and bool(RULE.match(rows[end]))
    foreign = _status_line(profile, rows, end + 1) if closed and top is not None else range(end + closed, end + closed)
    footer = {row: rows[row] for row in range(foreign.stop, len(rows)) if rows[row]}
    if len(footer) > _FOOTER_ROWS or not all(is_footer(profile, row) for row in footer.values()):
        return None

    inside = [_SCROLL_ARROW.sub("", row) for row in (rows[at][column:], *rows[at + 1 : end])]
    if rows[at].lstrip().startswith("│"):
        inside = [row.strip("│ ") for row in inside]
    text = unwrap(inside)
    if (hinted := _HINTED.fullmatch(text)) and screen.cursor == (column + len(hinted[1]), at):
        text = hinted[1]
    ghost = bool(profile.ghost.fullmatch(text))
    if top is None:
        # A mark with nothing of the agent's around it may be a shell's prompt, a menu's pointer or an old message.
        own = ghost or (closed and not text) or any(map(profile.footer.search, footer.values()))
        if not own or profile.dialog.search(text) or profile.panel.search(rows[-1]):
            return None
    top = None if top is None else _above_header(profile, rows, top)
    header = {} if top is None else {row: rows[row] for row in range(top + 1, at) if rows[row].strip(FRAME)}
    box = Box(at if top is None else top, text, header | footer, range(at, end), foreign=foreign)
    if text and (ghost or _is_suggestion(profile, screen, rows, box, column)):
        return box._replace(text="", placeholder=text)
    return box._replace(text=" ") if not text and _follows_blanks(screen, rows, box) else box


def _follows_blanks(screen: Screen, rows: list[str], box: Box) -> bool:
    """Only the cursor shows that somebody has typed spaces or empty lines."""
    column, row = screen.cursor or (0, 0)
    start = len(rows[box.rows[0]]) + 1
    return row in box.rows and start + (row == box.rows[0]) <= column < screen.columns - 1


def _flat_box(profile: Profile, rows: list[str]) -> Box | None:
    """For a screen reader, an agent draws no frame, and puts its footer above its mark."""
    at = next((at for at in reversed(range(len(rows))) if profile.flat_input.match(rows[at])), None)
    if at is None or any(profile.shell.match(row) or profile.dialog.search(row) for row in rows[at + 1 :]):
        return None
    for top in reversed(range(max(at - _FOOTER_ROWS // 2, 0), at)):
        if profile.flat_footer.match(rows[top]):
            text = unwrap([profile.flat_input.sub("", rows[at], 1), *rows[at + 1 :]])
            surround = {row: rows[row] for row in range(top, at)}
            ghost = text if profile.ghost.fullmatch(text) else ""
            return Box(top, "" if ghost else text, surround, range(at, len(rows)), ghost, flat=True)
        if profile.flat_input.match(rows[top][:1]) or profile.shell.match(rows[top]) or RULE.match(rows[top]):
            break
    return None


def _status_line(profile: Profile, rows: list[str], first: int) -> range:
    """The user's rows lie between the box and the last row of the agent's footer, for which a low pane has no room."""
    end = first
    while end < len(rows) and (not rows[end] or profile.status_line.match(rows[end])):
        end += 1
    if (own := next((at for at in reversed(range(first, end)) if profile.footer.search(rows[at])), None)) is not None:
        return range(first, own)
    # With no footer to vouch for them, they could be a dialog's, or name a mode.
    return range(first, end if end - first == 1 and not _takes_keys(profile, rows[first]) else first)


def _takes_keys(profile: Profile, row: str) -> bool:
    tests = (profile.dialog, profile.asks, profile.panel, profile.other_mode, profile.elsewhere)
    return any(test.search(row) for test in tests)


def _above_completions(rows: list[str], top: int) -> int:
    """The list that completes a command touches the box. It looks like a menu, but the box keeps the keyboard."""
    for at in reversed(range(top)):
        if not rows[at] or (indent(rows[at]) < 2 and not _POINTED.match(rows[at])):
            break
        if _POINTED.match(rows[at]):
            top = at
            break
    while top and _COMPLETION.match(rows[top - 1]):
        top -= 1
    return top


def _over_completions(profile: Profile, rows: list[str], screen: Screen) -> Box | None:
    """A box whose list of completions hangs below it, in the footer's place. Only the cursor tells that from a menu."""
    if not screen.cursor or len(below := rows[screen.cursor[1] + 1 :]) < 2 or not RULE.match(below[0]):
        return None
    listed = [row for row in below[1:] if row]
    if not listed or not _COMMAND.match(listed[0]) or not all(indent(row) or _COMMAND.match(row) for row in listed):
        return None
    end = screen.cursor[1] + 2
    box = _drawn_box(profile, rows[:end], screen)
    is_typing = box and box.text.startswith("/") and cursor_in(profile, screen, box)
    return box._replace(foreign=range(end, len(rows))) if box and is_typing else None


def _is_suggestion(profile: Profile, screen: Screen, rows: list[str], box: Box, column: int) -> bool:
    """Dim text is no draft. Other text must stand behind the cursor, and be grey or in a box that is called empty."""
    at = box.rows[0]
    if "\x1b" in screen.text and all(
        is_faint(screen.text, row=row, column=column if row == at else 0) for row in box.rows if rows[row]
    ):
        return True
    if screen.cursor != (column, at) and (at, column) not in drawn_carets(screen.text):
        return False
    if not has_colours(screen.text):
        return any(map(profile.empty_hint.search, box.surround.values()))
    behind = tints(screen.text.split("\n"), at)[len(squash(rows[at][:column])) + 1 :]
    return profile.grey_ghost and set(behind) == {"grey"}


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


def _above_header(profile: Profile, rows: list[str], top: int) -> int:
    """A box that has rules of its own has its header above them, below one more rule."""
    upper = _opening_rule(profile, rows, top)
    return upper if upper is not None and rows[upper].startswith("─") and any(rows[upper + 1 : top]) else top


def _end(profile: Profile, rows: list[str], at: int, column: int, *, opened: bool) -> int:
    """The first row below the text: the closing rule, or failing that the footer."""
    below = range(at + 1, len(rows))
    if opened and (rule := next((row for row in below if RULE.match(rows[row])), None)):
        return rule
    for row in below:
        if rows[row] and (indent(rows[row]) < max(column, 2) or profile.footer.search(rows[row])):
            return row
    return len(rows)


def is_footer(profile: Profile, row: str) -> bool:
    """A person's own status line can say anything, but it is indented, has no frame, and asks nothing."""
    if profile.shell.match(row) or profile.dialog.search(row):
        return False
    if profile.footer.search(row):
        return True
    return row[0] == " " and row.lstrip()[0] not in FRAME + "❯›" and not profile.asks.search(row)
