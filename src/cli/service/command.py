"""`service install` and `service uninstall`."""

import contextlib
import os
import shlex
import time
from pathlib import Path

import click

from ...config.read import load
from ...messages.errors import TownError
from ...messages.town import Shutdown
from ...store.town import is_locked, prepare
from ...store.userfiles import edit
from ..link import DaemonDown, ask
from ..output import as_json, print_json, say, waiting, warn
from .checks import unattended
from .manager import Service, attempt, call, service_for


@click.group()
def service() -> None:
    """Run the daemon as a systemd or launchd service.

    \b
    Example:
      townwatch service install
    """


@service.command()
@click.option("--dry-run", is_flag=True, help="Print the unit or plist, and change nothing.")
@click.option("--no-start", is_flag=True, help="Write the file, and leave the rest to you.")
@as_json
@click.pass_obj
def install(town: Path, dry_run: bool, no_start: bool, as_json: bool) -> None:
    """Install the service, with this shell's PATH, and start it.

    It takes over from a daemon that is running. The agents go on undisturbed.

    \b
    Example:
      townwatch service install --dry-run
    """
    config, ours = load(town, os.environ)[0], service_for(town)
    text, start = ours.text(), not (dry_run or no_start)
    if not dry_run:
        prepare(town)
        edit(ours.path, lambda _: text)
    if start:
        with waiting("starting the service"):
            _start(ours)
    warnings = [f"{found.summary}; {found.fix}" for found in unattended(config, ours) if found.level != "ok"]
    if as_json:
        return print_json(
            {"name": ours.name, "path": str(ours.path), "text": text, "started": start, "warnings": warnings}
        )
    if dry_run:
        click.echo(text, nl=False)
    elif start:
        say(f"installed and started {ours.path}; see `townwatch status`")
    else:
        say("\n  ".join([f"wrote {ours.path}; start it with:", *map(shlex.join, (*ours.register, ours.start))]))
    for warning in warnings:
        warn(warning)
    return None


def _start(ours: Service) -> None:
    try:
        for command in ours.register:
            call(*command)
    except TownError as error:
        fix = "Try from a login session, or use `townwatch up`, or cron with `townwatch run --once`"
        raise TownError(f"{ours.path} is written, but {error}\n{fix}") from error
    attempt(*ours.stop)
    with contextlib.suppress(DaemonDown):
        ask(ours.town, Shutdown())
    deadline = time.monotonic() + 60
    while is_locked(ours.town) and time.monotonic() < deadline:
        time.sleep(0.02)
    try:
        call(*ours.start)
    except TownError as error:
        raise TownError(f"{error}\nNo daemon is watching now; `townwatch up` starts one") from error


@service.command()
@as_json
@click.pass_obj
def uninstall(town: Path, as_json: bool) -> None:
    """Stop the service and remove it. The agents go on running.

    \b
    Example:
      townwatch service uninstall
    """
    ours = service_for(town)
    if present := ours.path.exists():
        for command in (ours.stop, *ours.unregister):
            attempt(*command)  # it may never have been started
        ours.path.unlink()
        if ours.systemd:
            attempt(*ours.register[0])
    if as_json:
        print_json({"name": ours.name, "path": str(ours.path), "removed": present})
    else:
        say(f"removed {ours.path}; the agents go on running" if present else "this town has no service")
    if present and is_locked(town):
        warn("a daemon is still running; `townwatch down` ends it")
