"""Run the demo, and draw one moment of it as docs/demo.svg, and of its dashboard as docs/dashboard.svg.

It needs tmux: `.venv/bin/python docs/make_picture.py`.
"""

import io
import os
import re
import subprocess
import sys
import time
from pathlib import Path

from rich.console import Console, RenderableType
from rich.terminal_theme import TerminalTheme
from rich.text import Text

from townwatch.cli.demo.acts import script
from townwatch.cli.demo.command import perform, view
from townwatch.cli.demo.town import throwaway_town

COLUMNS, ROWS = 80, 33
DASHBOARD = 120, 28
MOMENT = "health check 3 of 3"
GREY = (0x5C, 0x63, 0x70)
COLOURS = [
    tuple(bytes.fromhex(rgb))
    for rgb in ("282c34", "e06c75", "98c379", "e5c07b", "61afef", "c678dd", "56b6c2", "dcdfe4")
]


def svg(console: Console, title: str) -> str:
    """In the reader's own fonts, so that it fetches nothing."""
    theme = TerminalTheme(COLOURS[0], COLOURS[-1], COLOURS, [GREY, *COLOURS[1:]])
    picture = console.export_svg(title=title, theme=theme, unique_id="demo")
    picture = re.sub(r"@font-face \{.*?\}|<!--.*?-->", "", picture, flags=re.DOTALL)
    picture = picture.replace("Fira Code,", "ui-monospace, Menlo, DejaVu Sans Mono,")
    return re.sub(r"\s+\n", "\n", picture)


def tmux(town: Path, *words: str) -> str:
    """A server that stands in for a terminal. It ends with the town."""
    env = os.environ | {"HOME": str(town), "TMUX_TMPDIR": str(town)}
    return subprocess.check_output(["tmux", "-u", "-f", os.devnull, "-L", "picture", *words], env=env, text=True)


def save(name: str, title: str, width: int, picture: RenderableType) -> None:
    console = Console(file=io.StringIO(), record=True, width=width, force_terminal=True)
    console.print(picture)
    Path(__file__).with_name(name).write_text(svg(console, title), "utf-8")


def main() -> None:
    acts, (width, height) = script(tmux=True), DASHBOARD
    with throwaway_town(acts, tmux=True) as town:
        top = [sys.executable, "-m", "townwatch", "--town", str(town), "top"]
        tmux(town, "new-session", "-d", f"-x{width}", f"-y{height}", *top)
        act = next((act for news in perform(town, acts) for act, line in news if MOMENT in line), None)
        if act is None:
            sys.exit(f"The demo never came to {MOMENT}.")
        save("demo.svg", "townwatch demo", COLUMNS, view(town, acts, act, ROWS, tmux=True))
        tmux(town, "send-keys", "g")
        time.sleep(1.5)
        save("dashboard.svg", "townwatch top", width, Text.from_ansi(tmux(town, "capture-pane", "-peN").rstrip("\n")))


if __name__ == "__main__":
    main()
