"""Whether a person ended the agent that they had started. Its shell may keep the exit status from us."""

import contextlib
import signal

import trio

from ...hosts.protocol import HostError
from ...messages.custody import Launch
from ...messages.host import Exit, Remains
from ...messages.records import Turn
from ...policy.adoption import Leaving, was_quit
from ...policy.resume import is_one_shot
from ...screens.shell_prompt import left_its_box, said_farewell
from .charge import Charge

_LAST_WORDS = 0.2
"""Seconds for tmux to read what it printed as it ended."""


async def person_ended_it(charge: Charge, launch: Launch, remains: Remains, turn: Turn | None) -> bool:
    means, watch, exit, screen = charge.means, charge.means.watches.of(charge.name), remains.exit, remains.screen
    if charge.custody.ending:
        return False
    if exit == Exit() and screen.cursor:
        await trio.sleep(_LAST_WORDS)
        with contextlib.suppress(HostError):
            screen = seen[1] if (seen := await means.machine.host(launch.place).look(launch.pane)) else screen
    # Records are also closed by a hang-up, and by a later agent that tidies up after a crash.
    closed = turn and turn.closed and screen.cursor and not left_its_box(charge.profile, screen)
    job_done = turn and turn.state == "ended" and is_one_shot(charge.profile, charge.agent)
    return was_quit(
        Leaving(
            exit,
            said_goodbye=bool(closed or job_done) or said_farewell(charge.profile, screen),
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
