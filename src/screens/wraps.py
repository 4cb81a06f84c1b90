"""Rows of text, joined again where they were wrapped.

A screen does not say why a row ended. Its line may have ended, it may have been wrapped at a space, or a word may have
been cut in two. A row that had room for the next word was not wrapped, and a row that stops short of the edge was not
cut, except that some agents cut early after punctuation. What doubt remains is settled by the look of the next word.
"""

import re
from bisect import bisect_right
from dataclasses import dataclass
from enum import Enum, auto
from itertools import accumulate, pairwise
from typing import NamedTuple
from unicodedata import east_asian_width

from .text import FRAME, NARROWEST
from .words import is_command, is_path, is_words

_MARGIN = FRAME + "\t\r\xa0"
_PADDING = 5
"""The most columns that an agent's dialog leaves free between a full row and the edge."""
_WIDEST_PADDING = 12
_SHORTEST_CUT = 20
_NEXT_WORD = re.compile(r"""[^\s;&|<>()`'"=:,]*""")
_NEVER_A_TAIL = re.compile(
    r"""(?:\d\.|[$\#{}\[!*+-])[ ] | [❯›●•→⎿✦✕■]      # a bullet, or an agent's mark
      | --?[a-z]{1,3}(?:[ ]|$) | \$[A-Z{] | \w{2,5}://  # an option, a variable or an address
      | (?:[A-Z][A-Z_]+\d?|[a-z_]+)=[^\s=]              # an assignment
      | [.:][ (] | [\\'"][a-z]{2}                        # a command in disguise
      | [A-Z][a-z]{1,2}[ ][a-z]+[ ]                     # a sentence that begins with a short word
    """,
    re.VERBOSE,
)

Span = tuple[int, int]


class _Fill(Enum):
    """How near to the edge a row comes."""

    SHORT = auto()
    NEARLY = auto()
    WIDEST = auto()
    """No row is wider, but nothing else shows where the edge is."""
    FULL = auto()


class _Row(NamedTuple):
    text: str
    """Without its indentation and frames."""
    start: int
    end_column: int
    edge: int
    """The column of the frame to its right, or else the width of the widest row."""
    edge_is_seen: bool
    escaped_break: str | None
    """What the shell puts in place of the line break, if the row ends in a backslash."""


class Reading:
    """The rows as one text, with a line break, a space or nothing after each."""

    def __init__(self, rows: list[_Row], joints: list[str]) -> None:
        pieces = [row.text + joint for row, joint in zip(rows, joints, strict=True)]
        self.text = "".join(pieces)
        self._rows = rows
        self._offsets = [0, *accumulate(map(len, pieces))][:-1]

    def position_of(self, other: "Reading", at: int) -> int:
        """Where the character at `at` in another reading stands in this one."""
        index = bisect_right(other._offsets, at) - 1
        return self._offsets[index] + at - other._offsets[index]

    def row_end(self, at: int) -> int:
        index = bisect_right(self._offsets, at) - 1
        return self._offsets[index] + len(self._rows[index].text)

    def source(self, span: Span) -> list[Span]:
        """The parts of the original text that a span covers, one for each row."""
        start, end = span
        parts = []
        for index in range(bisect_right(self._offsets, start) - 1, bisect_right(self._offsets, end - 1)):
            row, offset = self._rows[index], self._offsets[index]
            parts.append((row.start + max(start - offset, 0), row.start + min(end - offset, len(row.text))))
        return [(first, last) for first, last in parts if first < last]


@dataclass(frozen=True)
class Readings:
    likely: Reading
    spaced: Reading
    """As if no word had been cut."""
    joined: Reading
    """As if a word had been cut wherever that is possible."""
    unbroken: Reading
    """With nothing between the rows."""


def readings(text: str) -> Readings:
    rows = _rows(text)
    joints = [*(_joint(upper, lower) for upper, lower in pairwise(rows)), ("\n", False)]
    return Readings(
        likely=Reading(rows, [joint for joint, _ in joints]),
        spaced=Reading(rows, [joint or " " for joint, _ in joints]),
        joined=Reading(rows, ["" if may_be_cut else joint for joint, may_be_cut in joints]),
        unbroken=Reading(rows, [""] * len(rows)),
    )


def _joint(upper: _Row, lower: _Row) -> tuple[str, bool]:
    """What most likely stood between two rows, and whether a word may have been cut there."""
    if not (upper.text and lower.text):
        return "\n", False
    if upper.escaped_break is not None:
        return upper.escaped_break, not upper.escaped_break
    fill = _fill(upper, lower)
    had_room = upper.end_column + _width(lower.text.split(" ", 1)[0]) < upper.edge - _WIDEST_PADDING
    if had_room and fill is _Fill.SHORT:
        return "\n", False
    word = _next_word(lower.text)
    if upper.text[-1] in "=:" and fill is not _Fill.FULL and is_words(word) and lower.text.startswith(f"{word} "):
        return "\n", False  # An empty value or a prompt, and then a command with its arguments.
    if re.fullmatch(r"\S-", upper.text[-2:]) and not had_room:
        fill = _Fill.FULL
    elif fill is _Fill.SHORT and upper.text[-1] in "/.=:":
        fill = _Fill.NEARLY
    may_be_cut = fill is not _Fill.SHORT
    if is_command(word):
        return "\n", may_be_cut
    return "" if may_be_cut and _is_tail(upper.text, word, lower.text, fill) else " ", may_be_cut


def _fill(upper: _Row, lower: _Row) -> _Fill:
    room = upper.edge - upper.end_column
    if upper.end_column < _SHORTEST_CUT or lower.end_column > upper.end_column + 1 or room > _WIDEST_PADDING:
        return _Fill.SHORT
    if room > _PADDING or upper.end_column < NARROWEST - _PADDING:
        return _Fill.NEARLY
    return _Fill.FULL if upper.edge_is_seen else _Fill.WIDEST


def _next_word(row: str) -> str:
    found = _NEXT_WORD.match(row)
    return found[0] if found else ""


def _is_tail(upper: str, word: str, lower: str, fill: _Fill) -> bool:
    """Whether `word`, with which the lower row begins, is the rest of the upper row's last word."""
    if _NEVER_A_TAIL.match(lower) or is_path(word):
        return False
    after = lower[len(word) : len(word) + 1]
    if not is_words(word) or after in ("'", '"'):
        return True
    head = re.split("[ =:]", upper)[-1]
    if re.fullmatch(r"[\da-f]{8,}", head):
        return bool(re.fullmatch(r"[\da-f]+", word))
    if fill is _Fill.NEARLY or (fill is _Fill.WIDEST and after == " "):
        return len(word) < 3
    # A key that mixes digits and letters seldom ends in a word. A password that is made of words does.
    return len(word) < 4 or len(head) < 8 or not re.search(r"\d.*\d|\d[A-Za-z]|[A-Z].?[A-Z]", head[-40:])


def _rows(text: str) -> list[_Row]:
    """The rows of the text, and after them those of its sidebar."""
    lines = text.split("\n")
    starts = [0, *accumulate(len(line) + 1 for line in lines)]
    if not (sidebar := _sidebar(lines)):
        return _column(lines, starts, 0)
    main = _column([line[:sidebar] for line in lines], starts, sidebar - 3)
    return main + _column([line[sidebar:] for line in lines], [start + sidebar for start in starts], 0)


def _sidebar(lines: list[str]) -> int:
    """The column at which a sidebar begins, as some agents draw in a wide pane, or 0."""
    wide = [line for line in lines if len(line) > 100]
    candidates = {gap.end() for line in wide[:3] for gap in re.compile(r"   (?=\S)").finditer(line, 97, 500)}
    for column in sorted(candidates):
        beside = [line for line in wide if len(line) > column - 3]
        if len(beside) > 3 and all(line[column - 3 : column].isspace() for line in beside):
            return column if all(line[column:].strip(_MARGIN) or line.isspace() for line in beside[:3]) else 0
    return 0


def _column(lines: list[str], starts: list[int], known_edge: int) -> list[_Row]:
    widths = [_width(line.rstrip()) for line in lines]
    widest = known_edge or max(widths)
    edge_is_seen = bool(known_edge) or sum(width >= widest - 2 for width in widths) > 1
    rows = []
    for line, start in zip(lines, starts, strict=False):
        filled = line.rstrip(_MARGIN)
        text, end_column = filled.lstrip(_MARGIN), _width(filled)
        frame = re.match(" *[│┃║]", line[len(filled) :])
        edge = end_column + frame.end() - 1 if frame else widest
        first, escaped_break = start + len(filled) - len(text), None
        if text.endswith("\\"):
            text, escaped_break = text[:-1].rstrip(), " " if text.endswith(" \\") else ""
        rows.append(_Row(text, first, end_column, edge, edge_is_seen or bool(frame), escaped_break))
    return rows


def _width(text: str) -> int:
    return len(text) if text.isascii() else len(text) + sum(east_asian_width(character) in "WF" for character in text)
