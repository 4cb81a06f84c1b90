"""Programs without an input box, which print line after line. Only the last lines are live."""

import re

from msgspec.structs import replace

from ..messages.screen import Reading
from .dialogs import find_menu, read_dialog
from .profile import Profile
from .text import FRAME, indent, unwrap
from .transcript import failure

_NARROWEST = 40
_ADVICE = re.compile(r"(?i)\bresets?\b|try again|upgrade|/login|\blimit|\d ?[ap]m\b|\(\w+/\w+\)")
_FINISHED = re.compile(r"(?i)(?:[.!)}\]]|\d ?[ap]m|\d[hms]|/login|UTC)$")
_FOOT = re.compile(r" *[╰└╚┗+][-─━═=]{3,}[╯┘╝┛+]")


def read_lines(profile: Profile, rows: list[str], cursor: tuple[int, int] | None) -> Reading:
    at, typed = _input_line(profile, rows, cursor)
    above = rows[:at]
    output = tuple(line for row in above if (line := row.strip(FRAME)) and not profile.noise.match(row))
    return replace(_state(profile, rows, above, typed), output=output, dialogue=output)


def last_banner(profile: Profile, rows: list[str], *, within: int) -> str:
    """The newest limit or login failure among the last rows, unless the program has gone on since."""
    rows = [row for row in rows if row.strip(FRAME)][-within:]
    for at in reversed(range(len(rows))):
        mark = profile.error.match(rows[at]) or profile.result.match(rows[at])
        text = unwrap(row.strip(FRAME) for row in [rows[at][mark.end() if mark else 0 :], *rows[at + 1 :]])
        if profile.reply.match(rows[at]):
            break
        if profile.banner.match(text) and not _is_quoted(profile, rows, at):
            return text
    return ""


def _is_quoted(profile: Profile, rows: list[str], at: int) -> bool:
    """An indented row belongs to the message above it, unless it has a mark of its own."""
    if not indent(rows[at]) or profile.result.match(rows[at]):
        return False
    return bool(profile.reply.match(next((row for row in reversed(rows[:at]) if not indent(row)), "")))


def _state(profile: Profile, rows: list[str], above: list[str], typed: str) -> Reading:
    banner = _live_banner(profile, above)
    failed = failure(profile, banner) if banner else None
    if (start := _dialog_start(profile, rows)) is not None:
        limit = last_banner(profile, rows[:start], within=3)
        limit = limit if failure(profile, limit) == "rate-limited" else ""
        return read_dialog(profile, rows[start:], find_menu(rows[start:]), limit=limit)
    if typed:
        return Reading("draft", False, "text after a prompt sign", box=typed)
    if failed in ("rate-limited", "auth-error"):
        return Reading(failed, failed == "auth-error", "a banner ends the output", box="", banner=banner)
    return Reading("idle", True, "nothing asks for an answer", box="")


def _live_banner(profile: Profile, rows: list[str]) -> str:
    """With no marks to go by, a banner is live if each row below it is its wrapping, or more about the limit."""
    rows = [row for row in rows if row.strip(FRAME)][-5:]
    for count in range(1, len(rows) + 1):
        if banner := last_banner(profile, rows, within=count):
            pairs = zip(rows[-count:], rows[len(rows) - count + 1 :], strict=False)
            return banner if all(_follows_on(upper, lower) for upper, lower in pairs) else ""
    return ""


def _follows_on(upper: str, lower: str) -> bool:
    if _ADVICE.search(lower):
        return True
    return len(upper) + len(lower.split()[0]) >= _NARROWEST - 2 and not _FINISHED.search(upper)


def _input_line(profile: Profile, rows: list[str], cursor: tuple[int, int] | None) -> tuple[int, str]:
    """Where the output ends, and what has been typed after the prompt sign there."""
    last = len(rows) - 1
    if cursor and cursor[1] > last:
        return len(rows), ""
    if cursor and cursor[0] and profile.sign.match(rows[cursor[1]]):
        last = cursor[1]
    width = max(_NARROWEST, *map(len, rows))
    first = last
    # A row may have lost a space at its end.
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
    menu = find_menu(rows)
    if menu:
        below = [rows[at].strip(FRAME) for at in filled if at > menu.last]
        heading = [at for at in filled if at < menu.first][-2:]
        asked = any(rows[at].rstrip(FRAME).endswith(("?", ":")) for at in heading[-1:])
        waiting = all(
            profile.dialog.search(row) or profile.sign.match(row) or row.endswith((":", "?")) for row in below
        )
        if waiting and (menu.selected is not None or asked or below):
            return heading[0] if heading else menu.first
    # A bare prompt sign may stand below the question that it is for.
    sign = profile.sign.match(rows[filled[-1]])
    last = filled[-2] if sign and sign.end() >= len(rows[filled[-1]]) and len(filled) > 1 else filled[-1]
    wrapped = last and len(rows[last - 1]) >= _NARROWEST - 1 and len(rows[last - 1]) >= max(map(len, rows)) - 1
    line = (rows[last - 1] if wrapped else "") + rows[last].strip(FRAME)
    if profile.asks.search(line) or profile.dialog.search(line) or _is_modal(rows):
        return max(last - 1, 0)
    return None


def _is_modal(rows: list[str]) -> bool:
    """The screen ends in a frame with text in it."""
    return len(rows) > 2 and bool(_FOOT.fullmatch(rows[-1])) and rows[-2].lstrip().startswith(("│", "┃", "║", "|"))
