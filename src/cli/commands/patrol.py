"""`patrol` and `deacon`."""

import contextlib
import re
import time
from datetime import datetime
from pathlib import Path

import click

from ...messages.health import Patrol
from ...messages.town import SetMute
from ...policy.moments import parse_until
from ..link import DaemonDown, agent_names, ask, ask_anyway
from ..output import as_json, print_json, say, show
from ..pulse import deacon_heartbeat
from .status import fetch, only, render

_BEAD = re.compile(r"[A-Za-z]\w{0,63}-[\w.-]{1,128}", re.ASCII)
"""No time has this form."""


@click.group()
def patrol() -> None:
    """Keep the watchdog's hands off for a while.

    \b
    Example:
      townwatch patrol mute --until 1h
    """


@patrol.command()
@click.option("--reason", default="", help="Recorded with the event.")
@click.option("--until", metavar="T", help="A duration (90m), a time (07:30, 7am), a date and time, or a bead's id.")
@click.pass_obj
def mute(town: Path, reason: str, until: str | None) -> None:
    """Nudge and kill nothing unless a person asks. Dead agents are still restarted.

    \b
    Example:
      townwatch patrol mute --reason "pairing with api" --until 1h
    """
    if until and _BEAD.fullmatch(bead := until.strip()):
        ask_anyway(town, SetMute(True, reason, bead=bead))
        return say(f"the patrol is muted until {bead} is closed")
    end = parse_until(until, datetime.now(), seconds=True) if until else 0
    ask_anyway(town, SetMute(True, reason, end))
    when = time.strftime("%c", time.localtime(end)) if end else "`townwatch patrol unmute`"
    return say(f"the patrol is muted until {when}")


@patrol.command()
@click.option("--reason", default="", help="Recorded with the event.")
@click.pass_obj
def unmute(town: Path, reason: str) -> None:
    """End a mute. Every agent's timers start afresh.

    \b
    Example:
      townwatch patrol unmute
    """
    ask_anyway(town, SetMute(False, reason))
    say("the patrol is active")


@click.group()
def deacon() -> None:
    """The Deacon's heartbeat and health check.

    \b
    Example:
      townwatch deacon health-check
    """


@deacon.command()
@click.argument("action", nargs=-1)
@click.pass_obj
def heartbeat(town: Path, action: tuple[str, ...]) -> None:
    """Refresh the Deacon's heartbeat, in both files and the label.

    \b
    Example:
      townwatch deacon heartbeat "checked the witnesses"
    """
    say(f"heartbeat written (cycle {deacon_heartbeat(town, ' '.join(action))})")


@deacon.command("health-check")
@click.argument("name", required=False, shell_complete=agent_names)
@as_json
@click.pass_obj
def health_check(town: Path, name: str | None, as_json: bool) -> None:
    """Run one patrol now, and show its verdict on one agent or all.

    \b
    Example:
      townwatch deacon health-check api
    """
    with contextlib.suppress(DaemonDown):
        ask(town, Patrol())
    report = only(fetch(town), [name] if name else [])
    print_json(report) if as_json else show(render(report))
