"""`doctor`."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

import click

from ...messages.errors import BadInput
from ..finding import Finding
from ..output import as_json, print_json, safe, show, table, waiting

_MARKS = {"ok": ("✔", "green"), "warning": ("!", "yellow"), "error": ("✖", "red")}


@click.command()
@click.option("--send", is_flag=True, help="Send a test alert through each channel.")
@as_json
@click.pass_obj
def doctor(town: Path, send: bool, as_json: bool) -> None:
    """Check this machine and town, and say how to fix what is wrong.

    It runs a program in a tmux server of its own, creates the town's missing directories, and changes nothing else.
    It exits with 1 if it finds an error.

    \b
    Example:
      townwatch doctor --send
    """
    with waiting("checking"):
        findings = list(_examine(town, send))
    healthy = all(found.level != "error" for found in findings)
    print_json({"ok": healthy, "findings": findings}) if as_json else _show(findings)
    sys.exit(0 if healthy else 1)


def _examine(town: Path, send: bool) -> Iterator[Finding]:
    from ...config.read import load
    from ..service.checks import unattended
    from ..service.manager import service_for
    from . import checks, tmux

    yield (installed := tmux.version())
    if installed.level == "ok":
        yield tmux.trial()
    [home] = checks.directories(town)
    yield home
    if home.level != "error":
        yield from checks.daemon(town)
    try:
        config, profiles = load(town, os.environ)
    except BadInput as error:
        yield Finding("config", "error", str(error), "correct it and run this again; the other checks need it")
        return
    yield checks.settings(town, config)
    if installed.level == "ok":
        yield from tmux.servers(config)
    yield from checks.agents(config)
    yield from checks.evidence(town, config, profiles)
    yield from checks.hooks(config, profiles)
    yield from checks.file_limit(config)
    yield from checks.alerts(town, config, send=send)
    if (service := service_for(town)).path.exists():  # `service install` gives the same warnings
        yield from unattended(config, service)


def _show(findings: list[Finding]) -> None:
    from rich.text import Text

    rows: list[list[str | Text]] = []
    for found in findings:
        mark, colour = _MARKS[found.level]
        rows.append([Text(f"{mark} {found.check}", colour), found.summary])
        if found.fix:
            rows.append(["", Text(f"Fix: {safe(found.fix)}", "bold")])
    show(table(["", ""], rows))
