"""Whether a person ended the agent that they had started. Its shell may keep the exit status from us."""

import contextlib
import signal

import trio

from ...hosts.protocol import HostError
from ...messages.custody import Launch
from ...messages.host import Exit, Screen
from ...messages.records import Turn
from ...policy.adoption import Leaving, was_quit
from ...policy.death import Death
from ...policy.resume import is_one_shot
from ...screens.shell_prompt import left_its_box, said_farewell
from .charge import Charge

_LAST_WORDS = 0.2
"""Seconds for tmux to read what it printed as it ended."""


async def reconsider(charge: Charge, launch: Launch, death: Death, screen: Screen, turn: Turn | None) -> Death:
    """The facts of an adopted agent's death, with what its screen and its records add to them."""
    if charge.custody.ending:
        return death
    one_shot = is_one_shot(charge.profile, charge.agent)
    if death.exit == Exit() and turn and turn.state == "ended" and one_shot:
        return death._replace(exit=Exit(0))
    # An agent that takes messages has no end of its own, whether or not it says goodbye.
    was_asked_to = death.finished and not one_shot and charge.agent.kind != "generic"
    was_ended = was_asked_to or await _person_ended_it(charge, launch, death.exit, screen, turn)
    return death._replace(quit=True, forced=False) if was_ended else death


async def _person_ended_it(charge: Charge, launch: Launch, exit: Exit, screen: Screen, turn: Turn | None) -> bool:
    means, watch = charge.means, charge.means.watches.of(charge.name)
    if exit == Exit() and screen.cursor:
        await trio.sleep(_LAST_WORDS)
        with contextlib.suppress(HostError):
            screen = seen[1] if (seen := await means.machine.host(launch.place).look(launch.pane)) else screen
    # Records are also closed by a hang-up, and by a later agent that tidies up after a crash.
    closed = turn and turn.closed and screen.cursor and not left_its_box(charge.profile, screen)
    return was_quit(
        Leaving(
            exit,
            said_goodbye=bool(closed) or said_farewell(charge.profile, screen),
            was_declined=bool(watch and watch.state == "startup-dialog"),
            pane_closed=not screen.cursor and await _pane_was_closed(charge, launch, exit),
        )
    )


async def _pane_was_closed(charge: Charge, launch: Launch, exit: Exit) -> bool:
    """Only for a discovered agent. One that the configuration names is started again, in a new pane."""
    would_have_stayed = launch.at_prompt or charge.agent.restart != "never"
    hung_up = exit.signal == signal.SIGHUP or exit.code == 128 + signal.SIGHUP
    if charge.is_discovered and (would_have_stayed or hung_up):
        with contextlib.suppress(HostError):
            panes = [
                pane.id for pane in await charge.means.eyes.panes(launch.place) if pane.server == launch.pane.server
            ]
            return bool(panes) and launch.pane.id not in panes
    return False
