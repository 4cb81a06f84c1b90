"""`heartbeat` as click sees it, for its help and its usage errors. `entry` serves the usual call."""

from pathlib import Path

import click

from ...store.beats import STATES
from .. import pulse
from ..pulse import deacon_heartbeat

__all__ = ["deacon_heartbeat", "heartbeat"]


@click.command()
@click.option(
    "--state",
    type=click.Choice(STATES, case_sensitive=False),
    default="working",
    show_default=True,
    help="What the agent is doing. A stuck agent alerts a person.",
)
@click.option("--hook", is_flag=True, help="Take the state from a hook's JSON on standard input, and never fail.")
@click.argument("words", nargs=-1)
@click.pass_obj
def heartbeat(town: Path, state: str, hook: bool, words: tuple[str, ...]) -> None:
    """Say, from inside an agent, that it is alive.

    WORDS say what it is doing, or why it is stuck.

    \b
    Example:
      townwatch heartbeat --state stuck need a login
    """
    if hook:
        pulse.hook(town)
    else:
        pulse.beat(town, state, " ".join(words))
