"""The `townwatch` command. A command's module is imported only when it runs, because start-up time is most of it."""

import importlib
import os
import sys

import click

from .. import __version__
from ..messages.errors import TownError
from ..store.town import locate
from .output import safe, with_example

SECTIONS = {
    "Every day": "adopting:adopt daemon:up status:top status:status look:attach tasks:task report:report look:why",
    "Set up": "demo:demo agents:add adopting:remove hooks:hooks service:service doctor:doctor",
    "Run": "daemon:down daemon:run daemon:reload",
    "Look": "explain:explain look:peek look:logs look:events look:labels",
    "Act": "agents:nudge agents:start agents:stop agents:restart tasks:wait patrol:patrol dogs:warrant",
    "From inside an agent": "heartbeat:heartbeat mail:mail mail:handoff",
    "The watchdog chain": "patrol:deacon boot:boot dogs:dog",
    "Debug": "explain:classify simulate:simulate trace:trace",
}
"""Each command, after its module."""
ALIASES = {"ls": "status", "list": "status", "ps": "status", "log": "logs", "rm": "remove"}
"""What people type out of habit."""
_FOLDERS = ("demo", "doctor", "report", "service", "trace")
_MODULES = {name: module for row in SECTIONS.values() for module, name in (cell.split(":") for cell in row.split())}


def _set_town(context: click.Context, _: click.Parameter, town: str | None) -> None:
    if town or context.obj is None:
        context.obj, context.meta["town given"] = locate(town), bool(town)


def _with_town(command: click.Command) -> click.Command:
    """`--town` works before and after any command's name."""
    if not any(parameter.name == "town" for parameter in command.params):
        hint = "The town directory. Default: $TOWNWATCH_TOWN, else ~/.townwatch."
        command.params.append(
            click.Option(
                ["--town"],
                metavar="DIR",
                type=click.Path(file_okay=False, readable=False),
                help=hint,
                callback=_set_town,
                expose_value=False,
                is_eager=True,
            )
        )
        for child in getattr(command, "commands", {}).values():
            _with_town(child)
    return command


@click.command("help")
@click.argument("words", metavar="[COMMAND]...", nargs=-1)
@click.pass_context
def _help(context: click.Context, words: tuple[str, ...]) -> None:
    """Show the help of townwatch, or of one command."""
    context = context.find_root()
    for word in words:
        if not isinstance(group := context.command, click.Group):
            context.fail(f"{context.command_path} has no command {word!r}.")
        name, command, _ = group.resolve_command(context, [word])
        context = click.Context(command or group, context, name)
    click.echo(context.get_help())


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name == "help":
            return _with_town(_help)
        if (cmd_name := ALIASES.get(cmd_name, cmd_name)) not in _MODULES:
            return None
        module = _MODULES[cmd_name]
        path = f".{module}.command" if module in _FOLDERS else f".commands.{module}"
        return _with_town(getattr(importlib.import_module(path, __package__), cmd_name))

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in (*_MODULES, *ALIASES, "help") and not ctx.resilient_parsing:
            import difflib

            close = "".join(f" Did you mean {name!r}?" for name in difflib.get_close_matches(args[0], _MODULES, n=1))
            ctx.fail(f"No such command {args[0]!r}.{close}")
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, row in SECTIONS.items():
            commands = {name: self.get_command(ctx, name) for name in (cell.split(":")[1] for cell in row.split())}
            with formatter.section(title):
                formatter.write_dl(
                    [(f"{name:9}", each.get_short_help_str(64)) for name, each in commands.items() if each]
                )


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, message="townwatch %(version)s")
@with_example
def townwatch() -> None:
    """A watchdog for AI coding agents in tmux.

    \b
    Example:
      townwatch adopt --all && townwatch up && townwatch top
      townwatch add api -- {kind}
    """


_with_town(townwatch)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")
    # Bytes that are not text could be neither stored nor typed.
    arguments = [os.fsencode(argument).decode(errors="replace") for argument in sys.argv[1:]]
    try:
        townwatch(arguments, prog_name="townwatch")
    except (TownError, OSError) as error:
        text = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else str(error)
        click.echo(f"Error: {safe(text, lines=True)}", err=True)
        sys.exit(getattr(error, "exit_code", 1))
