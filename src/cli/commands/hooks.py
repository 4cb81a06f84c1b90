"""`hooks install` and `hooks uninstall`."""

import json
from collections.abc import Callable
from typing import TYPE_CHECKING

import click

from ...kinds import load_profiles
from ...messages.errors import BadInput
from ..output import warn, with_example

if TYPE_CHECKING:
    from ...screens import Profile


@click.group()
def hooks() -> None:
    """Make agents send heartbeats by themselves.

    \b
    Example:
      townwatch hooks install
    """


def _options(command: Callable[..., None]) -> Callable[..., None]:
    command = click.option("--json", "as_json", is_flag=True, help="Report as JSON.")(command)
    command = click.option("--dry-run", is_flag=True, help="Say what would change, and change nothing.")(command)
    return click.argument("kinds", nargs=-1, shell_complete=_complete)(command)


def _complete(context: click.Context, parameter: click.Parameter, begun: str) -> list[str]:
    return [name for name, kind in load_profiles().items() if kind.hooks.events and name.startswith(begun.lower())]


def _chosen(names: tuple[str, ...]) -> dict[str, "Profile"]:
    """The kinds with these names, or all that have hooks."""
    from ...config.read import profiles_in

    try:
        profiles = profiles_in(town) if (town := click.get_current_context().obj) else load_profiles()
    except BadInput as error:
        warn(str(error))
        profiles = load_profiles()
    hooked = {name: kind for name, kind in profiles.items() if kind.hooks.events}
    choice = click.Choice(list(hooked), case_sensitive=False)
    return {name: hooked[name] for name in (choice.convert(name, None, None) for name in names)} or hooked


@hooks.command()
@_options
@with_example
def install(kinds: tuple[str, ...], dry_run: bool, as_json: bool) -> None:
    """Add heartbeat hooks to the agents' own settings.

    Does every kind that has hooks unless some are named, and keeps every other setting.

    \b
    Example:
      townwatch hooks install {kind} --dry-run
    """
    from ...store.hooks import hook_command

    _set(_chosen(kinds), hook_command(), dry_run, as_json)


@hooks.command()
@_options
def uninstall(kinds: tuple[str, ...], dry_run: bool, as_json: bool) -> None:
    """Remove the hooks that `install` added, and no others.

    \b
    Example:
      townwatch hooks uninstall
    """
    _set(_chosen(kinds), None, dry_run, as_json)


def _set(kinds: dict[str, "Profile"], command: str | None, dry_run: bool, as_json: bool) -> None:
    from ...store.hooks import set_hooks, settings_path

    # Every file is read before any is written, so that one refusal changes none.
    changes = {kind: set_hooks(kinds[kind], command, dry_run=True) for kind in kinds}
    if not dry_run:
        changes = {kind: set_hooks(kinds[kind], command) for kind in changes}
    notes = []
    if command and any(changes.values()):
        notes.append("Agents that are running pick the hooks up when they restart.")
        notes += [kind.hooks.note for name, kind in kinds.items() if changes[name] and kind.hooks.note]

    if as_json:
        files = [
            {
                "kind": kind,
                "path": str(settings_path(kinds[kind])),
                "changed": changed,
                "events": kinds[kind].hooks.events,
            }
            for kind, changed in changes.items()
        ]
        click.echo(json.dumps({"dry_run": dry_run, "command": command, "files": files, "notes": notes}))
        return
    would, did, neither = (
        ("would install in", "installed in", "already installed in")
        if command
        else ("would remove from", "removed from", "none in")
    )
    for kind, changed in changes.items():
        click.echo(f"{kind}: {(would if dry_run else did) if changed else neither} {settings_path(kinds[kind])}")
        if changed and dry_run and command:
            click.echo(f"  on {', '.join(kinds[kind].hooks.events)}\n  run {command}")
    for note in notes:
        click.echo(note)
