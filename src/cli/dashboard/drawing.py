"""From a status, a screen or a story to rows of styled text. Nothing here is ever read as markup."""

import os
import re
import time
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

from rich.ansi import AnsiDecoder
from rich.cells import cell_len
from rich.console import Console
from rich.style import Style
from rich.text import Text

from ...messages.town import Event, Mail
from ...policy.timestamps import parse_stamp
from ...screens import plain
from ..output import safe
from ..story import COLOURS, clock, sentence
from ..words import Json, badge, count, next_steps, open_task, shown_state, tally, task_words

_COLOUR_CODE = re.compile(r"(\x1b\[[0-9;:]{0,80}m)")
_WRAPPER = Console()
_WIDE = 110
"""From this width on, the list has room for more columns."""


def header(report: Json, width: int) -> Text:
    """What is wrong is never cut off: the counts give way to it."""
    flags = [
        ("daemon down: u starts it", "bold red", not report["daemon"]["running"]),
        ("degraded", "bold red", report["mode"] != "normal"),
        ("muted", "bold magenta", report["patrol"] != "active"),
        (count(report.get("unread", 0), "alert"), "bold yellow", report.get("unread")),
    ]
    dot = Text.assemble((" · ", "dim"))
    right = dot.join(Text(words, style) for words, style, shown in flags if shown)
    counts = sorted(tally(report), key=lambda part: not part[0].endswith("you"))
    left = Text.assemble((" townwatch  ", "bold"), dot.join(Text(*part) for part in counts))
    left.truncate(max(width - right.cell_len - 3, 0), overflow="ellipsis", pad=True)
    return Text.assemble(left, "  ", right)


def age(stamp: str | None) -> str:
    """In one unit, so that a quiet town is redrawn once a minute."""
    if not (since := parse_stamp(stamp or "")):
        return ""
    seconds = max(time.time() - since, 0)
    units = ((86400, "d"), (3600, "h"), (60, "m"))
    return next((f"{seconds // size:.0f}{unit}" for size, unit in units if seconds >= size), "<1m")


def _tokens(number: int | None) -> str:
    units = ((10**9, "G"), (10**6, "M"), (10**3, "k"))
    scaled = ((number / size, unit) for size, unit in units if number and number >= size)
    return next((f"{value:.{1 if value < 10 else 0}f}{unit}" for value, unit in scaled), str(number or ""))


class Columns:
    """The list's columns, as wide as these agents need."""

    def __init__(self, agents: Sequence[Json], width: int) -> None:
        def widest(key: str, least: int) -> int:
            return min(max([least, *(cell_len(agent[key]) for agent in agents)]), max(width // 4, least))

        self._width = width
        self._sizes = {"AGENT": widest("name", 5), "STATE": widest("state", 7) + 2, "FOR": 3}
        if width >= _WIDE:
            self._sizes |= {"KIND": widest("kind", 4)}
            counts = (title for title in ("TOKENS", "RESTARTS") if any(agent.get(title.lower()) for agent in agents))
            self._sizes |= {title: len(title) for title in counts}

    def titles(self) -> Text:
        return self._join(" ", {title: Text(title) for title in self._sizes}, Text("DOING"), "dim")

    def row(self, agent: Json, *, selected: bool) -> Text:
        cells = {
            "AGENT": Text(safe(agent["name"]), "bold"),
            "STATE": badge(shown_state(agent)),
            "FOR": Text(age(agent["since"]), "dim"),
            "KIND": Text(safe(agent["kind"]), "dim"),
            "TOKENS": Text(_tokens(agent.get("tokens")), "dim"),
            "RESTARTS": Text(str(agent["restarts"] or ""), "dim"),
        }
        doing = Text(safe(agent["said"])) if agent.get("said") else Text(safe(agent["why"]), "dim")
        if task := open_task(agent):
            doing = Text.assemble((f"task {task['round']}/{task['rounds']}  ", "cyan"), doing)
        row = self._join(Text("!", "bold yellow") if agent.get("needs") else " ", cells, doing)
        # Reverse video is the one highlight that is legible in every palette.
        return Text(row.plain, "reverse") if selected else row

    def _join(self, mark: str | Text, cells: dict[str, Text], last: Text, style: str = "") -> Text:
        for title, size in self._sizes.items():
            cells[title].truncate(size, overflow="ellipsis")
            cells[title].align("right" if title in ("FOR", "TOKENS", "RESTARTS") else "left", size)
        row = Text.assemble(mark, " ", Text("  ").join([*(cells[title] for title in self._sizes), last]), style=style)
        row.truncate(self._width, overflow="ellipsis", pad=True)
        return row


def whereabouts(agent: Json) -> str:
    cwd = re.sub(rf"^{re.escape(os.path.expanduser('~'))}(?=/|$)", "~", agent.get("cwd", ""))
    return safe(" · ".join(filter(None, (cwd, agent.get("pid") and f"pid {agent['pid']}"))))


def advice(agent: Json, width: int, height: int, *, watched: bool) -> list[Text]:
    """Why the selected agent is in its state, and what comes next, with our keys in place of commands."""
    steps = next_steps(agent, watched=watched)
    steps = re.sub(r": `townwatch attach [^`]*`", ". Enter goes to its pane", steps)
    for command, key in {"start": "s", "restart": "r", "up": "u"}.items():
        steps = re.sub(rf"(until )?`townwatch {command}\b(?![^`]* --)[^`]*`", _press(key), steps)
    steps = re.sub(r" \(`townwatch peek [^`]*`[^)]*\)", "", steps)
    steps = steps if agent.get("needs") else f"Next: {steps}"
    why, then = safe(agent["why"]), Text(steps, "bold yellow" if agent.get("needs") else "dim")
    task = Text(f"{words}. " if (words := task_words(agent, 40)) else "", "cyan")
    forms = (Text.assemble(task, (f"{why[:1].upper()}{why[1:]}. ", "dim"), then), Text.assemble(task, then))
    fitting = (rows for form in forms if len(rows := list(wrapped(form, width))) <= height)
    return next(fitting, list(wrapped(then, width)))


def _press(key: str) -> Callable[[re.Match[str]], str]:
    return lambda found: f"{'until you ' if found[1] else ''}press {key}"


def screen_rows(screen: str, height: int) -> list[Text]:
    """The last rows that show something, in colour. Every escape code but those of colours is dropped."""
    rows: list[Text] = []
    style = Style.null()
    for line in screen.split("\n")[-500:]:
        row, style = _decode(line, style)
        if row.plain.strip() or (rows and rows[-1].plain.strip()):
            rows.append(row)
    if rows and not rows[-1].plain.strip():
        rows.pop()
    if len(rows) > height and height < 16:  # a small panel has no row to spare
        rows = [row for row in rows if row.plain.strip()]
    return rows[max(len(rows) - height, 0) :]


@lru_cache(512)
def _decode(line: str, style: Style) -> tuple[Text, Style]:
    """A colour carries on into the next row."""
    decoder, parts = AnsiDecoder(), _COLOUR_CODE.split(line)
    decoder.style = style
    parts[::2] = map(plain, parts[::2])
    return decoder.decode_line("".join(parts)), decoder.style


def wrapped(text: Text, width: int, lead: Text | None = None) -> Iterator[Text]:
    """With the later rows indented as far as the lead."""
    lead = lead or Text()
    for number, row in enumerate(text.wrap(_WRAPPER, max(width - lead.cell_len, 10))):
        yield Text.assemble(" " * lead.cell_len if number else lead, row)


def story_rows(events: Sequence[Event], width: int) -> Iterator[Text]:
    for event in events:
        told = Text(sentence(event), COLOURS.get(event.event_type, ""))
        yield from wrapped(told, width, Text(f"{clock(event.created_at)} ", "dim"))
    if not events:
        yield Text("Nothing has happened to it yet.", "dim")


def alert_rows(alerts: Sequence[Mail], warnings: Sequence[str], width: int, room: int) -> Iterator[Text]:
    """The alerts share `room` rows for the ends of their excerpts. Mail from an agent is shown whole."""
    for alert in alerts:
        lead = Text(f"{clock(alert.timestamp)} ", "dim")
        indent = Text(" " * lead.cell_len)
        if alert.sender != "townwatch":
            yield from wrapped(Text(safe(f"{alert.sender}: {alert.subject}"), "cyan"), width, lead)
            yield from wrapped(Text(plain(alert.body)), width, indent) if alert.body else ()
            continue
        yield from wrapped(Text(safe(alert.subject), "yellow"), width, lead)
        excerpt = [row for row in plain(alert.body).splitlines() if row and not row.startswith("townwatch --town ")]
        for row in excerpt[max(len(excerpt) - max(room // len(alerts) - 2, 0), 0) :]:
            yield indent + Text(row, "dim")
    if not alerts:
        yield Text("No unread alerts.", "dim")
    for warning in warnings:
        yield from wrapped(Text(safe(warning), "dim"), width, Text("Note: ", "yellow"))
