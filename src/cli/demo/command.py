"""`demo`."""

import contextlib
import os
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ...kinds import EXAMPLE
from ...messages.errors import NotNow, TownError
from ...messages.tasks import GiveTask
from ..commands.status import fetch, with_events
from ..link import ask, journal
from ..output import as_json, print_json, safe, say, show, table, warn
from ..report.command import fetch_report, print_report
from .acts import Act, Cue, script

if TYPE_CHECKING:
    from rich.console import RenderableType

_PATIENCE, _CURTAIN, _FRAME = 120.0, 2.5, 0.25
_INTRODUCTION = "Scripted agents, real tmux, the real daemon; minutes cut to seconds."
_DEGRADED = "No tmux, so this is degraded mode: nothing is typed, and there are no dances."
_PANE_ROWS = 8
_TASK_IS_DUE = Cue("dance.pardoned", "")
"""So that the task is the last act."""


@click.command()
@click.option("--trace", type=click.Path(dir_okay=False, path_type=Path), help="Record every message in this file.")
@as_json
def demo(trace: Path | None, as_json: bool) -> None:
    """Watch it deal with scripted agents that go wrong.

    They crash, hang, wait at a dialog and stop too soon.
    It takes under a minute, in a throw-away town with a tmux server of its own, and leaves nothing behind. It ends
    with the report of that night.

    \b
    Example:
      townwatch demo
    """
    from ..doctor.tmux import version
    from .town import throwaway_town

    tmux = version().level == "ok" and os.environ.get("GT_DEGRADED") != "true"
    acts, live = script(tmux=tmux), sys.stdout.isatty() and os.environ.get("TERM") != "dumb" and not as_json
    if not tmux:
        warn(f"{_DEGRADED} Install tmux 3.2 or later to see an execution and a pardon.")
    began = time.time()
    try:
        with throwaway_town(acts, tmux=tmux, trace=trace) as town:
            (_watch if live else _print)(town, acts, tmux=tmux, as_json=as_json)
            night = fetch_report(town, began)
    except KeyboardInterrupt:
        warn("the demo was stopped, and its town is gone")
        sys.exit(130)
    if as_json:
        print_json({"acts": {act.title.lower(): act.done for act in acts}, "mode": "normal" if tmux else "degraded"})
    else:
        show("", _checklist(acts), "", "In the morning, `townwatch report` tells the night:", "")
        print_report(night)
        say("")
    if missed := [act for act in acts if not act.done]:
        causes = (
            f"{act.agent} {act.spoiled or f'never got to {act.cues[len(act.said)].event_type}'}" for act in missed
        )
        raise TownError(f"not every act happened: {'; '.join(causes)}. `townwatch doctor` checks this machine")
    if not as_json:
        say(f"The town is gone. Now your own: townwatch add api -- {EXAMPLE} && townwatch up")


def perform(town: Path, acts: Sequence[Act]) -> Iterator[list[tuple[Act, str]]]:
    """For each frame, the narration of what has happened since the last one."""
    from .agent import CHECK, TOUCHED

    after, end = 0, time.monotonic() + _PATIENCE
    while time.monotonic() < end:
        with journal(town) as opened:
            events = opened.events(after=after)
        after = events[-1].id if events else after
        for act in acts:
            if act.part == "ask" and (town / TOUCHED).exists():
                act.spoiled = "had a key pressed in its dialog"
            if act.task and not act.said and any(map(_TASK_IS_DUE.fits, events)):
                with contextlib.suppress(NotNow):  # it has it already
                    ask(town, GiveTask(act.agent, act.task, CHECK))
        yield [(act, line) for event in events for act in acts if (line := act.follow(event))]
        if all(act.done or act.spoiled for act in acts):
            end = min(end, time.monotonic() + _CURTAIN)
        time.sleep(_FRAME)


def _print(town: Path, acts: Sequence[Act], *, tmux: bool, as_json: bool) -> None:
    began = time.monotonic()
    if tmux and not as_json:
        say(_INTRODUCTION)
    for news in perform(town, acts):
        for act, line in news:
            if as_json:
                print_json({"t": round(time.monotonic() - began, 1), "agent": act.agent, "narration": line})
            else:
                say(f"{time.monotonic() - began:5.1f}s  {act.agent} {line}")


def _watch(town: Path, acts: Sequence[Act], *, tmux: bool, as_json: bool) -> None:
    from rich.live import Live

    latest = acts[0]
    with Live(screen=True, auto_refresh=False) as live:
        for news in perform(town, acts):
            latest = news[-1][0] if news else latest
            with contextlib.suppress(TownError):  # the last picture stays
                live.update(view(town, acts, latest, live.console.height, tmux=tmux), refresh=True)


def view(town: Path, acts: Sequence[Act], latest: Act, height: int, *, tmux: bool) -> "RenderableType":
    """The acts, the pane that the latest news is about if there is room, and the status."""
    from rich.console import Group
    from rich.panel import Panel
    from rich.text import Text

    from .town import screen

    parts: list[RenderableType] = [Text(_INTRODUCTION if tmux else _DEGRADED, "dim"), _checklist(acts, latest), Text()]
    height -= len(acts) + 2
    if tmux and height >= 18 + _PANE_ROWS:
        rows = Text(safe("\n".join(screen(town, latest.agent)[-_PANE_ROWS:]), lines=True), no_wrap=True)
        for pattern, style in ("●", "green"), (r"─+|esc to .*", "dim"), (r"(?m)^. .*… \(.*", "yellow"):
            rows.highlight_regex(pattern, style)
        title = Text.assemble((latest.agent, "bold not dim"), "'s pane")
        parts.append(Panel(rows, title=title, title_align="left", border_style="dim", width=78, height=_PANE_ROWS + 2))
        height -= _PANE_ROWS + 2
    return Group(*parts, with_events(town, fetch(town) | {"warnings": []}, height))


def _checklist(acts: Sequence[Act], latest: Act | None = None) -> "RenderableType":
    from rich.text import Text

    def row(act: Act) -> list["str | Text"]:
        mark, colour = ("✖", "red") if act.spoiled else ("✔", "green") if act.done else ("▸", "yellow")
        if not (line := act.spoiled or "".join(act.said[-1:])):
            return [Text(f"· {act.title}", "dim"), Text(f"{act.agent} is at work, for now", "dim")]
        return [Text(f"{mark} {act.title}", colour), Text(safe(f"{act.agent} {line}"), "bold" if act is latest else "")]

    return table(["", ""], map(row, acts))
