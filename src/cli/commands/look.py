"""Commands that only look: `why`, `peek`, `logs`, `attach`, `events` and `labels`."""

import contextlib
import os
import time
from datetime import datetime
from pathlib import Path

import click
import msgspec

from ...messages.errors import TownError
from ...policy.moments import parse_since
from ...policy.names import require_agent
from ..link import agent_argument, agent_names, journal
from ..output import as_json, print_json, safe, say, show, table, warn
from ..story import story
from ..words import Json, badge, distance, doing, next_steps, shown_state, task_words
from .status import fetch, note_if_mistyped


def _agent(report: Json, name: str) -> Json:
    agents = {agent["name"]: agent for agent in report["agents"]}
    require_agent(name, agents)
    return dict(agents[name])


@click.command()
@agent_argument
@click.option("--limit", type=click.IntRange(1, 100_000), default=20, help="How many events. Default: 20.")
@as_json
@click.pass_obj
def why(town: Path, name: str, limit: int, as_json: bool) -> None:
    """Tell an agent's story.

    That is what was seen, what was done, and what comes next.

    \b
    Example:
      townwatch why api
    """
    from rich.text import Text

    from .dogs import open_dances

    agent = _agent(report := fetch(town), name)
    dance = next((each for each in open_dances(town) if each["warrant"]["target"] == name), None)
    with journal(town) as opened:
        events = opened.events(target=f"agent:{name}", limit=limit)
    if as_json:
        return print_json(agent | {"dance": dance, "events": events})
    since = f" for {distance(agent['since'])}" if agent["since"] else ""
    then = next_steps(agent, watched=report["daemon"]["running"])
    head = Text.assemble((safe(name), "bold"), " ", badge(shown_state(agent)), f"{since}: ", doing(agent), "\n")
    if task := task_words(agent, 200):
        head.append(f"{task}\n", "cyan")
    return show(head, story(events, target=False), Text.assemble(("\nNext: ", "bold"), then))


@click.command()
@agent_argument
@as_json
@click.pass_obj
def peek(town: Path, name: str, as_json: bool) -> None:
    """Print an agent's screen, or its last one if it is not running.

    \b
    Example:
      townwatch peek api
    """
    from ...server.offline import screen_offline

    _agent(fetch(town), name)
    text, live = screen_offline(town, name)
    print_json({"name": name, "live": live, "screen": text}) if as_json else say(text)


@click.command()
@agent_argument
@click.option("--limit", "-n", type=click.IntRange(0, 10**9), default=20, help="How many events. Default: 20.")
@click.option("--follow", "-f", is_flag=True, help="Go on printing new events, until Ctrl-C.")
@click.pass_context
def logs(context: click.Context, name: str, limit: int, follow: bool) -> None:
    """Print an agent's screen, and then its events.

    \b
    Example:
      townwatch logs api --follow
    """
    _agent(fetch(context.obj), name)
    try:
        context.invoke(peek, name=name)
        say("")
    except TownError as error:
        warn(str(error))
    context.invoke(events, target=f"agent:{name}", limit=limit, follow=follow)


@click.command()
@agent_argument
@click.pass_obj
def attach(town: Path, name: str) -> None:
    """Show an agent's pane. Ctrl-b d leaves it; inside the same tmux server, this only moves you there.

    \b
    Example:
      townwatch attach api
    """
    from ...config.read import salvage
    from ...store.state import copy_store
    from ..attaching import Server

    agent, config = _agent(fetch(town), name), salvage(town, os.environ)[0]
    custody = copy_store(town, time.time).custody.get(name)
    launch = custody.launch if custody else None
    if launch and not launch.pane.server:
        raise TownError(f"{name} runs without tmux; its output is in {town}/daemon/logs/{name}.log")
    socket = (launch.place if launch else getattr(config.agents.get(name), "socket", "")) or config.tmux.socket
    pane = launch.pane if launch else custody.grave if custody else None
    server = Server(socket, config.tmux.timeout)
    places = server.places_of(pane, agent["session"])
    if not places:
        raise TownError(
            f"{name} has no tmux session: it is {agent['state']}; `townwatch peek {name}` shows its last screen"
        )
    if server.runs_this_command():
        server.switch_to(places)
    elif os.isatty(0):
        server.attach_to(places[0])
    else:
        raise TownError(f"attaching needs a terminal; `townwatch peek {name}` prints the screen")


@click.command()
@click.option("--type", "type_", default="", metavar="T", help="An event type, or its first part, such as `dance`.")
@click.option("--target", default="", metavar="A", shell_complete=agent_names, help="An agent's name, or `town`.")
@click.option("--since", metavar="T", help="All from this time on: 6h, 22:00 or 'yesterday 10pm'.")
@click.option("--limit", type=click.IntRange(0, 10**9), help="The latest N; 0 for all. Default, without --since: 50.")
@click.option("--follow", is_flag=True, help="Go on printing new ones, until Ctrl-C.")
@as_json
@click.pass_obj
def events(
    town: Path, type_: str, target: str, since: str | None, limit: int | None, follow: bool, as_json: bool
) -> None:
    """List what has happened, oldest first.

    \b
    Example:
      townwatch events --target api --follow
    """
    target = target if target in ("", "town") or ":" in target else f"agent:{target}"
    type_, after = type_.lower().rstrip("."), 0
    start = 0 if since is None else parse_since(since, datetime.now())
    most = (50 if limit is None and since is None else limit) or -1
    if target.startswith("agent:"):
        with journal(town) as opened:
            if not opened.events(target=target, limit=1):
                note_if_mistyped(town, target.removeprefix("agent:"))
    with contextlib.suppress(KeyboardInterrupt):
        while True:
            with journal(town) as opened:
                found = opened.events(type=type_, target=target, after=after, since=start, limit=-1 if after else most)
            after = found[-1].id if found else after
            if as_json:
                click.echo(msgspec.json.Encoder().encode_lines(found), nl=False)
            elif found:
                show(story(found))
            elif not follow:
                warn("no event matches" if type_ or target or since else "nothing has happened yet")
            if not follow:
                break
            time.sleep(0.25)


@click.command()
@click.argument("label", default="")
@as_json
@click.pass_obj
def labels(town: Path, label: str, as_json: bool) -> None:
    """List the current labels.

    LABEL picks one (patrol:muted) or a dimension (status).

    \b
    Example:
      townwatch labels status:idle
    """
    label = label.lower()
    with journal(town) as opened:
        found = {
            target: matching
            for target, values in opened.labels().items()
            if (matching := [f"{key}:{value}" for key, value in values.items() if label in ("", key, f"{key}:{value}")])
        }
    if as_json:
        print_json(found)
    elif found:
        show(table(["TARGET", "LABELS"], ([target, " ".join(names)] for target, names in found.items())))
    elif label:
        warn("no label matches; `townwatch labels` lists them all")
