"""Run the demo, and draw one moment of it as docs/demo.svg. It needs tmux: `.venv/bin/python docs/make_picture.py`."""

import io
import re
import sys
from pathlib import Path

from rich.console import Console
from rich.terminal_theme import TerminalTheme

from townwatch.cli.demo.acts import script
from townwatch.cli.demo.command import perform, view
from townwatch.cli.demo.town import throwaway_town

COLUMNS, ROWS = 80, 33
MOMENT = "health check 3 of 3"
COLOURS = [
    tuple(bytes.fromhex(rgb))
    for rgb in ("282c34", "e06c75", "98c379", "e5c07b", "61afef", "c678dd", "56b6c2", "dcdfe4")
]


def svg(console: Console, title: str) -> str:
    """In the reader's own fonts, so that it fetches nothing."""
    picture = console.export_svg(title=title, theme=TerminalTheme(COLOURS[0], COLOURS[-1], COLOURS), unique_id="demo")
    picture = re.sub(r"@font-face \{.*?\}|<!--.*?-->", "", picture, flags=re.DOTALL)
    picture = picture.replace("Fira Code,", "ui-monospace, Menlo, DejaVu Sans Mono,")
    return re.sub(r"\s+\n", "\n", picture)


def main() -> None:
    acts = script(tmux=True)
    console = Console(file=io.StringIO(), record=True, width=COLUMNS, force_terminal=True)
    with throwaway_town(acts, tmux=True) as town:
        act = next((act for news in perform(town, acts) for act, line in news if MOMENT in line), None)
        if act is None:
            sys.exit(f"The demo never came to {MOMENT}.")
        console.print(view(town, acts, act, ROWS, tmux=True))
    Path(__file__).with_name("demo.svg").write_text(svg(console, "townwatch demo"), "utf-8")


if __name__ == "__main__":
    main()
