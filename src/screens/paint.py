"""Rows with their colours spelled out, for agents that tell messages apart by colour alone.

A painted row has a tag wherever its style changes, in terms that hold in every theme: `<shade>` where a background
begins or gives way to another, `<bold>`, and `<hue>` or `<grey>` before text in such a colour.
"""

import re
from functools import lru_cache
from typing import NamedTuple

from .text import PARAMETER, STYLE, Tint, plain, tint_of

_BACKGROUND = re.compile(r"4[0-7]$|10[0-7]$|48\D")


class _Pen(NamedTuple):
    background: str = ""
    bold: bool = False
    tint: Tint = "default"


class Painted(NamedTuple):
    text: str
    background: str
    """That of its first cell, as tmux names it. Empty for the terminal's own."""


def painted(text: str) -> list[Painted]:
    rows = []
    pen = _Pen()  # tmux sets a style only where it changes, which may be rows earlier
    for line in text.split("\n"):
        row, last, first = "", _Pen(), None
        for index, part in enumerate(STYLE.split(line)):
            if index % 2:
                pen = _restyled(pen, part)
            elif part := plain(part).replace("<", "‹"):
                row += "<shade>" * (pen.background not in ("", last.background))
                words = part.lstrip()
                tags = "<bold>" * pen.bold + f"<{pen.tint}>" * (pen.tint != "default")
                row += part.removesuffix(words) + (tags + words if words else "")
                last, first = pen, first or pen
        rows.append(Painted(row, (first or pen).background))
    return rows


@lru_cache(1024)
def _restyled(pen: _Pen, style: str) -> _Pen:
    for parameter in PARAMETER.findall(style):
        if parameter in ("", "0"):
            pen = _Pen()
        elif parameter in ("1", "22"):
            pen = pen._replace(bold=parameter == "1")
        elif parameter == "49" or _BACKGROUND.match(parameter):
            pen = pen._replace(background="" if parameter == "49" else parameter)
        else:
            pen = pen._replace(tint=tint_of(parameter) or pen.tint)
    return pen
