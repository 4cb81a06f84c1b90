"""Commands that change which agents there are, and that act on one."""

import contextlib
import os
import re
import shutil
from pathlib import Path

import click

from ...messages.base import HUMAN
from ...messages.custody import Restart, Start, Stop
from ...messages.errors import BadInput
from ...messages.speech import Type
from ...messages.town import Reload
from ..link import DaemonDown, agent_argument, agent_names, ask, ask_anyway, deliver
from ..output import KINDS, say, waiting, warn, with_example

POLICIES = click.Choice(["on-failure", "always", "never"], case_sensitive=False)
_ROLES = click.Choice(["worker", "mayor", "deacon", "witness", "refinery"], case_sensitive=False)


def follow(town: Path) -> bool:
    """Have a running daemon follow the configuration. False if there is none."""
    with contextlib.suppress(DaemonDown):
        ask(town, Reload())
        return True
    return False


def stop_agent(town: Path, name: str) -> None:
    with waiting(f"stopping {name}"):
        stopped = ask_anyway(town, Stop(name))
    say(stopped)


def _variables(settings: tuple[str, ...]) -> dict[str, str]:
    for number, setting in enumerate(settings, 1):
        if not re.match(r"[A-Za-z_][A-Za-z0-9_]*=", setting):  # it is not quoted, since it may be a secret
            raise BadInput(f"--env number {number} is not NAME=VALUE, with a name of letters, digits and underscores")
    return {name: value for name, _, value in (setting.partition("=") for setting in settings)}


class _Add(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            ctx.fail(f"No such option {error.option_name}. If it is the agent's, put -- before the agent's command.")


@click.command(cls=_Add)
@click.argument("name")
@click.argument("command", nargs=-1, required=True)
@click.option(
    "--cwd", type=click.Path(file_okay=False, path_type=Path), default=".", help="Where it runs. Default: here."
)
@click.option("--env", "-e", metavar="NAME=VALUE", multiple=True, help="A variable for it. May be repeated.")
@click.option("--kind", help=f"{KINDS} Default: from the command.")
@click.option("--restart", type=POLICIES, help="Default: on-failure.")
@click.option("--role", type=_ROLES, help="Default: worker.")
@click.option("--prompt", help="Typed into each fresh start, once it is ready.")
@click.option("--parent", shell_complete=agent_names, help="The agent that is told when this one keeps waiting.")
@click.pass_obj
@with_example
def add(
    town: Path, /, name: str, command: tuple[str, ...], cwd: Path, env: tuple[str, ...], **options: str | None
) -> None:
    """Add an agent. A running daemon starts it at once.

    A COMMAND that is one quoted string with spaces goes through the shell.

    \b
    Example:
      townwatch add api --cwd ~/code/api -- {kind} --model opus
    """
    from ...config.edit import add_agent

    directory = os.path.abspath(os.path.expanduser(cwd))
    script = len(command) == 1 and " " in command[0] and not Path(directory, command[0]).is_file()
    given = {key: value for key, value in (options | {"env": _variables(env) or None}).items() if value is not None}
    add_agent(town, name, {"command": command[0] if script else list(command), "cwd": directory, **given})
    if not os.path.isdir(directory):
        warn(f"{directory} is not a directory, so {name} cannot start until it is")
    if not script and "/" not in command[0] and not shutil.which(command[0]):
        warn(f"{command[0]} is not on your PATH, so {name} may not start; `townwatch why {name}` will say")
    say(f"added {name}; " + ("the daemon is starting it" if follow(town) else "`townwatch up` starts it"))


@click.command()
@click.argument("names", metavar="NAME...", nargs=-1, shell_complete=agent_names)
@click.option("--all", "everyone", is_flag=True, help="Every agent that is stopped.")
@click.option("--fresh", is_flag=True, help="Begin a new conversation.")
@click.pass_obj
def start(town: Path, names: tuple[str, ...], everyone: bool, fresh: bool) -> None:
    """Start an agent that is stopped, done, dead or quarantined.

    \b
    Example:
      townwatch start api
    """
    if everyone:
        from ...messages.control import GetStatus

        names += tuple(each["name"] for each in ask(town, GetStatus(False))["agents"] if each["state"] == "stopped")
        if not names:
            say("no agent is stopped")
    elif not names:
        raise BadInput("name an agent, or use --all")
    for name in names:
        with waiting(f"starting {name}"):
            started = ask(town, Start(name, fresh))
        say(started)


@click.command()
@click.argument("names", metavar="NAME...", nargs=-1, shell_complete=agent_names)
@click.option("--all", "everyone", is_flag=True, help="Every agent that townwatch started, unless it is done.")
@click.pass_obj
def stop(town: Path, names: tuple[str, ...], everyone: bool) -> None:
    """End an agent and all that it started. It stays stopped until `start`.

    \b
    Example:
      townwatch stop api
    """
    from ..crowd import ask_each, our_own

    if everyone:
        names += tuple(each["name"] for each in our_own(town) if each["state"] not in ("done", "stopped"))
        if not names:
            say("there is no agent to stop")
    elif not names:
        raise BadInput("name an agent, or use --all")
    ask_each(town, [Stop(name) for name in dict.fromkeys(names)])


@click.command()
@agent_argument
@click.option("--fresh", is_flag=True, help="Begin a new conversation.")
@click.pass_obj
def restart(town: Path, name: str, fresh: bool) -> None:
    """End an agent and start it again, in the same conversation.

    \b
    Example:
      townwatch restart api
    """
    with waiting(f"restarting {name}"):
        itself = os.environ.get("TOWNWATCH_AGENT") == name and os.environ.get("TOWNWATCH_TOWN") == str(town)
        restarted = ask(town, Restart(name, f"agent:{name}" if itself else HUMAN, fresh))
    say(restarted)


@click.command()
@agent_argument
@click.argument("text", nargs=-1, required=True)
@click.option("--command", is_flag=True, help="Let the agent run a leading / or ! as its own command.")
@click.pass_obj
def nudge(town: Path, name: str, text: tuple[str, ...], command: bool) -> None:
    """Type a message to an agent, if that is safe.

    Exits 0 once the text is submitted. At a dialog, a draft or a shell it types nothing and exits 3.

    \b
    Example:
      townwatch nudge api -- "--force is not allowed; try again"
    """
    with waiting(f"typing to {name}"):
        submitted = deliver(town, Type(name, " ".join(text), command=command))
    say(submitted)
