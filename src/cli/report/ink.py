"""Lines of coloured text. A large town's report has a thousand of them, and rich would take most of its second."""

import re
import unicodedata

import click

from ..output import safe

_WORD = re.compile(r"(?:[^ `]|`[^`]*`|`)+")
"""A command in backticks is never broken, so that it can be copied."""


def ink(text: str, style: str) -> str:
    """`style` is made of a colour, `bold` and `dim`."""
    words = style.split()
    colour = next((word for word in words if word not in ("bold", "dim")), None)
    return (
        click.style(text, colour, bold="bold" in words or None, dim="dim" in words or None) if text and style else text
    )


def cells(text: str) -> int:
    """Its width on a terminal."""
    if (text := click.unstyle(text)).isascii():
        return len(text)
    return sum(0 if unicodedata.combining(each) else 1 + (unicodedata.east_asian_width(each) in "WF") for each in text)


def pad(text: str, width: int) -> str:
    return text + " " * (width - cells(text))


def cut(text: str, width: int) -> str:
    """Somebody else's text, made safe and no wider than this."""
    if cells(text := safe(text)) <= width:
        return text
    while cells(text := text[: min(len(text), width) - 1]) >= width:
        pass
    return text + "…"


def wrap(lead: str, text: str, width: int) -> list[str]:
    """Further lines begin below the end of `lead`."""
    return flow(lead, _WORD.findall(text), width, " ")


def flow(lead: str, parts: list[str], width: int, between: str) -> list[str]:
    lines, indent = [lead], cells(lead)
    used = indent
    for part in parts:
        if used > indent and used + len(between) + cells(part) > width:
            lines.append(" " * indent)
            used = indent
        added = between * (used > indent) + part
        lines[-1] += added
        used += cells(added)
    return lines
