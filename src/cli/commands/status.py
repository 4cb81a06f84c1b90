"""`status` and `top`."""

import contextlib
import gc
import os
import sys
import time
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ...messages.errors import BadInput, TownError
from ...policy.names import require_agent
from ..link import agent_names, fetch, journal
from ..output import as_json, print_json, safe, say, show, table, warn
from ..words import NO_AGENTS, Json, badge, count, distance, doing, shown_state, tally, task_words, upcoming

if TYPE_CHECKING:
    from rich.console import RenderableType
    from rich.text import Text

__all__ = ["Json", "badge", "distance", "fetch", "note_if_mistyped", "only", "render", "status", "top", "with_events"]
QUIET_EVENTS = ("agent.state", "deacon.handoff", "config.reloaded")


def note_if_mistyped(town: Path, name: str) -> None:
    """For a search that found nothing. It is no error, since an agent may since have been removed."""
    with contextlib.suppress(TownError):
        names = [agent["name"] for agent in fetch(town)["agents"]]
        try:
            require_agent(name, [*names, "deacon", "overseer", "town"])
        except BadInput as error:
            warn(str(error))


def only(report: Json, names: Collection[str]) -> Json:
    """The report on these agents, or with no names on all. Raises `BadInput`."""
    for name in names:
        require_agent(name, [agent["name"] for agent in report["agents"]])
    return report | {"agents": [agent for agent in report["agents"] if agent["name"] in names]} if names else report


def render(report: Json) -> "RenderableType":
    from rich.console import Group
    from rich.text import Text

    daemon = report["daemon"]
    head = Text.assemble(
        ("townwatch ", "bold"),
        (f"running, pid {daemon['pid']}", "green") if daemon["running"] else ("not running", "red"),
        (f" · mode {report['mode']}", "dim" if report["mode"] == "normal" else "red"),
        (f" · patrol {report['patrol']}\n", "dim" if report["patrol"] == "active" else "yellow"),
    )
    if not report["agents"]:
        return Group(head, Text(NO_AGENTS))

    def row(agent: Json) -> list["str | Text"]:
        why, due = doing(agent), upcoming(agent) if daemon["running"] else ""
        if due and (agent["state"] not in ("working", "idle", "starting") or agent.get("warrant")):
            why.append(f"; {due}", "bold")
        if task := task_words(agent):
            why.append(f"\n{task}", "cyan")
        name = Text(safe(agent["name"]), "bold")
        return [
            name,
            badge(shown_state(agent)),
            distance(agent["since"]),
            str(agent["pid"] or "-"),
            str(agent["restarts"]),
            why,
        ]

    return Group(head, table(["AGENT", "STATE", "FOR", "PID", "↻", "WHY"], map(row, report["agents"])))


def with_events(town: Path, report: Json, height: int) -> "RenderableType":
    """The status, and as many of the latest events as fit below it."""
    from rich.console import Console, Group
    from rich.text import Text

    from ..story import story

    parts: list[RenderableType] = [render(report)]
    parts += [Text(safe(warning), "yellow") for warning in report["warnings"]]
    if (room := min(height - len(Console().render_lines(Group(*parts))) - 2, 20)) > 0:
        with contextlib.suppress(TownError), journal(town) as opened:
            events = [event for event in opened.events(limit=300) if event.event_type not in QUIET_EVENTS]
            parts += [Text(), story(events[-room:], wrap=False)]
    return Group(*parts)


def _one_line(report: Json) -> str:
    """tmux reads `#` in a status bar as its own, so there is no name and no pane text in this."""
    parts = [words for words, _ in tally(report)] or ["no agents"]
    if report["patrol"] != "active":
        parts.append("muted")
    return " · ".join(parts if report["daemon"]["running"] else ["townwatch is down", *parts])


def _print(town: Path, report: Json) -> None:
    show(render(report))
    if unread := report.get("unread"):
        say(f"\n{count(unread, 'unread alert')}; `townwatch mail read` shows them and marks them read")
    if not town.exists():
        warn(f"there is no town at {town} yet")
    for warning in report["warnings"]:
        warn(warning)


def _open_dashboard(town: Path, names: Collection[str]) -> None:
    gc.disable()  # or it would visit Textual's modules again and again while they load
    from ..dashboard.app import Dashboard

    gc.freeze()
    gc.enable()
    Dashboard(town, names).open()


def _on_a_terminal() -> bool:
    return sys.stdin.isatty() and sys.stdout.isatty() and os.environ.get("TERM") != "dumb"


@click.command()
@click.argument("names", metavar="[NAME]...", nargs=-1, shell_complete=agent_names)
@click.option("--watch", is_flag=True, help="Keep it up to date. On a terminal, this is `townwatch top`.")
@click.option("--short", is_flag=True, help="One line, for tmux's status bar.")
@as_json
@click.pass_obj
def status(town: Path, names: tuple[str, ...], watch: bool, short: bool, as_json: bool) -> None:
    """Show what each agent is doing, since when, and why.

    \b
    Example:
      townwatch status api
    """
    if short and as_json:
        raise BadInput("--short and --json are two forms of output; choose one")
    if watch and not (as_json or short) and _on_a_terminal():
        if names:
            only(fetch(town), names)
        return _open_dashboard(town, names)
    with contextlib.suppress(KeyboardInterrupt):
        while True:
            report = only(fetch(town), names)
            print_json(report) if as_json else say(_one_line(report)) if short else _print(town, report)
            if not watch:
                break
            time.sleep(1)
    return None


@click.command()
@click.pass_obj
def top(town: Path) -> None:
    """Open the dashboard: every agent, its screen and its story.

    \b
    Example:
      townwatch top
    """
    if not _on_a_terminal():
        raise TownError("the dashboard needs a terminal; `townwatch status` prints the same")
    _open_dashboard(town, ())
