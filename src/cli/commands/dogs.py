"""`warrant` and `dog`: the shutdown dances."""

import math
import os
import time
from collections.abc import Iterable
from pathlib import Path

import click
import msgspec

from ...messages.base import HUMAN
from ...messages.dance import Allocate, CancelWarrant, FileWarrant
from ...policy.timestamps import parse_stamp
from ...store.disk import DiskFiles
from ...store.dogs import DogFiles
from ...store.town import is_locked
from ..link import agent_argument, ask, ask_anyway
from ..output import as_json, print_json, safe, say, show, table, warn
from . import boot
from .status import Json

_SHOWN = ("id", "warrant", "state", "attempt", "started_at", "last_message_at", "next_timeout")
_UNSENT = "sending the health check"
_BOOT = click.argument("which", metavar="boot", type=click.Choice(["boot"]))


def open_dances(town: Path) -> list[Json]:
    dances = sorted(DogFiles(DiskFiles(town)).dances()[0], key=lambda dance: dance.began)
    return [msgspec.to_builtins({key: getattr(dance, key) for key in _SHOWN}) for dance in dances]


def _seconds_left(dance: Json) -> int | None:
    due = parse_stamp(dance["next_timeout"] or "")
    return max(math.ceil(due - time.time()), 0) if due else None


def _dance_line(dance: Json) -> str:
    doing = "Executing warrant" if dance["state"] == "executing" else f"{dance['state'].title()} ({dance['attempt']}/3)"
    if dance["state"] == "interrogating":
        doing += f", {_UNSENT}" if (left := _seconds_left(dance)) is None else f", timeout in {left}s"
    return f"{dance['id']} → {dance['warrant']['target']}: {doing}"


def _dog_line(dance: Json) -> str:
    line = f"{dance['id']}: {dance['state']} {dance['warrant']['target']}"
    remaining = _UNSENT if (left := _seconds_left(dance)) is None else f"{left}s remaining"
    return f"{line} (attempt {dance['attempt']}, {remaining})" if dance["state"] == "interrogating" else line


def _list(heading: str, lines: Iterable[str]) -> None:
    say("\n".join([heading, *(f"  {safe(line)}" for line in lines)]))


def _show_dances(town: Path, dances: list[Json]) -> None:
    _list("Active Shutdown Dances:" if dances else "No dance is under way.", map(_dance_line, dances))
    if dances and not is_locked(town):
        warn("the daemon is not running, so these wait for `townwatch up`")


@click.group()
def warrant() -> None:
    """Have an agent checked, and killed if it does not answer.

    \b
    Example:
      townwatch warrant file api --reason "no commit in an hour"
    """


@warrant.command("file")
@agent_argument
@click.option("--reason", "-r", required=True, help="Shown to the agent, and recorded.")
@as_json
@click.pass_obj
def file_(town: Path, name: str, reason: str, as_json: bool) -> None:
    """File a warrant. The agent is asked three times, and pardoned at any sign of life.

    \b
    Example:
      townwatch warrant file api --reason "no commit in an hour"
    """
    filer = f"agent:{os.environ['TOWNWATCH_AGENT']}" if os.getenv("TOWNWATCH_AGENT") else HUMAN
    filed = ask_anyway(town, FileWarrant(name, reason, filer))
    print_json(filed) if as_json else say(f"warrant {filed['id']} is open against {name}: {filed['reason']}")
    if not is_locked(town):
        warn("the daemon is not running, so the warrant waits for `townwatch up`")


@warrant.command()
@click.argument("id")
@click.pass_obj
def cancel(town: Path, id: str) -> None:
    """Cancel a warrant, queued or in its dance.

    \b
    Example:
      townwatch warrant cancel 3f2a9c1e
    """
    say(ask_anyway(town, CancelWarrant(id)))


@click.group()
def dog() -> None:
    """Look at the dances, the dog pool and Boot.

    \b
    Example:
      townwatch dog dances
    """


@dog.command()
@as_json
@click.pass_obj
def warrants(town: Path, as_json: bool) -> None:
    """List the warrants that wait for a dog, in order.

    \b
    Example:
      townwatch dog warrants
    """
    queue, broken = DogFiles(DiskFiles(town)).warrants()
    lines = (f"{n}. {each.id}: {each.target} ({each.reason})" for n, each in enumerate(queue.values(), 1))
    if as_json:
        print_json(list(queue.values()))
    else:
        _list(f"Pending Warrants: {len(queue)}" if queue else "No warrant is waiting.", lines)
    for path, why in broken:
        warn(f"{path} is unusable: {why}")


@dog.command()
@click.option("--completed", is_flag=True, help="List the finished ones instead.")
@as_json
@click.pass_obj
def dances(town: Path, completed: bool, as_json: bool) -> None:
    """List the dances that are under way, with the attempt and the time left.

    \b
    Example:
      townwatch dog dances --completed
    """
    if not completed:
        return print_json(open_dances(town)) if as_json else _show_dances(town, open_dances(town))
    results = DogFiles(DiskFiles(town)).results()
    rows = [[each.dog_id, each.warrant.target, each.outcome, f"{each.duration:.0f}s", each.details] for each in results]
    if as_json:
        return print_json(results)
    return show(table(["DOG", "TARGET", "OUTCOME", "TOOK", "DETAILS"], rows) if rows else "No dance has finished.")


@dog.command("status")
@click.argument("which", metavar="[boot]", type=click.Choice(["boot"]), required=False)
@click.option("--active", is_flag=True, help="Only the dogs that are dancing, with no summary of the pool.")
@as_json
@click.pass_context
def status_(context: click.Context, which: str | None, active: bool, as_json: bool) -> None:
    """Show the dogs, or Boot.

    \b
    Example:
      townwatch dog status --active
    """
    context.invoke(boot.status if which else dances if active else pool_status, as_json=as_json)


@dog.command()
@_BOOT
@as_json
@click.pass_context
def call(context: click.Context, which: str, as_json: bool) -> None:
    """Run Boot now: the same as `boot triage`.

    \b
    Example:
      townwatch dog call boot
    """
    context.invoke(boot.triage, as_json=as_json)


@dog.command()
@_BOOT
@as_json
@click.pass_obj
def prime(town: Path, which: str, as_json: bool) -> None:
    """Show the heartbeat, mail and warrants that Boot starts from.

    \b
    Example:
      townwatch dog prime boot
    """
    boot.show_facts(boot.briefing(town), as_json)


@dog.group()
def pool() -> None:
    """The pool of dogs.

    \b
    Example:
      townwatch dog pool status
    """


@pool.command("status")
@as_json
@click.pass_obj
def pool_status(town: Path, as_json: bool) -> None:
    """Show how many dogs are busy, and with what.

    \b
    Example:
      townwatch dog pool status
    """
    from ...config.read import load
    from ...messages.control import GetStatus

    size = ask(town, GetStatus(False))["pool"] if is_locked(town) else load(town, os.environ)[0].dogs.pool
    active, queued = open_dances(town), len(DogFiles(DiskFiles(town)).warrants()[0])
    if as_json:
        return print_json({"size": size, "active": len(active), "queued": queued, "dogs": active})
    return _list(f"Dog Pool: {len(active)}/{size} active, {queued} queued", map(_dog_line, active))


@pool.command()
@click.argument("warrant_id")
@click.pass_obj
def allocate(town: Path, warrant_id: str) -> None:
    """Give a warrant a dog. If none is free, it goes to the front of the queue.

    \b
    Example:
      townwatch dog pool allocate 3f2a9c1e
    """
    say(ask(town, Allocate(warrant_id)))


@pool.command()
@click.argument("dog_id")
@click.pass_obj
def release(town: Path, dog_id: str) -> None:
    """Free a dog, which cancels its warrant.

    \b
    Example:
      townwatch dog pool release dog-3f2a9c1e
    """
    say(ask_anyway(town, CancelWarrant(dog_id)))
