"""Programs without an input box, which print line after line. Only the last lines are live."""

import re

from msgspec.structs import replace

from ..messages.host import Screen
from ..messages.screen import Reading
from .dialogs import find_menu, read_dialog
from .field import begins_at_caret, draft_at_caret
from .profile import Profile
from .text import FRAME, NARROWEST, RULE, indent, is_faint, unwrap, was_wrapped
from .transcript import failure

_FINISHED = re.compile(r"(?i)(?:[.!)}\]]|\d ?[ap]m|\d[hms]|/login|UTC)$")
_FOOT = re.compile(r" *[╰└╚┗+][-─━═=]{3,}[╯┘╝┛+]")
_QUESTION = re.compile(r"[?？](?: ?[(\[].{0,40}[)\]])?:?$|(?:(?:\S+ +){2}\S+|[)\]]) ?:$")
_HINT = re.compile(r"(?i)(?:^|  |· )(?:enter|esc(?:ape)?|tab|ctrl\+\w|[↑↓⇆←→/]+)(?:/\S+)? (?:to )?\w")
_CHOOSES = re.compile(r"(?i)(?:^|  |· )(?:enter (?:to )?(?:con|sel|cho|acc|app|tog)|esc (?:to )?(?:dismiss|reject))")
_LIVE = 8
"""Rows at the foot of the screen in which a banner or a box is looked for."""


def read_lines(profile: Profile, rows: list[str], screen: Screen) -> Reading:
    rows = [row.removesuffix("^R") for row in rows]  # the kernel's echo of our asking for the unfinished line
    at, typed = _boxed_input(profile, rows) or _input_line(profile, rows, screen.cursor)
    if typed and (sign := profile.sign.match(rows[at])) and _is_placeholder(screen, rows, at, sign.end()):
        typed = ""
    typed = typed or draft_at_caret(screen)
    own = (row for row in rows[:at] if not profile.noise.match(row) and not profile.interrupted.match(row))
    output = tuple(line for row in own if (line := row.strip(FRAME)))
    reading = _state(profile, rows, rows[:at], typed)
    if reading.safe_to_type and at == len(rows) and _asks_at_cursor(rows, screen):
        reading = read_dialog(profile, rows[-2:], limit="", top=max(len(rows) - 2, 0))
    return replace(reading, output=output, dialogue=output)


def _is_placeholder(screen: Screen, rows: list[str], row: int, index: int) -> bool:
    """Dim text, or text that stands apart from a caret: a draft would begin at the caret, or end there."""
    apart = rows[row][index : index + 1] == " " and begins_at_caret(screen, row, index)
    return apart or is_faint(screen.text, row=row, column=index)


def _asks_at_cursor(rows: list[str], screen: Screen) -> bool:
    """Whatever its words, a question at which the cursor waits, on its row or just below, wants an answer."""
    if not screen.cursor or not (last := rows[-1]):
        return False
    column, row = screen.cursor
    if (column, row) == (0, len(rows)):
        aside = len(rows) > 1 and last.lstrip().startswith(("(", "["))
        return rows[-1 - aside].endswith(("?", "？"))
    leaves_room = column > len(last) and " " in last.strip() and (last[-1].isalnum() or last[-1] in ")]")
    return (
        row == len(rows) - 1
        and column >= len(last)
        and bool(_QUESTION.search(last) or (leaves_room and screen.cursor_shown))
    )


def last_banner(profile: Profile, rows: list[str], *, but: int = 0) -> str:
    """The banner that `rows` end in, `but` for that many rows of something else."""
    width = max(map(len, rows), default=0)
    rows = [row for row in rows if row.strip(FRAME + "❯›>")][-_LIVE:]
    end = len(rows)
    for at in reversed(range(len(rows))):
        if at + 1 < len(rows) and not _follows_on(profile, rows[at], rows[at + 1], width):
            end = at + 1
        if profile.reply.match(rows[at]) or len(rows) - end > but:
            break
        mark = profile.error.match(rows[at]) or profile.result.match(rows[at])
        text = unwrap(row.strip(FRAME) for row in [rows[at][mark.end() if mark else 0 :], *rows[at + 1 : end]])
        if profile.banner.match(text) and (mark or not _is_quoted(profile, rows[: at + 1])):
            return text
    return ""


def _follows_on(profile: Profile, upper: str, lower: str, width: int) -> bool:
    """With no marks to go by, a row belongs to a banner if it is its wrapping, or says more about it."""
    return bool(profile.advice.search(lower)) or (was_wrapped(upper, lower, width) and not _FINISHED.search(upper))


def _is_quoted(profile: Profile, rows: list[str]) -> bool:
    """Whether the last row is an indented part of a reply."""
    return bool(profile.reply.match(next((row for row in reversed(rows) if not indent(row)), "")))


def _state(profile: Profile, rows: list[str], output: list[str], typed: str) -> Reading:
    if (start := _dialog_start(profile, rows)) is not None:
        limit = last_banner(profile, rows[:start], but=1)
        limit = limit if failure(profile, limit) == "rate-limited" else ""
        return read_dialog(profile, rows[start:], limit=limit, top=start)
    if typed:
        return Reading("draft", False, "text after a prompt sign", box=typed, row=min(len(output), len(rows) - 1))
    banner = last_banner(profile, output)
    if banner and (failed := failure(profile, banner)) in ("rate-limited", "auth-error"):
        row = max(at for at, line in enumerate(output) if line.strip(FRAME))
        return Reading(failed, failed == "auth-error", "a banner ends the output", box="", banner=banner, row=row)
    return Reading("idle", True, "nothing asks for an answer", box="")


def _boxed_input(profile: Profile, rows: list[str]) -> tuple[int, str] | None:
    """The row of a prompt sign between two rules with only a footer below them, and what has been typed there."""
    rules = [at for at, row in enumerate(rows) if RULE.match(row)][-2:]
    if len(rules) < 2 or len(rows) - rules[1] > _LIVE or not all(indent(row) for row in rows[rules[1] + 1 :] if row):
        return None
    first, *rest = rows[rules[0] + 1 : rules[1]] or [""]
    if not (sign := profile.sign.match(first)):
        return None
    return rules[0] + 1, unwrap(row.strip(FRAME) for row in (first[sign.end() :], *rest))


def _input_line(profile: Profile, rows: list[str], cursor: tuple[int, int] | None) -> tuple[int, str]:
    """Where the output ends, and what has been typed after the prompt sign there."""
    last = len(rows) - 1
    if cursor and cursor[1] > last:
        return len(rows), ""
    if cursor and cursor[0] and profile.sign.match(rows[cursor[1]]):
        last = cursor[1]
    width = max(NARROWEST, *map(len, rows))
    first = last
    # A full row may have lost a space at its end.
    while first and not profile.sign.match(rows[first]) and len(rows[first - 1]) >= width - 1:
        first -= 1
    if not (sign := profile.sign.match(rows[first])):
        return len(rows), ""
    typed = "".join(row.ljust(width) for row in rows[first : last + 1])[sign.end() :]
    return first, unwrap([typed.strip(FRAME)])


def _dialog_start(profile: Profile, rows: list[str]) -> int | None:
    filled = [at for at, row in enumerate(rows) if row.strip(FRAME)]
    if not filled:
        return None
    if menu := find_menu([row.lstrip() if row.lstrip().startswith("│") else row for row in rows]):
        heading = [at for at in filled if at < menu.first][-2:]
        below = [rows[at] for at in filled if at > menu.last]
        framed = rows[menu.last].lstrip().startswith("│") and len(below) <= 2 and menu.selected is not None
        if menu.selected is None and any(RULE.match(row) for row in rows[menu.last :]):
            return _question_start(profile, rows, filled)  # a list in the output, above an input box
        asked = heading and rows[heading[-1]].rstrip(FRAME).endswith(("?", ":"))
        if framed or ((menu.selected is not None or asked or below) and all(_is_hint(profile, row) for row in below)):
            return heading[0] if heading else menu.first
    return _question_start(profile, rows, filled)


def _question_start(profile: Profile, rows: list[str], filled: list[int]) -> int | None:
    if (hints := _hints_row(rows, filled)) is not None:
        return max(hints - _LIVE, 0)
    # A bare prompt sign may stand below the question that it is for.
    sign = profile.sign.fullmatch(rows[filled[-1]])
    last = filled[-2] if sign and len(filled) > 1 else filled[-1]
    wrapped = last and len(rows[last - 1]) >= max(NARROWEST, *map(len, rows)) - 1
    line = (rows[last - 1] if wrapped else "") + rows[last].strip(FRAME)
    if profile.asks.search(line) or profile.dialog.search(line) or _is_modal(profile, rows):
        return max(last - 1, 0)
    return None


def _hints_row(rows: list[str], filled: list[int]) -> int | None:
    """A row of key hints that offers a choice. A footer or a sidebar may go on below it."""
    lines = ((at, rows[at].strip(FRAME)) for at in filled[-4:])
    return next((at for at, line in lines if len(_HINT.findall(line)) > 1 and _CHOOSES.search(line)), None)


def _is_hint(profile: Profile, row: str) -> bool:
    """Whether a row below a menu leaves it open."""
    return bool(indent(row) or row.endswith((":", "?")) or profile.dialog.search(row) or profile.sign.match(row))


def _is_modal(profile: Profile, rows: list[str]) -> bool:
    """The screen ends in a frame, and it is not one around a prompt sign."""
    if len(rows) < 3 or not _FOOT.fullmatch(rows[-1]):
        return False
    return rows[-2].lstrip().startswith(("│", "┃", "║", "|")) and not profile.sign.match(rows[-2])
