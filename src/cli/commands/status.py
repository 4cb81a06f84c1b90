"""`status`."""

import contextlib
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import msgspec

from ...messages.control import GetStatus
from ...messages.errors import BadInput, TownError
from ...policy.names import require_agent
from ..link import DaemonDown, ask, journal
from ..output import as_json, print_json, safe, show, table, warn

if TYPE_CHECKING:
    from rich.console import RenderableType
    from rich.text import Text

Json = dict[str, Any]

_LOOKS = {
    "● green": "working",
    "○ cyan": "idle draft",
    "◌ blue": "starting",
    "◆ yellow": "approval question startup-dialog context-full",
    "◔ magenta": "rate-limited api-error",
    "? yellow": "unknown shell",
    "✖ red": "stalled dead quarantined auth-error",
    "✔ dim": "done",
    "■ dim": "stopped",
}
_STYLES = {state: look.split() for look, states in _LOOKS.items() for state in states.split()}
QUIET_EVENTS = ("agent.state", "deacon.handoff", "config.reloaded")


def fetch(town: Path) -> Json:
    with contextlib.suppress(DaemonDown):
        return dict(ask(town, GetStatus(), within=10))
    from ..offline import status_offline

    return dict(msgspec.to_builtins(status_offline(town)))


def note_if_mistyped(town: Path, name: str) -> None:
    """For a search that found nothing. It is no error, since an agent may since have been removed."""
    with contextlib.suppress(TownError):
        names = [agent["name"] for agent in fetch(town)["agents"]]
        try:
            require_agent(name, [*names, "deacon", "overseer", "town"])
        except BadInput as error:
            warn(str(error))


def distance(stamp: str | None) -> str:
    """How far a time is from now, either way."""
    from ...policy.durations import show_duration
    from ...policy.timestamps import parse_stamp

    return show_duration(max(round(abs((parse_stamp(stamp) or 0) - time.time())), 1)) if stamp else ""


def badge(state: str) -> "Text":
    from rich.text import Text

    glyph, style = _STYLES[state]
    return Text(f"{glyph} {state}", style)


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
        return Group(head, Text("No agents yet. Add one with `townwatch add NAME -- COMMAND`."))

    def row(agent: Json) -> list["str | Text"]:
        why = Text(safe(agent["why"]))
        if (
            agent["next"]
            and (agent["state"] not in ("working", "idle", "starting") or "unless" in agent["next"])
            and daemon["running"]
        ):
            why.append(f"; in {distance(agent['next_at'])}: {agent['next']}", "bold")
        name = Text(safe(agent["name"]), "bold")
        return [
            name,
            badge(agent["state"]),
            distance(agent["since"]),
            str(agent["pid"] or "-"),
            str(agent["restarts"]),
            why,
        ]

    return Group(head, table(["AGENT", "STATE", "FOR", "PID", "↻", "WHY"], map(row, report["agents"])))


def dashboard(town: Path, report: Json, height: int) -> "RenderableType":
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


@click.command()
@click.option("--watch", is_flag=True, help="Keep it up to date, until Ctrl-C.")
@as_json
@click.pass_obj
def status(town: Path, watch: bool, as_json: bool) -> None:
    """Show what each agent is doing, since when, and why.

    \b
    Example:
      townwatch status --watch
    """
    with contextlib.suppress(KeyboardInterrupt):
        if watch and not as_json and sys.stdout.isatty():
            return _watch(town)
        while True:
            report = fetch(town)
            if as_json:
                print_json(report)
            else:
                show(render(report))
                if not town.exists():
                    warn(f"there is no town at {town} yet")
                for warning in report["warnings"]:
                    warn(warning)
            if not watch:
                break
            time.sleep(1)
    return None


def _watch(town: Path) -> None:
    from rich.live import Live
    from rich.text import Text

    with Live(screen=True, auto_refresh=False) as live:
        while True:
            try:
                live.update(dashboard(town, fetch(town), live.console.height), refresh=True)
            except TownError as error:
                live.update(Text(safe(str(error)), "red"), refresh=True)
            time.sleep(1)
