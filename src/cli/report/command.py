"""`report`."""

import shutil
import sys
from datetime import datetime
from pathlib import Path

import click
import msgspec

from ...messages.control import Status
from ...messages.report import Report
from ...policy.moments import parse_since
from ...policy.report import DEFAULT_SINCE
from ..link import fetch
from ..output import as_json, print_json, warn


@click.command()
@click.option("--since", default=DEFAULT_SINCE, metavar="T", help="6h, 22:00 or 'yesterday 10pm'. Default: 12h.")
@as_json
@click.pass_obj
def report(town: Path, since: str, as_json: bool) -> None:
    """Tell the night on one screen.

    First comes what needs you now. Then, for each agent: its timeline, the time that it worked and lost, its tokens,
    how its task ended, what townwatch did, and the commits and changed files in its directory.

    \b
    Example:
      townwatch report --since "yesterday 22:00"
    """
    night = fetch_report(town, parse_since(since, datetime.now()))
    if as_json:
        return print_json(night)
    print_report(night)
    for warning in night.warnings:
        warn(warning)
    return None


def fetch_report(town: Path, since: float) -> Report:
    from ...server.reporting import gather

    return gather(town, msgspec.convert(fetch(town), Status), since)


def print_report(night: Report) -> None:
    from .page import page

    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else 80
    click.echo(page(night, width, sys.stdout.encoding))
