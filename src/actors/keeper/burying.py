"""The end of a launch: ending its processes, gathering the facts of its death, and recording what they mean."""

import contextlib
import re
from collections.abc import Sequence
from typing import assert_never

from ...hosts.protocol import DIRECT, HostError
from ...messages.custody import Died, Launch, LoginFailed, LoginWorked
from ...messages.health import Note, Watch
from ...messages.heartbeat import Conversation
from ...messages.host import Exit, Pane, Process, Screen
from ...messages.speech import Alert
from ...policy import death
from ...policy.burial import Burial, settle
from ...policy.resume import resumed
from ...screens import Profile, excerpt, parting, plain, read
from ...store.heartbeats import read_beat
from ...store.town import LAST_SCREEN
from .charge import Charge

_NO_TERMINAL = re.compile(r"\b(tty|terminal|termios|stdin)\b|ioctl|raw mode", re.IGNORECASE)
_MID_TURN = ("working", "stalled", "approval", "api-error", "auth-error", "rate-limited")


async def end(charge: Charge, launch: Launch) -> bool:
    means, name, ending = charge.means, charge.name, charge.custody.ending
    if means.events.skip_if_dry_run("kill", name, ending.reason if ending else ""):
        return False
    if means.machine.processes.alive(launch.process):
        means.machine.processes.discard_input(launch.pane.tty)  # or a shell would inherit it
    if ended := await charge.terminate(launch.process, launch.run):
        means.alerts.clear(f"immortal:{name}")
    else:
        means.alerts.tell(
            Alert(f"immortal:{name}", "critical", f"{name} survived SIGKILL, and cannot be replaced", name)
        )
    return ended


async def bury(charge: Charge, launch: Launch, exit: Exit) -> tuple[Pane | None, Screen]:
    """Returns the pane, if it is ours to reuse at once, and its last screen."""
    means, name, profile = charge.means, charge.name, charge.profile
    outlived, leader = means.machine.processes.alive(launch.process), launch.process if launch.run else None
    # First, because tmux is still busy with the death.
    survivors, conversation = await _traces(charge, launch, leader)
    exit, screen, lost = await _remains(charge, launch, exit, outlived=outlived)
    watch, last_words = means.watches.of(name), parting(profile, screen)
    needed_terminal = profile.needs_terminal or bool(exit.code and _NO_TERMINAL.search(screen.text[-1000:]))
    facts = death.Death(
        exit,
        forced=bool(charge.custody.ending) or lost,
        last_state=last_words.state,
        lived=means.clock.now() - launch.at,
        resumed=launch.resumed and (profile.by_lines or not watch or watch.state == "starting"),
        wanted_terminal=launch.place == DIRECT and needed_terminal,
    )
    fate = death.fate(facts, charge.agent.restart)
    if survivors and fate != "done" and not means.settings.dry_run:
        # A surviving shell stays until its pane is needed: a person may yet start the agent in it.
        await charge.terminate(leader, launch.run, spare=launch.process)
    _record(
        charge,
        Burial(
            name=name,
            agent=charge.agent,
            config=charge.config,
            custody=charge.custody,
            launch=launch,
            watch=watch,
            death=facts,
            fate=fate,
            why="its tmux pane is gone" if lost else "its shell outlived it" if outlived else death.describe(exit),
            banner=last_words.banner,
            excerpt=lambda: excerpt(screen, secrets=means.secrets.of(name)) if charge.config.notify.excerpts else "",
            conversation=conversation,
            can_resume=lambda: resumed(profile, charge.agent, conversation.id) is not None,
            mid_turn=means.letters.is_owed(name, "resume") or _was_in_a_turn(profile, screen, watch),
            never_prompted=means.letters.is_owed(name, "prompt"),
            now=means.clock.now(),
            wall=means.clock.local(),
        ),
    )
    if charge.custody.want in ("done", "stopped"):
        means.writer.keep_spare()
        if launch.run and means.settings.reachable(launch.place) and not means.settings.dry_run:
            with contextlib.suppress(HostError):  # the next look at the panes tidies up
                await means.machine.host(launch.place).close(launch.pane)
    return launch.pane if launch.run and not (lost or outlived) and screen.cursor else None, screen


def keep_last_screen(charge: Charge, screen: Screen) -> None:
    if screen.text.strip():
        with contextlib.suppress(OSError):
            charge.means.files.write(LAST_SCREEN.format(charge.name), plain(screen.text).rstrip().encode() + b"\n")


async def _traces(charge: Charge, launch: Launch, leader: Process | None) -> tuple[Sequence[Process], Conversation]:
    """What it has left running, and its conversation. One with no id still lets a user's `resume` command take over."""
    means, machine, agent, custody = charge.means, charge.means.machine, charge.agent, charge.custody
    watch = means.watches.of(charge.name)

    def search() -> tuple[Sequence[Process], Conversation]:
        beat = read_beat(means.files, agent.session)
        conversation = (
            (beat.conversation if beat and launch.run and beat.run == launch.run else None)
            or machine.conversation(charge.profile, launch.process, agent.cwd, {**machine.environ, **agent.env})
            or (watch.conversation if watch else None)
            or custody.conversation
            or Conversation("")
        )
        return () if custody.ending else machine.processes.family(leader, launch.run), conversation

    return await machine.offload(search)


async def _remains(charge: Charge, launch: Launch, exit: Exit, *, outlived: bool) -> tuple[Exit, Screen, bool]:
    """The exit status, the last screen, and whether it died of losing its pane."""
    processes, host = charge.means.machine.processes, charge.means.machine.host(launch.place)
    if exit == Exit() and not outlived:
        exit = await processes.wait(launch.process)
    try:
        if not charge.means.settings.reachable(launch.place):
            raise HostError("tmux is not answering")
        if outlived or launch.process.pid != launch.pane.pid:
            if seen := await host.look(launch.pane):
                return exit, seen[1], False
        elif remains := await host.remains(launch.pane):
            return exit if remains.exit == Exit() else remains.exit, remains.screen, False
    except HostError:
        if processes.identify(launch.pane.server):
            if exit == Exit() and not charge.custody.ending:
                raise  # it may have finished, and only tmux knows
            return exit, Screen(""), False
    # A pane that we did not make closes with its program, so there only a dead server is a loss.
    lost = bool(launch.pane.server) and (bool(launch.run) or not processes.identify(launch.pane.server))
    return exit, Screen(""), lost


def _record(charge: Charge, burial: Burial) -> None:
    means, (custody, outcome, effects), ending = charge.means, settle(burial), burial.custody.ending
    with means.events.transaction():
        for effect in effects:
            match effect:
                case Alert():
                    means.alerts.tell(effect)
                case Note():
                    means.events.record(
                        effect.event_type, charge.name, reason=effect.reason, conversation=effect.conversation
                    )
                case Died() | LoginFailed() | LoginWorked():
                    means.pacer.tell(effect)
                case _:
                    assert_never(effect)
        charge.custody = custody
        means.events.record(
            "agent.stopped",
            charge.name,
            by=ending.by if ending else "",
            label=f"status:{'dead' if custody.want == 'running' else custody.want}",
            reason=custody.why,
            outcome=outcome,
            pid=burial.launch.process.pid,
            exit_code=burial.death.exit.code,
            signal=burial.death.exit.signal,
        )


def _was_in_a_turn(profile: Profile, screen: Screen, watch: Watch | None) -> bool:
    """The last screen is fresher than the last patrol, where it can be read."""
    if not profile.by_lines and (seen := read(profile, screen)).state not in ("unknown", "shell"):
        return seen.busy or seen.state in _MID_TURN
    return bool(watch and (watch.activity.busy or watch.state in _MID_TURN))
