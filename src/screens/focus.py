"""Whether something that no pattern names has the keyboard. It goes by carets, frames and key hints."""

from itertools import dropwhile, takewhile

from ..messages.host import Screen
from .box import Box
from .profile import Profile
from .text import FRAME, RULE, drawn_carets, first_row, has_colours
from .transcript import Entry

_NEAR = 24
"""How far above the box a running tool may be drawn."""
_NARROWEST_HALF = 16


def rival_row(profile: Profile, screen: Screen, rows: list[str], box: Box, entries: list[Entry]) -> int | None:
    """The row which shows that the box, although it is drawn, does not have the keyboard."""
    near = {at: rows[at] for at in range(max(box.top - _NEAR, 0), len(rows)) if at not in box.foreign}
    if (row := first_row(profile.elsewhere, near)) is not None:
        return row
    if _is_split(rows, box):
        return box.rows[0]
    if box.text or _has_caret(profile, screen, box):
        return None
    # A panel's key hints have taken the footer's place. A running turn and a scrolled view have hints like them.
    usual = (profile.busy, profile.scrolled_up, profile.footer)
    hints = {at: row for at, row in box.surround.items() if not any(each.search(row) for each in usual)}
    if (row := first_row(profile.panel, hints)) is not None:
        return row
    # The caret also goes when the terminal loses the focus, so its absence counts only below a frame.
    last = next((entry for entry in reversed(entries) if entry.kind not in ("noise", "queued")), None)
    can_tell = profile.draws_caret and not box.flat and (screen.cursor or has_colours(screen.text))
    return last.start if can_tell and last and last.kind == "panel" else None


def field_row(profile: Profile, screen: Screen, rows: list[str]) -> int | None:
    """With no box: the row of a field that stands in its place, above the usual footer."""
    near = {at: rows[at] for at in range(max(len(rows) - _NEAR, 0), len(rows))}
    if (row := first_row(profile.elsewhere, near)) is not None:
        return row
    if not (profile.draws_caret and any(map(profile.footer.search, rows[-3:]))):
        return None
    # A tool's output keeps its last caret, inside its frame.
    carets = (at for at, _ in drawn_carets(screen.text) if at in near and "│" not in rows[at])
    return next((at for at in carets if _has_list_below(profile, rows, at)), None)


def _has_list_below(profile: Profile, rows: list[str], at: int) -> bool:
    """Without one, the field may as well be the input box itself, with a mark that we do not know."""
    apart = dropwhile(lambda row: row and not RULE.match(row), rows[at:])
    return any(row.strip(FRAME) for row in takewhile(lambda row: not profile.footer.search(row), apart))


def _has_caret(profile: Profile, screen: Screen, box: Box) -> bool:
    if screen.cursor and screen.cursor[1] in box.rows and (screen.cursor_shown or profile.cursor != "shown"):
        return True
    return any(row in box.rows for row, _ in drawn_carets(screen.text))


def _is_split(rows: list[str], box: Box) -> bool:
    """Whether a divider runs from above the box to the foot of the screen, with a second view beside it."""
    first = box.rows[0]
    beside = rows[max(first - 2, 0) :]
    if not first or "│" not in rows[first] or any(map(RULE.match, beside)):
        return False
    columns = range(_NARROWEST_HALF, max(map(len, beside)) - _NARROWEST_HALF)
    return any(all(row[column : column + 1] == "│" for row in beside) for column in columns)
