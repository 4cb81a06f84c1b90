"""`adopt` and `remove`: beginning and ceasing to watch agents, which run on regardless."""

import contextlib
import os
import time
from pathlib import Path

import click

from ...messages.custody import Forget
from ...messages.errors import BadInput, TownError
from ...messages.sight import Dismiss, Search
from ..link import agent_argument, ask_anyway
from ..output import safe, say, warn
from .agents import POLICIES, follow, stop_agent
from .status import fetch

_MOST_LISTED = 10


@click.command()
@click.argument("target", required=False)
@click.option("--all", "everyone", is_flag=True, help="Every pane that runs a known kind of agent, now and later.")
@click.option("--socket", help="Its tmux server: a name as for -L, or a path as for -S. Default: the one you use.")
@click.option("--name", help="The agent's name. Default: the session's, or for a window or a pane its directory's.")
@click.option("--program", help="Which of the target's programs is the agent, if that is not plain.")
@click.option("--kind", help="Default: from the program.")
@click.option("--restart", type=POLICIES, help="Whether to start it again. Default: never.")
@click.pass_obj
def adopt(
    town: Path, /, target: str | None, everyone: bool, socket: str | None, restart: str | None, **hints: str | None
) -> None:
    """Watch agents that already run in your tmux.

    TARGET is a session, a window or a pane: work, work:2, work:2.1 or %7. You are told when an agent stalls or dies.
    It is restarted only with --restart.

    \b
    Example:
      townwatch adopt --all
    """
    if everyone and (target is not None or any(hints.values())):
        raise BadInput("--all takes every agent, so it goes with no TARGET, --name, --program or --kind")
    if everyone:
        _adopt_all(town, socket, restart)
    elif target:
        _adopt_one(town, target, socket, restart or "never", **hints)
    else:
        raise BadInput("name a tmux session, window or pane, or use --all")


def _adopt_all(town: Path, given: str | None, restart: str | None) -> None:
    from ...config.edit import discover_on
    from ...config.read import load
    from ..sessions import Panes, socket_meant

    socket = socket_meant(given, load(town, os.environ)[0].tmux.socket)
    if not (panes := Panes(town, socket)).sessions:
        warn(f"no tmux server with any session answers on the socket {socket!r} yet")
    discover_on(town, socket, restart)
    running = follow(town)
    ask_anyway(town, Search())
    names = {agent["pid"]: agent["name"] for agent in fetch(town)["agents"] if agent["adopted"]}
    found = [each for each in panes.occupants() or () if each.process.pid in names]
    for each in found:
        say(f"{names[each.process.pid]}: {each.kind} in {each.address}")
    count = f"{len(found)} agent{'s' * (len(found) != 1)}"
    say(f"adopted {count}, and any that you start later; {_outlook(running)}")


def _adopt_one(
    town: Path, target: str, socket: str | None, restart: str, name: str | None, program: str | None, kind: str | None
) -> None:
    from ...config.edit import add_agent, agents_in
    from ...policy.discovery import name_for
    from ..sessions import find, names_a_session

    found, written = find(town, target, socket, program), agents_in(town)
    pids = {agent["name"]: agent["pid"] for agent in fetch(town)["agents"]}
    known = next((each for each, pid in pids.items() if pid == found.process.pid), None)
    if known in written:
        raise BadInput(f"{found.address} is already watched as {known!r}; change its settings in townwatch.toml")
    of_session = "".join(char if char.isalnum() or char in "-_" else "-" for char in found.session)
    unused = of_session if names_a_session(target) and of_session not in pids else name_for(found.cwd, found.kind, pids)
    if (name := name or known or unused) != known and name in pids:
        raise BadInput(f'There is already an agent "{name}". Remove it, or choose another name.')
    table = {
        "session": found.session,
        "socket": found.socket,
        "pane": found.pane,
        "server": found.server,
        "program": found.program,
        "kind": kind or found.kind,
        "cwd": found.cwd,
        **({"command": list(found.command), "restart": restart} if restart != "never" else {}),
    }
    add_agent(town, name, table)
    running = follow(town)
    if known:  # it was discovered, and now leaves that list
        ask_anyway(town, Search())
    say(f"adopted {name} ({found.program}); {_outlook(running)}")


def _outlook(running: bool) -> str:
    return "the daemon is watching" if running else "now `townwatch up`"


def invitation(town: Path) -> str:
    """What `up` says in an empty town: the agents that it can see, and how to have them watched."""
    from ...config.read import load
    from ..sessions import Panes, socket_meant

    found = []
    with contextlib.suppress(TownError, SystemExit):  # the daemon is up, whatever the person's tmux does
        everything = Panes(town, socket_meant(None, load(town, os.environ)[0].tmux.socket)).occupants() or ()
        found = [f"  {safe(str(each))}" for each in everything if each.kind != "generic"]
    if not found:
        return "`townwatch add` starts an agent, and `townwatch adopt --all` watches those that you start in tmux"
    more = [f"  and {len(found) - _MOST_LISTED} more"] * (len(found) > _MOST_LISTED)
    lines = ["these agents run in your tmux:", *found[:_MOST_LISTED], *more]
    return "\n".join([*lines, "`townwatch adopt --all` watches them, and restarts nothing"])


@click.command()
@agent_argument
@click.option("--stop", is_flag=True, help="Stop it first.")
@click.pass_obj
def remove(town: Path, name: str, stop: bool) -> None:
    """Stop watching an agent. It goes on running, unless --stop is given.

    \b
    Example:
      townwatch remove api --stop
    """
    from ...config.edit import agents_in, remove_agent

    if stop:
        stop_agent(town, name)
    whereabouts, written = _whereabouts(town, name), name in agents_in(town)
    if written:
        with contextlib.suppress(BadInput):  # the file may load only without this agent
            ask_anyway(town, Dismiss(name))
        remove_agent(town, name)
        follow(town)
    elif not ask_anyway(town, Dismiss(name)) and (not whereabouts or _is_listed(town, name)):
        remove_agent(town, name)  # which says that there is none
    ask_anyway(town, Forget(name))
    say(f"removed {name}" + (f"; it goes on unwatched: {whereabouts}" if whereabouts else ""))


def _is_listed(town: Path, name: str) -> bool:
    return any(agent["name"] == name for agent in fetch(town)["agents"])


def _whereabouts(town: Path, name: str) -> str:
    """Empty unless it runs."""
    from ...config.read import salvage
    from ...hosts.processes.local import identify
    from ...policy.adoption import whereabouts
    from ...store.state import copy_store

    custody = copy_store(town, time.time).custody.get(name)
    if not custody or not (launch := custody.launch) or identify(launch.process.pid) != launch.process:
        return ""
    return whereabouts(launch, salvage(town, os.environ)[0].tmux.socket)
