"""Printing. Whatever came from a pane, a file or a person stays text."""

import os
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import click
import msgspec

if TYPE_CHECKING:
    from rich.table import Table
    from rich.text import Text

as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
_CONTROL = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]|[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def safe(text: str, *, lines: bool = False) -> str:
    text = _CONTROL.sub("", text)
    return text if lines else " ".join(text.split())


def say(text: str) -> None:
    click.echo(safe(text, lines=True))


def warn(text: str) -> None:
    click.echo(
        click.style("Note: ", fg="yellow") + safe(text), err=True, color=False if os.getenv("NO_COLOR") else None
    )


def print_json(value: object) -> None:
    click.echo(msgspec.json.encode(value))


def table(headers: Sequence[str], rows: Iterable[Sequence["str | Text"]]) -> "Table":
    """The last column wraps; the others are kept whole."""
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=None, pad_edge=False, header_style="dim", show_header=any(headers))
    for index, header in enumerate(headers, 1):
        grid.add_column(header, no_wrap=index < len(headers), overflow="fold", min_width=12 * (index == len(headers)))
    for row in rows:
        grid.add_row(*(cell if isinstance(cell, Text) else Text(safe(cell)) for cell in row))
    return grid


def show(*parts: object) -> None:
    """Into a pipe, lines are neither wrapped nor padded."""
    from rich.console import Console

    console = Console(markup=False, highlight=False, emoji=False)
    if console.is_terminal:
        return console.print(*parts, sep="\n")
    console.width = 10_000
    with console.capture() as captured:
        console.print(*parts, sep="\n")
    return click.echo("\n".join(line.rstrip() for line in captured.get().splitlines()))
