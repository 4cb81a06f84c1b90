"""The place where a program that we have no profile of shows what is typed.

Nothing here knows a program. It goes by what all input fields have in common: text appears at a caret, after at most
a prompt sign, and a field of several rows has a gutter or lies between two rules.
"""

import re
from collections.abc import Iterator
from typing import Final, NamedTuple

from ..messages.host import Screen
from ..messages.screen import Caret, Spot
from .echo import drawn, shared_start
from .text import FRAME, RULE, drawn_carets, index_at, is_faint, plain, squash

PROBE: Final = ","
"""Hardly any menu, pager or editor acts on it, no agent takes it for a command, and few entries of a list match it."""

_GUTTER = "│┃║▌▎"
_INVISIBLE = dict.fromkeys(map(ord, "\xa0\u200b"), " ")
_SIGN = re.compile(r""" *(?:[^\w\s!?/@.,'"(-]{1,3} +)?""")
_LABEL = re.compile(
    r"(?!.*(?i:search|filter|find|[>❯›»] \S))(?:[^?]{0,60}[>❯›»$#%]|\S+[\])]|(?:\S+ )?\S+:|[^\x00-\x7f]) ?"
)
_BESIDE = re.compile(rf" {{4,}}\S.*| *[{_GUTTER}].*")
"""Whatever shares a row with the field: its frame, or a sidebar."""
_PLACEHOLDER = re.compile(r"(?i)\[past[^\]]{1,40}\] ?")
_AS_GOOD: dict[Caret, tuple[Caret, ...]] = {
    "shown": ("shown",),
    "drawn": ("drawn", "hidden"),
    "hidden": ("hidden", "drawn"),
}
"""A drawn caret may blink over the hidden cursor. A cursor that was visible and is not any more has lost the focus."""
_OTHER_MODE = re.compile(r"(?i)\b(?:shell|bash|command) mode\b(?<!for shell mode)(?<!for bash mode)")
_CONFIRMS = re.compile(r"(?i)\benter\W{1,3}(?:to )?(?:submit|save|confirm|apply|rename|select)")
_LEAVES = re.compile(r"(?i)\besc\b(?!.{0,12}interrupt)")
_REACH = 12
_SCROLLED = 100
"""A field that scrolls still shows this many characters."""
_FILTERED = 3
"""A placeholder and a hint or two may make way for text. If more rows do, the text is filtering a list."""


class Place(NamedTuple):
    row: int
    at: int


def rows_in(screen: Screen) -> list[str]:
    return [row.rstrip() for row in plain(screen.text).translate(_INVISIBLE).split("\n")]


def carets(screen: Screen, rows: list[str]) -> dict[Place, Caret]:
    found: dict[Place, Caret] = {Place(*place): "drawn" for place in drawn_carets(screen.text)}
    if screen.cursor and screen.cursor[1] < len(rows):
        column, row = screen.cursor
        place = Place(row, index_at(rows[row], column))
        found[place] = "shown" if screen.cursor_shown else found.get(place, "hidden")
    return found


def draft_at_caret(screen: Screen) -> str:
    """What stands before the caret in a field that has a gutter or rules. Text after it may be a placeholder."""
    rows = rows_in(screen)
    for (row, index), caret in carets(screen, rows).items():
        if caret != "hidden" and (above := _rows_above(rows, row, index)) is not None:
            left = _inside(rows[row].ljust(index)[:index])
            if draft := " ".join([*above, _unsigned(left)]).strip():
                return draft
    return ""


def begins_at_caret(screen: Screen, row: int, index: int) -> bool:
    return carets(screen, rows_in(screen)).get(Place(row, index)) == "drawn"


def ends_at_caret(screen: Screen, text: str) -> bool:
    """Whether one line of `text`, wrapped or not, stands right before a caret."""
    rows, ours = rows_in(screen), drawn(text, screen.text)
    for row, index in carets(screen, rows) if ours and "\n" not in text else ():
        above = (_BESIDE.sub("", each.lstrip(FRAME)).rstrip(FRAME + "…") for each in rows[:row])
        if squash("".join(above) + _inside(rows[row][:index])).endswith(ours):
            return True
    return False


def find_probe(before: Screen, after: Screen) -> tuple[Place, Caret] | None:
    """Where `PROBE` has newly appeared, and the caret that follows it."""
    old, rows = rows_in(before), rows_in(after)
    for (row, index), caret in carets(after, rows).items():
        moved = Place(row, index) not in carets(before, old) or rows[row] not in old
        if index and rows[row][index - 1 : index] == PROBE and moved:
            return Place(row, index - 1), caret
    unmarked = [
        Place(row, index)
        for row, text in enumerate(rows)
        if text not in old
        for index, character in enumerate(text)
        if character == PROBE
        and (
            (text[:index] + text[index + 1 :]).rstrip() in old
            or _unsigned(_inside(text[:index]) + text[index:]) == PROBE
        )
    ]
    return (unmarked[0], "") if len(unmarked) == 1 else None


def holds_probe(screen: Screen) -> bool:
    found = find_probe(Screen(""), screen)
    return found is not None and is_alone(screen, found[0])


def open_line(screen: Screen) -> str:
    """What stands before the terminal's cursor, unless that is only a prompt sign such as `> `."""
    rows = rows_in(screen)
    if not screen.cursor or screen.cursor[1] >= len(rows):
        return ""
    row = rows[screen.cursor[1]]
    return _unsigned(row.ljust(index := index_at(row, screen.cursor[0]))[:index])


def may_hide_a_draft(screen: Screen) -> bool:
    """Nothing can have been typed on a blank screen, or before a cursor that follows a fresh prompt sign."""
    rows, (_, row) = rows_in(screen), screen.cursor or (0, 0)
    return any(rows) and (bool(open_line(screen)) or not "".join(rows[row : row + 1]))


def is_alone(screen: Screen, place: Place) -> bool:
    """Whether the character at `place` is all that its field holds."""
    rows, (row, index) = rows_in(screen), place
    left, right = _inside(rows[row][:index]), _BESIDE.sub("", rows[row][index + 1 :])
    if right.strip() and not is_faint(screen.text, row=row, column=index + 1):
        return False
    if (above := _rows_above(rows, row, index)) is None:
        return not _unsigned(left) or bool(_LABEL.fullmatch(left.lstrip()))
    return not (_unsigned(left) or any(above) or any(_rows_below(rows, row, index)))


def is_not_for_messages(screen: Screen, place: Place) -> bool:
    """Whether the hints around a field show it to be a dialog's, or a shell's."""
    rows = rows_in(screen)
    below, around = (" ".join(rows[max(place.row - up, 0) : place.row + 6]) for up in (-1, 4))
    return bool(_OTHER_MODE.search(below) or (_CONFIRMS.search(below) and _LEAVES.search(around)))


def filters(before: Screen, during: Screen, after: Screen) -> bool:
    """Whether rows went away for just as long as the probe was there, as they do below a search field."""
    kept = set(rows_in(before)) & set(rows_in(after))
    return sum(any(map(str.isalnum, row)) for row in kept.difference(rows_in(during))) > _FILTERED


def copies(screen: Screen, text: str, index: int) -> int:
    return sum(1 for _ in _copies(rows_in(screen), text, index))


def without(screen: Screen, text: str, spot: Spot) -> Screen | None:
    """The screen less `text`, if the field at `spot` holds it whole and alone. An older copy does not count."""
    rows = rows_in(screen)
    found, live = list(_copies(rows, text, spot.index)), carets(screen, rows)
    if spot.caret:
        found = [
            copy
            for copy in found
            if any(live.get(at) in _AS_GOOD[spot.caret] for at in _after(rows, copy[1], screen.columns))
        ]
    elif len(found) <= spot.copies:
        return None
    if not found:
        return None
    first, (last, _) = found[-1]
    rows[first : last + 1] = [rows[first][: spot.index]]
    return Screen("\n".join(rows), screen.title, (spot.index, first))


def _after(rows: list[str], end: Place, columns: int) -> list[Place]:
    """Where a caret stands after text that ends here: a space may follow it, and a full row wraps."""
    is_empty = not "".join(rows[end.row + 1 : end.row + 2]).strip(FRAME)
    wrapped = [Place(end.row + 1, index) for index in range(8) if is_empty and end.at >= columns - index > 0]
    return [end, Place(end.row, end.at + 1), *wrapped]


def _copies(rows: list[str], text: str, index: int) -> Iterator[tuple[int, Place]]:
    """The first row and the end of each stretch that shows `text` from `index` on, or stands for it."""
    ours = drawn(text, "".join(rows))
    taken = 0
    for first, row in enumerate(rows):
        head = _BESIDE.sub("", row[index:])
        if first < taken or not row[index:].strip():
            continue
        if _PLACEHOLDER.fullmatch(head):
            yield first, Place(first, index + len(head))
        elif end := _end_of(rows, first, index, ours) or _end_of(rows, first, index, _scrolled(ours, squash(head))):
            taken = end.row + 1
            yield first, end


def _scrolled(ours: str, head: str) -> str:
    rest = ours[ours.find(head) :] if head and head in ours else ""
    return rest if len(rest) >= _SCROLLED else ""


def _end_of(rows: list[str], first: int, index: int, rest: str) -> Place | None:
    for row in range(first, len(rows)) if rest else ():
        # A later row begins below the first character if the field is indented, and else at the screen's edge.
        for start in (index,) if row == first else (0, index):
            places = [at for at in range(start, len(rows[row])) if not rows[row][at].isspace()]
            length = shared_start("".join(rows[row][at] for at in places), rest)
            end = places[length - 1] + 1 if length else 0
            if length and not _BESIDE.sub("", rows[row][end:]).strip(FRAME):
                break
        else:
            return None
        if not (rest := rest[length:]):
            return Place(row, end)
    return None


def _inside(left: str) -> str:
    return left[max(map(left.rfind, _GUTTER)) + 1 :]


def _unsigned(text: str) -> str:
    return _SIGN.sub("", text, count=1).strip()


def _is_signed(left: str) -> bool:
    """A prompt sign shows that its row is the field's first."""
    return _unsigned(left) != left.strip()


def _gutter(row: str, index: int) -> int | None:
    return at if (at := max(map(row[:index].rfind, _GUTTER))) >= 0 else None


def _rows_above(rows: list[str], row: int, index: int) -> list[str] | None:
    """The text of the field's earlier rows. None if nothing marks the field off from the output."""
    if (gutter := _gutter(rows[row], index)) is not None:
        first = row
        while first and rows[first - 1][gutter : gutter + 1] == rows[row][gutter]:
            first -= 1
        earlier = [] if _is_signed(rows[row][gutter + 1 : index]) else rows[first:row]
        return [_unsigned(_BESIDE.sub("", text[gutter + 1 :])) for text in earlier]
    top = next((at for at in reversed(range(max(row - _REACH, 0), row)) if RULE.match(rows[at])), None)
    if top is None or not any(map(RULE.match, rows[row + 1 : row + _REACH])):
        return None
    return [] if _is_signed(rows[row][:index]) else list(map(_unsigned, rows[top + 1 : row]))


def _rows_below(rows: list[str], row: int, index: int) -> Iterator[str]:
    """A gutter goes on beside the field's own footer, so there only the next row is the field's."""
    if (gutter := _gutter(rows[row], index)) is not None:
        below = [text for text in rows[row + 1 : row + 2] if text[gutter : gutter + 1] == rows[row][gutter]]
        yield from (_BESIDE.sub("", text[gutter + 1 :]).strip() for text in below)
        return
    for text in rows[row + 1 :]:
        if RULE.match(text):
            return
        yield text.strip()
