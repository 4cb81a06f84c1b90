"""`run`, `up`, `down` and `reload`."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import click

from ...config.read import load
from ...messages.control import GetStatus
from ...messages.custody import Start, Stop
from ...messages.errors import NotNow, TownError, error_for
from ...messages.sight import Search
from ...messages.town import Reload, Shutdown
from ...store.town import LOG, is_locked
from ..crowd import ask_each, our_own
from ..link import DaemonDown, ask
from ..output import say, waiting, warn
from .adopting import invitation
from .status import Json


@click.command()
@click.option("--once", is_flag=True, help="One patrol and one tick, for cron. Budgets and dances carry over.")
@click.option("--dry-run", is_flag=True, help="Print the decisions and change nothing.")
@click.option("--verbose", is_flag=True, help="Log more, and with --once log to the terminal too.")
@click.option("--trace", type=click.Path(dir_okay=False, path_type=Path), help="Record every message in this file.")
@click.option("--trace-text", is_flag=True, help="Keep pane text and message text in the trace.")
@click.option("--agent-deck", is_flag=True, help="Watch agent-deck, as if the configuration had [agent_deck].")
@click.option("--detached", is_flag=True, hidden=True)
@click.pass_obj
def run(
    town: Path,
    once: bool,
    dry_run: bool,
    verbose: bool,
    trace: Path | None,
    trace_text: bool,
    agent_deck: bool,
    detached: bool,
) -> None:
    """Run the daemon in the foreground.

    SIGTERM and SIGINT end it and leave the agents running. SIGHUP reloads the configuration.

    \b
    Example:
      townwatch run --once --dry-run
    """
    from ...server.process import supervise

    if agent_deck:
        os.environ["TOWNWATCH_AGENT_DECK"] = "1"
    echo = verbose or dry_run or not (once or detached)
    supervise(town, once=once, dry_run=dry_run, echo=echo, verbose=verbose, trace=trace, trace_text=trace_text)
    sys.stdout.flush()  # logging hides a closed pipe, which Python would complain of on the way out


@click.command()
@click.option("--agents", is_flag=True, help="Also start the agents that `down --agents` stopped, and no others.")
@click.pass_obj
def up(town: Path, agents: bool) -> None:
    """Start the daemon in the background.

    \b
    Example:
      townwatch up --agents
    """
    config = load(town, os.environ)[0]
    with contextlib.suppress(DaemonDown):
        status = ask(town, GetStatus(False), within=20)
        if agents:
            return _bring_back(town, status)
        raise NotNow(f"the daemon is already running (pid {status['daemon']['pid']})")
    command = [sys.executable, "-P", "-m", "townwatch", "run", "--detached", "--town", str(town)]
    with tempfile.TemporaryFile() as errors, waiting("starting the daemon"):
        quiet = subprocess.DEVNULL
        child = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=errors, cwd="/", start_new_session=True)
        while child.poll() is None:
            with contextlib.suppress(DaemonDown):
                if ask(town, GetStatus(False))["daemon"]["pid"] == child.pid:
                    break
            time.sleep(0.05)
        else:
            errors.seek(0)
            said = errors.read().decode(errors="replace").strip().removeprefix("Error: ")
            raise error_for(child.returncode, said or f"the daemon ended at once; see {town / LOG}")
        if config.discover.sockets:
            ask(town, Search())
        status = _once_launched(town)
    count = len(status["agents"])
    say(f"townwatch is watching {count} agent{'s' * (count != 1)} (pid {child.pid}); see `townwatch status`")
    if not count and not config.discover.sockets:
        say(invitation(town))
    if not agents and (parked := [agent["name"] for agent in status["agents"] if agent["parked"]]):
        warn(f"still stopped by `down --agents`: {', '.join(parked)}; `townwatch up --agents` brings them back")
    if stopped := [agent["name"] for agent in status["agents"] if agent["state"] == "stopped" and not agent["parked"]]:
        warn(f"still stopped: {', '.join(stopped)}; `townwatch start NAME` starts one")
    for agent in [agent for agent in status["agents"] if agent["state"] == "dead"][:5]:
        warn(f"{agent['name']} is not running: {agent['why']}")
    for warning in status["warnings"]:
        warn(warning)
    return _bring_back(town, status) if agents else None


def _bring_back(town: Path, status: Json) -> None:
    if not (parked := [agent["name"] for agent in status["agents"] if agent.get("parked")]):
        say("no agent was stopped by `down --agents`")
    ask_each(town, [Start(name) for name in parked])


def _once_launched(town: Path) -> Json:
    """The status when each agent has been started or has failed to be, or else after two seconds."""
    deadline = time.monotonic() + 2
    while True:
        status: Json = ask(town, GetStatus(False))
        if time.monotonic() > deadline or all(each["pid"] or each["state"] != "starting" for each in status["agents"]):
            return status
        time.sleep(0.05)


@click.command()
@click.option("--agents", is_flag=True, help="Also stop the agents that townwatch started, until `up --agents`.")
@click.pass_obj
def down(town: Path, agents: bool) -> None:
    """End the daemon. The agents go on running, unless --agents is given.

    \b
    Example:
      townwatch down --agents
    """
    if agents:
        ask_each(town, [Stop(agent["name"], park=True) for agent in our_own(town)])
    try:
        pid = ask(town, GetStatus(False), within=20)["daemon"]["pid"]
    except DaemonDown:
        return say("the daemon is not running")
    with waiting("ending the daemon"):
        with contextlib.suppress(DaemonDown):
            ask(town, Shutdown())
        deadline = time.monotonic() + 60
        while is_locked(town):
            if time.monotonic() > deadline:
                raise TownError(f"the daemon (pid {pid}) has not ended; it is safe to kill it")
            time.sleep(0.02)
    return say("the daemon has ended" + ("" if agents else "; its agents go on running"))


@click.command()
@click.pass_obj
def reload(town: Path) -> None:
    """Have the daemon read townwatch.toml and the profiles again.

    If they are wrong, it keeps the old ones. A changed command applies from an agent's next start.

    \b
    Example:
      townwatch reload
    """
    before = ask(town, GetStatus(False))["warnings"]
    ask(town, Reload())
    say("the configuration was reloaded")
    for warning in ask(town, GetStatus(False))["warnings"]:
        if warning not in before:
            warn(warning)
