"""`hooks install` and `hooks uninstall`."""

import json
from collections.abc import Callable

import click

from ...store.hooks import KINDS, events_of, hook_command, set_hooks, settings_path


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
    return click.argument("kinds", nargs=-1, type=click.Choice(KINDS, case_sensitive=False))(command)


@hooks.command()
@_options
def install(kinds: tuple[str, ...], dry_run: bool, as_json: bool) -> None:
    """Add heartbeat hooks to the agents' own settings.

    Does all three agents unless some are named, and keeps every other setting.

    \b
    Example:
      townwatch hooks install claude --dry-run
    """
    _set(kinds or KINDS, hook_command(), dry_run, as_json)


@hooks.command()
@_options
def uninstall(kinds: tuple[str, ...], dry_run: bool, as_json: bool) -> None:
    """Remove the hooks that `install` added, and no others.

    \b
    Example:
      townwatch hooks uninstall
    """
    _set(kinds or KINDS, None, dry_run, as_json)


def _set(kinds: tuple[str, ...], command: str | None, dry_run: bool, as_json: bool) -> None:
    # Every file is read before any is written, so that one refusal changes none.
    changes = {kind: set_hooks(kind, command, dry_run=True) for kind in kinds}
    if not dry_run:
        changes = {kind: set_hooks(kind, command) for kind in changes}
    notes = []
    if command and any(changes.values()):
        notes.append("Agents that are running pick the hooks up when they restart.")
    if command and changes.get("codex"):
        notes.append("Codex waits at its next start until you review new hooks: start it once by hand.")

    if as_json:
        files = [
            {"kind": kind, "path": str(settings_path(kind)), "changed": changed, "events": events_of(kind)}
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
        click.echo(f"{kind}: {(would if dry_run else did) if changed else neither} {settings_path(kind)}")
        if changed and dry_run and command:
            click.echo(f"  on {', '.join(events_of(kind))}\n  run {command}")
    for note in notes:
        click.echo(note)
