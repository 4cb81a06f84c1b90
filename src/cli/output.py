"""Printing. Whatever came from a pane, a file or a person stays text."""

import contextlib
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, TypeVar

import click
import msgspec

from ..kinds import EXAMPLE, built_in

if TYPE_CHECKING:
    from rich.console import Console, ConsoleOptions, RenderableType, RenderResult
    from rich.text import Text

F = TypeVar("F", bound=Callable[..., object])

KINDS = f"{', '.join(built_in())} or a profile of yours."
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
_CONTROL = re.compile(
    r"\x1b\[[0-?]*[ -/]*[@-~]|\x1b\][^\x07\x1b\n]*\x07|[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]"
)


def with_example(command: F) -> F:
    """Puts the name of a real kind for `{kind}` in a command's help."""
    command.__doc__ = (command.__doc__ or "").replace("{kind}", EXAMPLE)
    return command


def safe(text: str, *, lines: bool = False) -> str:
    text = _CONTROL.sub("", text)
    return text if lines else " ".join(text.split())


def say(text: str) -> None:
    click.echo(safe(text, lines=True))


def warn(text: str) -> None:
    click.echo(
        click.style("Note: ", fg="yellow") + safe(text), err=True, color=False if os.getenv("NO_COLOR") else None
    )


@contextlib.contextmanager
def waiting(text: str, *, after: float = 0.5) -> Iterator[None]:
    """A spinner on a terminal's stderr, once the wait is long enough to wonder about."""
    import threading

    def spin() -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.spinner import Spinner
        from rich.text import Text

        spinner = Spinner("dots", Text(safe(text)))
        stack.enter_context(Live(spinner, console=Console(stderr=True), transient=True, redirect_stdout=False))

    with contextlib.ExitStack() as stack:
        (timer := threading.Timer(after, spin if sys.stderr.isatty() else lambda: None)).start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()


def print_json(value: object) -> None:
    click.echo(msgspec.json.encode(value))


class _Rows:
    def __init__(self, headers: Sequence[str], rows: list[list["Text"]]) -> None:
        self._headers, self._rows = headers, rows

    def __rich_console__(self, console: "Console", options: "ConsoleOptions") -> "RenderResult":
        from rich.padding import Padding
        from rich.table import Table
        from rich.text import Text

        *kept, _ = zip(map(Text, self._headers), *self._rows, strict=True)
        if sum(max(cell.cell_len for cell in column) + 2 for column in kept) + 16 <= options.max_width:
            grid = Table(box=None, pad_edge=False, header_style="dim", show_header=any(self._headers))
            for index, header in enumerate(self._headers):
                grid.add_column(header, no_wrap=index < len(kept), overflow="fold")
            for row in self._rows:
                grid.add_row(*row)
            yield grid
            return
        for *lead, last in self._rows:
            if last.no_wrap:
                yield Text(" ", no_wrap=True, overflow="ellipsis").join([*lead, last])
            else:
                yield Text("  ").join(filter(None, lead))
                yield Padding(last, (0, 0, 0, 2), expand=False)


def table(headers: Sequence[str], rows: Iterable[Sequence["str | Text"]]) -> "RenderableType":
    """The last column wraps; the others are kept whole. Where that leaves it no room, it goes below them."""
    from rich.text import Text

    return _Rows(headers, [[cell if isinstance(cell, Text) else Text(safe(cell)) for cell in row] for row in rows])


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
