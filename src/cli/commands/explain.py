"""`explain` and `classify`: why an agent is taken to be in its state, live or from a file."""

import os
import time
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import click
import msgspec

from ...messages.errors import BadInput, TownError
from ...policy.names import require_agent
from ..link import agent_argument
from ..output import KINDS, as_json, print_json, safe, say, show, table, with_example
from .status import badge, fetch

if TYPE_CHECKING:
    from ...messages.explanation import Explanation
    from ...messages.host import Screen

_rows_option = click.option("--rows", is_flag=True, help="Also show each row as patterns see it, with its colours.")


@click.command()
@agent_argument
@click.option(
    "--save", metavar="FILE", type=click.Path(dir_okay=False, path_type=Path), help="Write all of it to this file."
)
@_rows_option
@as_json
@click.pass_obj
def explain(town: Path, name: str, save: Path | None, rows: bool, as_json: bool) -> None:
    """Show the evidence and the rule behind an agent's state.

    The saved file has its screen, with secrets masked. `classify` reads it, and it is all that a report of a misread
    agent needs.

    \b
    Example:
      townwatch explain api --save misread.json
    """
    from ...server.offline import explanations

    agents = {agent["name"]: agent for agent in fetch(town)["agents"]}
    require_agent(name, agents)
    if not (found := explanations(town, [name]).get(name)):
        state, why = agents[name]["state"], agents[name]["why"]
        raise TownError(f"{name} cannot be looked at: it is {state} ({why}); see `townwatch why {name}`")
    if save:
        save.write_bytes(msgspec.json.format(msgspec.json.encode(found)) + b"\n")
    if as_json:
        return print_json(found)
    _show(found, agents[name]["state"], agents[name]["why"])
    if rows:
        _show_rows(found.screen)
    return say(f"\nSaved to {save}. Secrets that we know of are masked; read it before you send it.") if save else None


def _show(found: "Explanation", state: str, why: str) -> None:
    from rich.text import Text

    from ...policy.durations import show_duration

    def ago(at: float) -> str:
        return f" ({show_duration(max(round(time.time() - at), 1))} ago)" if at else ""

    def exact(text: str) -> Text:
        return Text(f"'{safe(text, lines=True)}'" if text.strip() else "")

    rows: list[list[str | Text]] = [
        [f"Its {each.source}", f"{each.phase}: {each.why}{ago(each.at)}"] for each in found.signals
    ]
    rows += [
        ["The row", exact(found.row)],
        ["In colour", exact(found.colours)],
        ["In the box", exact(found.box)],
        ["The error", found.turn.error if found.turn else ""],
        ["The rule", found.rule],
        ["Typing", "safe" if found.safe_to_type else "not safe"],
        ["The patrol", f"{state}: {why}" if state != found.state else ""],
        ["Kind", f"{found.kind} {found.version}" + f" (tested: {', '.join(found.tested)})" * bool(found.tested)],
    ]
    head = Text.assemble((safe(found.name), "bold"), " ", badge(found.state), f": {safe(found.why)}\n")
    show(head, table(["", ""], [row for row in rows if row[1]]))


def _show_rows(screen: "Screen") -> None:
    from ...policy.explaining import painted_rows
    from ...screens.text import rows_of

    say("")
    for number, (row, colours) in enumerate(zip(rows_of(screen.text), painted_rows(screen), strict=False), 1):
        if row:
            say(f"{number:>3} '{row}'" + f"\n    '{colours}'" * bool(colours))


@click.command()
@click.argument("file", type=click.File("rb"))
@click.option("--kind", default="", help=f"{KINDS} A file from `explain` names its own.")
@click.option("--title", default="", help="The pane's title.")
@_rows_option
@as_json
@click.pass_obj
@with_example
def classify(town: Path, file: BinaryIO, kind: str, title: str, rows: bool, as_json: bool) -> None:
    """Read a saved screen, or a file from `explain --save`.

    The screen may have colour codes.

    \b
    Example:
      tmux capture-pane -ep | townwatch classify - --kind {kind}
    """
    from ...config.read import load
    from ...messages.host import Screen
    from ...policy.explaining import read_again
    from ...screens import read
    from ...store.files import MAX_FILE_SIZE
    from ...store.text import decode

    if len(data := file.read(MAX_FILE_SIZE + 1)) > MAX_FILE_SIZE:
        raise BadInput(f"{file.name} is larger than {MAX_FILE_SIZE >> 20} MiB; save just the visible screen")
    text, profiles = decode(data, file.name), load(town, os.environ)[1]
    saved = _explanation(text, file.name)
    if not (kind := kind or (saved.kind if saved else "")):
        raise click.UsageError("Missing option '--kind'.")
    if not (profile := profiles.get(kind) or profiles.get(kind.lower())):
        raise BadInput(f"there is no kind {kind!r}; use one of {', '.join(profiles)}")
    reading = read_again(profile, saved) if saved else read(profile, Screen(text, title))
    if as_json:
        print_json({"state": reading.state, "safe_to_type": reading.safe_to_type})
    else:
        say(f"{reading.state}, {'safe' if reading.safe_to_type else 'not safe'} to type: {reading.why}")
        if rows:
            _show_rows(saved.screen if saved else Screen(text))


def _explanation(text: str, name: str) -> "Explanation | None":
    from ...messages.explanation import Explanation

    if not (text.lstrip().startswith("{") and '"explanation"' in text and '"signals"' in text):
        return None
    try:
        return msgspec.json.decode(text, type=Explanation)
    except msgspec.DecodeError as error:
        raise BadInput(f"{name} looks like a file from `explain --save`, but cannot be read: {error}") from None
