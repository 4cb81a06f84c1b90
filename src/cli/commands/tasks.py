"""`task` and `wait`."""

import contextlib
import math
import sys
import time
from datetime import datetime
from pathlib import Path

import click
import msgspec

from ...messages.control import GetStatus, Status
from ...messages.errors import BadInput, TownError
from ...messages.tasks import CancelTask, GiveTask
from ...policy.amounts import parse_amount
from ...policy.awaiting import EXIT_CODES, Waiting, overall
from ...policy.durations import parse_duration
from ...policy.moments import parse_until
from ...policy.names import require_agent
from ..link import agent_argument, agent_names, ask
from ..output import as_json, print_json, say, warn


@click.command()
@agent_argument
@click.argument("text", nargs=-1)
@click.option("--until", metavar="COMMAND", help="The check: a shell command that exits with 0 once the work is done.")
@click.option("--rounds", type=click.IntRange(1, 1000), metavar="N", help="The most rounds. Default: 10.")
@click.option("--stop-at", metavar="T", help="Pause it at this time: 07:00, 7am or 'in 6h'.")
@click.option("--max-tokens", metavar="N", help="Pause it after this many tokens: 5M, 500k.")
@click.option("--cancel", is_flag=True, help="End its open task. A turn that is running goes on.")
@as_json
@click.pass_obj
def task(
    town: Path,
    name: str,
    text: tuple[str, ...],
    until: str | None,
    rounds: int | None,
    stop_at: str | None,
    max_tokens: str | None,
    cancel: bool,
    as_json: bool,
) -> None:
    """Give an agent work, and keep it at it until a check passes.

    When its turn ends, the check runs in its directory, and the end of a failure's output goes back to it. With no
    check, the task ends with the turn. Exits 3 if it has an open task.

    \b
    Example:
      townwatch task api "Make the flaky tests pass" --until "make test" --stop-at 07:00 --max-tokens 5M
    """
    if cancel and (text or until or rounds or stop_at or max_tokens):
        raise BadInput("--cancel takes only the agent's name")
    if not cancel and not text:
        raise BadInput(f"say what it is to do, as in: townwatch task {name} 'Fix the tests' --until 'make test'")
    if until is not None and not until.strip():
        raise BadInput("--until is empty; give a command, or leave it out")
    deadline = 0 if stop_at is None else parse_until(stop_at, datetime.now(), "--stop-at ")
    tokens = 0 if max_tokens is None else parse_amount(max_tokens)
    request = GiveTask(name, " ".join(text), until or "", rounds or 10, deadline, tokens)
    answer = ask(town, CancelTask(name) if cancel else request)
    if as_json:
        print_json(answer)
    elif cancel:
        say(f"{name}'s task is cancelled")
    else:
        plan = f"up to {answer['rounds']} rounds, until `{answer['until']}` passes" if until else "one turn"
        end = f", or until {datetime.fromtimestamp(deadline):%a %H:%M}" if deadline else ""
        say(f"{name} has its task: {plan}{end}. `townwatch wait {name}` waits for it.")


@click.command()
@click.argument("names", metavar="NAME...", nargs=-1, required=True, shell_complete=agent_names)
@click.option("--timeout", metavar="D", help="Give up after this long: 90s, 2h.")
@as_json
@click.pass_obj
def wait(town: Path, names: tuple[str, ...], timeout: str | None, as_json: bool) -> None:
    """Wait until agents have finished their tasks or their turns.

    Exits 0 if all ended well, 1 if one gave up or is dead, 3 as soon as one needs a person, and 124 at the timeout.

    \b
    Example:
      townwatch wait api web --timeout 2h && git push
    """
    deadline = time.monotonic() + (math.inf if timeout is None else parse_duration(timeout))
    known, waiting, found, silent = [each["name"] for each in ask(town, GetStatus())["agents"]], Waiting(names), None, 0
    for name in names:
        require_agent(name, known)
    while found is None:
        silent += 1
        with contextlib.suppress(TownError):  # a daemon that restarts takes its tasks up again
            found = waiting.see(msgspec.convert(ask(town, GetStatus(), within=10), Status).agents, time.monotonic())
            silent = 0
        if silent == 20:
            warn("the daemon does not answer; this goes on waiting for `townwatch up`")
        if found is None and time.monotonic() >= deadline:
            found = waiting.give_up()
        time.sleep(0 if found else min(0.5, max(deadline - time.monotonic(), 0)))
    if as_json:
        print_json([each._asdict() for each in found])
    for each in () if as_json else found:
        say(f"{each.name}: {each.why}")
    sys.exit(EXIT_CODES[overall(found)])
