"""Captured pane text, without its escape sequences, frames and wrapping."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Literal

Tint = Literal["default", "grey", "hue"]
"""Black and white are greys."""

_ESCAPE = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|[\]PX^_][^\x07\x1b\n]*(?:\x07|\x1b\\)?|[ -/]*[0-~])")
# With the marks that reorder text, and the halves of a character that cannot be encoded.
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
STYLE = re.compile(r"\x1b\[([0-9;:]*)m")
_COLOUR = re.compile(r"(?<![0-9:])[345]8;(?:5;\d+|2;\d+;\d+;\d+)")

PARAMETER = re.compile(r"[345]8[;:](?:5[;:]\d+|2(?:[;:]+\d+){3})|\d+|^$")
_FOREGROUND = re.compile(r"\x1b\[(?:[0-9;:]*;)?(?:3[0-8]|9[0-7])[;:m]")

_LONE = re.compile(r"(?<!#)#(?!#)")

RULE = re.compile(r" ?[╭╰┌└]?(?:[─━═▔▁▄▀]{3,}(?: .{1,80} [─━═]+)?|-{10,})[╮╯┐┘]?$")
"""A line across the screen, perhaps with a label in it."""
NARROWEST = 40
FRAME = " │┃║╭╮╰╯┌┐└┘├┤╔╗╚╝─━═╌▔▁▄▀▎"


def plain(text: str) -> str:
    """`text` with no escape sequence, and no control character but the newline."""
    return _CONTROL.sub("", _ESCAPE.sub("", text).replace("\t", " "))


def rows_of(text: str) -> list[str]:
    """The plain rows of a screen, down to the last that is not blank."""
    return [row.rstrip() for row in plain(text).replace("\xa0", " ").replace("\u200b", "").rstrip().split("\n")]


def first_row(pattern: re.Pattern[str], rows: Mapping[int, str]) -> int | None:
    """The number of the first of these rows in which `pattern` is found."""
    return next((at for at, row in rows.items() if pattern.search(row)), None)


def indent(row: str) -> int:
    return len(row) - len(row.lstrip())


def unwrap(rows: Iterable[str]) -> str:
    return " ".join(" ".join(rows).split())


def was_wrapped(upper: str, lower: str, width: int) -> bool:
    """Whether `lower` may be the rest of `upper`, because its first word found no room there."""
    return len(upper) + len(lower.split()[0]) >= max(width, NARROWEST) - 3


def squash(text: str) -> str:
    """`text` without white space, which reads the same wherever it was wrapped."""
    return "".join(text.split())


def is_faint(text: str, *, row: int, column: int) -> bool:
    """Whether a row, from `column` on, is a dim suggestion. Its first letter may be under a drawn cursor."""
    *above, line = text.split("\n", row + 1)[: row + 1]
    # tmux sets a style only where it changes, which may be rows earlier.
    carried = "".join(style[0] for style in STYLE.finditer("".join(above[-3:])))
    cells = [cell for cell in list(_cells(carried + line))[column:] if cell[0] not in FRAME + "\xa0"]
    if cells and cells[0][2] and not cells[0][1]:
        del cells[0]
    return bool(cells) and all(dim for _, dim, _ in cells)


def has_colours(text: str) -> bool:
    return bool(_FOREGROUND.search(text))


def tints(lines: list[str], row: int) -> list[Tint]:
    """The colour of each visible character of a row, as far as it is the same in every theme."""
    carried = "".join(style[0] for style in STYLE.finditer("".join(lines[max(row - 3, 0) : row])))
    found: list[Tint] = []
    tint: Tint = "default"
    for index, part in enumerate(STYLE.split(carried + lines[row])):
        if index % 2 == 0:
            found += [tint] * len(squash(plain(part)))
        else:
            tint = next(filter(None, map(tint_of, reversed(PARAMETER.findall(part)))), tint)
    return found


@lru_cache(256)
def tint_of(parameter: str) -> Tint | None:
    """The text colour that a style's parameter sets, if it sets one."""
    match [int(number) for number in re.findall(r"\d{1,3}", parameter)]:
        case [] | [0 | 39]:
            return "default"
        case [code] if 30 <= code <= 37 or 90 <= code <= 97:
            grey = code % 10 in (0, 7)
        case [38, 5, index]:
            grey = index % 8 in (0, 7) if index < 16 else index >= 232 or (index - 16) % 43 == 0
        case [38, 2, *levels]:
            grey = max(levels) - min(levels) <= 32
        case _:
            return None
    return "grey" if grey else "hue"


def index_at(row: str, column: int) -> int:
    """The index in `row` of what is drawn at a column. Some characters take two columns, and some none."""
    for index, character in enumerate(row):
        if (column := column - _cell_width(character)) < 0:
            return index
    return len(row) + column


def width_of(text: str) -> int:
    return sum(map(_cell_width, text))


@lru_cache(1024)
def _cell_width(character: str) -> int:
    return 0 if unicodedata.combining(character) else 2 if unicodedata.east_asian_width(character) in "WF" else 1


def drawn_carets(text: str) -> list[tuple[int, int]]:
    """The row and index of each lone cell in inverse video, which is how many programs draw their own cursor."""
    if "7m" not in text and "7;" not in text:
        return []
    marks = "".join("\n" if character == "\n" else " #"[inverse] for character, _, inverse in _cells(text))
    return [(row, at.start()) for row, line in enumerate(marks.split("\n")) for at in _LONE.finditer(line)]


def _cells(line: str) -> Iterator[tuple[str, bool, bool]]:
    """Each character, whether it is dim, and whether it is inverse."""
    dim = inverse = False
    for index, part in enumerate(STYLE.split(line)):
        if index % 2 == 0:
            yield from ((character, dim, inverse) for character in plain(part))
            continue
        for code in _COLOUR.sub("39", part).split(";"):
            dim = code == "2" or (dim and code not in ("", "0", "22"))
            inverse = code == "7" or (inverse and code not in ("", "0", "27"))
