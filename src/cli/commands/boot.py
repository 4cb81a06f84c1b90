"""`boot`."""

import contextlib
import os
import time
from pathlib import Path
from typing import Any

import click
import msgspec

from ...messages.town import BOOT_MARKER, BOOT_STATUS, BootStatus, Triage
from ...store.disk import DiskFiles
from ..link import ask, journal
from ..output import as_json, print_json, say, show, table, waiting
from .status import Json, distance


def _last(town: Path) -> Json | None:
    with contextlib.suppress(OSError, msgspec.DecodeError):
        return dict(msgspec.to_builtins(msgspec.json.decode(DiskFiles(town).read(BOOT_STATUS) or b"", type=BootStatus)))
    return None


def _sentence(status: Json | None) -> str:
    if status is None:
        return "Boot has not run yet"
    decision = f"{status.get('last_action')} for {status.get('target')}: {status.get('reason')}"
    return f"Boot, {distance(status['completed_at'])} ago: {decision}"


def briefing(town: Path) -> Json:
    from ...config.read import load
    from ...store.dogs import DogFiles
    from ...store.heartbeats import read_deacon

    files, config = DiskFiles(town), load(town, os.environ)[0]
    beat = read_deacon(files)
    with journal(town) as opened:
        return {
            "deacon": next((name for name, agent in config.agents.items() if agent.role == "deacon"), "the monitor"),
            "heartbeat_age": round(time.time() - beat.at) if beat else None,
            "last_action": beat.last_action if beat else None,
            **msgspec.to_builtins(config.heartbeat),
            "unread_mail": len(opened.inbox("deacon")),
            "patrol": opened.labels().get("agent:deacon", {}).get("patrol", "active"),
            "warrants": len(DogFiles(files).warrants()[0]),
            "last_triage": _sentence(_last(town)),
        }


def show_facts(facts: Json, as_json: bool) -> None:
    from ...policy.durations import show_duration

    def shown(key: str, value: Any) -> str:
        if value in (None, ""):
            return "none"
        return show_duration(value) if key in ("heartbeat_age", "stale", "very_stale", "fallback") else str(value)

    rows = ([key.replace("_", " "), shown(key, value)] for key, value in facts.items())
    print_json(facts) if as_json else show(table(["", ""], rows))


@click.group()
def boot() -> None:
    """Boot, which checks on the Deacon at every tick.

    \b
    Example:
      townwatch boot status
    """


@boot.command()
@as_json
@click.pass_obj
def triage(town: Path, as_json: bool) -> None:
    """Run Boot now. It may watch a pane for `[boot] look` before it answers.

    With the daemon down this is a `run --once`, which also starts the agents that should be running.

    \b
    Example:
      townwatch boot triage
    """
    from ...store.town import is_locked

    with waiting("Boot is looking at the Deacon"):
        if is_locked(town):
            decided = ask(town, Triage(), within=600)
        else:
            from ...server.process import supervise

            supervise(town, once=True)
            decided = _last(town)
    print_json(decided) if as_json else say(_sentence(decided))


@boot.command()
@as_json
@click.pass_obj
def status(town: Path, as_json: bool) -> None:
    """Show whether Boot is running, and what it last decided.

    \b
    Example:
      townwatch boot status --json
    """
    from ...store.town import is_locked

    running, last = is_locked(town) and (town / BOOT_MARKER).exists(), _last(town)
    if as_json:
        print_json({"running": running, "last_status": last})
    else:
        say(("Boot is running now. " if running else "") + _sentence(last))
