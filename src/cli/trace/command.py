"""`trace show` and `trace export`."""

import contextlib
import itertools
import os
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from datetime import datetime
from io import BufferedReader
from pathlib import Path
from typing import Any

import click
import msgspec
from msgspec.structs import replace

from ...messages.control import GetTrace
from ...messages.errors import BadInput, TownError
from ...messages.trace import FORMAT, VERSION, Entry, Header
from ..commands.status import note_if_mistyped
from ..link import DaemonDown, agent_names, ask
from ..output import as_json, print_json, safe, warn
from .export import MERMAID_CHARACTERS, chrome, mermaid
from .file import LIFECYCLE, Filter, chain, gist, is_entry, label, parse_moment, read_entries, read_header

Batch = tuple[Header, list[Entry]]
_POLL, _LONGEST_HEADER = 0.25, 4096
_COLOURS = {"event": "yellow", "error": "red", "dropped": "red", "crashed": "red", "ask": "cyan", "tell": "cyan"}


@click.group()
def trace() -> None:
    """Read the messages that the actors sent each other.

    \b
    Example:
      townwatch trace show --agent api
    """


def _selection(command: Callable[..., None]) -> Callable[..., None]:
    for option in (
        click.option("--cause", type=int, metavar="ID", help="Only this entry, and the chain that led to it."),
        click.option("--until", metavar="T", help="The same forms as --since."),
        click.option("--since", metavar="T", help="5m (before the end), +90s (after the start), 03:10, or a date."),
        click.option("--type", "types", multiple=True, metavar="T", help="Such as Kill, dance, event or crashed."),
        click.option(
            "--agent", "agents", multiple=True, metavar="NAME", shell_complete=agent_names, help="About this agent."
        ),
        click.option("--actor", "actors", multiple=True, metavar="NAME", help="From or to this actor; dog is any dog."),
        click.argument("file", type=click.File("rb"), required=False),
    ):
        command = option(command)
    return command


@trace.command()
@_selection
@click.option("--follow", is_flag=True, help="Go on printing new entries, until Ctrl-C.")
@as_json
@click.pass_obj
def show(town: Path, /, follow: bool, as_json: bool, **selection: Any) -> None:
    """Print the daemon's recent trace, or the one in FILE.

    \b
    Example:
      townwatch trace show --type Kill
      townwatch trace show --cause 1042
    """
    if follow and selection["cause"] is not None:
        raise BadInput("a chain of causes does not grow; leave out --follow or --cause")
    with contextlib.suppress(KeyboardInterrupt):
        for header, entries in _select(town, follow=follow, **selection):
            if as_json:  # each with the trace's start, so that any part of the output is a trace itself
                dated = [{**msgspec.structs.asdict(entry), "started": header.started} for entry in entries]
                click.echo(msgspec.json.Encoder().encode_lines(dated), nl=False)
            elif entries:
                _print(header, entries, fold=selection["cause"] is not None)
            elif not follow:
                warn("no entry matches")
                for name in () if selection["file"] else selection["agents"]:
                    note_if_mistyped(town, name)


@trace.command()
@_selection
@click.option("--format", "form", type=click.Choice(["mermaid", "chrome"], case_sensitive=False), default="mermaid")
@click.pass_obj
def export(town: Path, /, form: str, **selection: Any) -> None:
    """Print a trace as a Mermaid diagram, or as JSON for Perfetto.

    \b
    Example:
      townwatch trace export --agent api --since 10m > dance.mmd
      townwatch trace export night.jsonl --format chrome > night.json
    """
    [(_, entries)] = _select(town, follow=False, **selection)
    if not entries:
        raise TownError("no entry matches, so there is nothing to export; see what there is with `trace show`")
    if form == "chrome":
        return print_json(chrome(entries))
    if len(diagram := mermaid(entries)) > MERMAID_CHARACTERS:
        warn(f"{len(entries):,} entries are more than Mermaid draws; narrow them with --agent, --since or --cause")
    return click.echo(diagram, nl=False)


def _select(
    town: Path, *, file: BufferedReader | None, follow: bool, cause: int | None, since: str, until: str, **names: Any
) -> Iterator[Batch]:
    wanted, window = Filter(**names), {"since": since, "until": until}
    moments: dict[str, float] = {}
    for header, entries in _from_file(file, follow) if file else _from_daemon(town) if follow else [_from_town(town)]:
        ended = header.started + (entries[-1].t if entries else 0)
        for bound, text in window.items():
            if text:  # kept on the wall clock, since a new daemon's trace starts from 0
                moments.setdefault(bound, header.started + parse_moment(text, header.started, ended))
                setattr(wanted, bound, round(moments[bound] - header.started, 6))
        if cause is not None and (entries := chain(entries, cause))[0].cause:
            warn(f"the chain goes back to entry {entries[0].cause}, which is no longer in this trace")
        yield header, list(filter(wanted, entries))


def _from_file(file: BufferedReader, follow: bool) -> Iterator[Batch]:
    first = file.readline(_LONGEST_HEADER)
    header = read_header(first, getattr(file, "name", "the input"))
    unfinished = first if is_entry(first) else b""
    while follow:
        *lines, unfinished = (unfinished + (file.read() if file.seekable() else file.read1())).split(b"\n")
        yield header, list(read_entries(lines, lambda _: warn("a damaged line was left out")))
        time.sleep(_POLL)
    faults: list[str] = []
    entries = list(read_entries(itertools.chain([unfinished], file), faults.append, 1))
    if faults:
        warn(faults[0] + (f", as were {len(faults) - 1:,} more" if faults[1:] else ""))
    yield header, entries


def _from_town(town: Path) -> Batch:
    """What led to the last day's actions, and all that a running daemon has done lately."""
    from ...store.reasons import Reasons

    kept = Reasons(town).entries()
    try:
        header, recent = next(_from_daemon(town))
    except DaemonDown:
        if not kept:
            raise
        header, recent = Header(FORMAT, VERSION, kept[0].t), []
    started = min([header.started, *(entry.t for entry in kept)])
    entries = {entry.id: replace(entry, t=round(entry.t - started, 6)) for entry in kept}
    entries |= {entry.id: replace(entry, t=round(entry.t + header.started - started, 6)) for entry in recent}
    return replace(header, started=started), [entries[id] for id in sorted(entries)]


def _from_daemon(town: Path) -> Iterator[Batch]:
    known, after = None, 0
    while True:
        try:
            first, *lines = ask(town, GetTrace(after)).encode().splitlines()
        except DaemonDown:
            if known is None:
                saved = "one that `run --trace` wrote, or one in daemon/crashes/"
                raise DaemonDown(f"the daemon is not running, and its recent trace is gone; name {saved}") from None
            time.sleep(1)
            continue
        header = read_header(first, "the daemon's trace")
        if known and header != known:
            warn("a new daemon has started")
            known, after = header, 0
            continue
        if (entries := list(read_entries(lines, warn))) and after and entries[0].id > after + 1:
            warn(f"{entries[0].id - after - 1:,} entries went by too fast; `run --trace FILE` misses none")
        known, after = header, entries[-1].id if entries else after
        yield header, entries
        time.sleep(_POLL)


def _print(header: Header, entries: list[Entry], *, fold: bool) -> None:
    """With `fold`, a run of like entries, such as a night of patrols that each set off the next, takes one line."""
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else None
    lines = []
    for _, run in itertools.groupby(entries, lambda e: (e.sender, e.receiver, e.kind, e.type) if fold else e.id):
        *earlier, entry = run
        when = f"{datetime.fromtimestamp(header.started + entry.t):%H:%M:%S.%f}"[:-3]
        alone = entry.kind in LIFECYCLE or entry.sender == entry.receiver
        route = entry.receiver if alone else f"{entry.sender} → {entry.receiver}"
        what = label(entry) + (f" (the last of {len(earlier) + 1:,})" if earlier else "")
        cells = [f"{entry.id:>5} {when} ", f"{safe(route):26} ", safe(what), f" {safe(gist(entry))}".rstrip()]
        lines.append(_line(cells, _COLOURS.get(entry.kind, ""), width))
    click.echo("\n".join(lines))


def _line(cells: list[str], colour: str, width: int | None) -> str:
    """Whole in a pipe; on a terminal, cut to its width."""
    if width is None:
        return "".join(cells)
    line, (a, b, c, _) = "".join(cells), itertools.accumulate(map(len, cells))
    line = line if len(line) <= width else line[: width - 1] + "…"
    if os.getenv("NO_COLOR"):
        return line
    return click.style(line[:a], dim=True) + line[a:b] + click.style(line[b:c], fg=colour or None) + line[c:]
