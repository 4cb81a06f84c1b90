"""The end of a launch: ending its processes, gathering the facts of its death, and recording what they mean."""

import contextlib
import re
import zlib
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, assert_never

from msgspec.structs import replace

from ...hosts.protocol import DIRECT, HostError
from ...messages.custody import Died, Doubt, Launch, LoginFailed, LoginWorked
from ...messages.health import Note, Watch
from ...messages.heartbeat import Conversation
from ...messages.host import Exit, Pane, Process, Remains, Screen
from ...messages.records import Named, Turn
from ...messages.screen import Reading, ScreenState
from ...messages.speech import Alert
from ...policy import death, evidence, resuming
from ...policy.burial import Burial, Effect, settle
from ...policy.resume import is_one_shot, pinned_id, resumed
from ...runtime.together import both
from ...screens import Profile, excerpt, parting, plain, read, steady_digest
from ...store.heartbeats import read_beat
from ...store.town import LAST_SCREEN
from . import quitting, returning
from .charge import Charge

_NO_TERMINAL = re.compile(r"\b(tty|terminal|termios|stdin)\b|ioctl|raw mode", re.IGNORECASE)
_MID_TURN = ("working", "stalled", "approval", "api-error", "auth-error", "rate-limited")
_QUITTING = 20.0
"""An exit this soon after a person's last key is taken for their doing."""


class _Traces(NamedTuple):
    survivors: Sequence[Process]
    conversation: Conversation
    """One with no id still lets a user's `resume` command take over."""
    turn: Turn | None
    orphaned: bool


async def end(charge: Charge, launch: Launch) -> bool:
    means, name, ending = charge.means, charge.name, charge.custody.ending
    if means.events.skip_if_dry_run("kill", name, ending.reason if ending else ""):
        return False
    if means.machine.processes.alive(launch.process):
        if ending and returning.applies(charge):
            with contextlib.suppress(HostError):
                await returning.prepare(charge, launch, keep_pane=ending.then != "policy")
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
    (survivors, conversation, turn, orphaned), (exit, screen, lost) = await both(
        partial(_traces, charge, launch, leader), partial(_remains, charge, launch, exit, outlived=outlived)
    )
    watch, last_words = means.watches.of(name), _last_words(charge, screen, turn)
    facts = await _death(charge, launch, Remains(exit, screen), turn, last_words.state, lost=lost)
    facts = facts._replace(orphaned=orphaned)
    if charge.agent.socket and not charge.steward.name:
        facts = await quitting.reconsider(charge, launch, facts, screen, turn)
    fate = death.fate(facts, charge.agent.restart)
    if survivors and fate == "done" and not means.settings.dry_run:
        await _end_its_servers(charge, survivors)
    elif survivors and not means.settings.dry_run:
        # A surviving shell stays until its pane is needed: a person may yet start the agent in it.
        await charge.terminate(leader, launch.run, spare=launch.process)
    elif launch.at_prompt and fate not in ("done", "left") and returning.applies(charge):
        await returning.end_orphans(charge, launch.pane, means.clock.now())
    was_quit = facts.quit or (facts.trusted and not profile.by_lines)
    why = "its tmux pane is gone" if lost else "its shell outlived it" if outlived else death.describe(exit)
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
            why="its person quit it" if facts.quit else why,
            banner=last_words.banner,
            resets_at=turn.resets_at if turn else 0,
            failure=lambda: zlib.crc32(repr(exit).encode()) ^ steady_digest(screen),
            tokens=turn.tokens if turn else watch.tokens if watch else None,
            excerpt=lambda: excerpt(screen, secrets=returning.secrets(charge)) if charge.config.notify.excerpts else "",
            conversation=conversation,
            can_resume=lambda: resumed(profile, charge.agent, conversation.id) is not None,
            mid_turn=means.letters.is_owed(name, "resume") or _was_in_a_turn(profile, screen, watch, turn),
            unwatched=fate == "done" and not was_quit and await _is_unwatched(charge, launch),
            abandoned=was_quit or facts.said_farewell or bool(turn and turn.state == "interrupted"),
            never_prompted=means.letters.is_owed(name, "prompt"),
            now=means.clock.now(),
            wall=means.clock.local(),
        ),
    )
    if charge.custody.want != "running":
        await returning.release_pane(charge, launch)
    if charge.custody.want == "done":
        returning.discard_environment(charge)
    if charge.custody.want in ("done", "stopped"):
        means.writer.keep_spare()
        if launch.run and means.settings.reachable(launch.place) and not means.settings.dry_run:
            with contextlib.suppress(HostError):  # the next look at the panes tidies up
                await means.machine.host(launch.place).close(launch.pane)
    return launch.pane if launch.run and not (lost or outlived) and screen.cursor else None, screen


def has_got_going(charge: Charge, lived: float) -> bool:
    """Whether the patrol has seen it at its prompt. A program that shows none has only to live long enough."""
    watch, doubt = charge.means.watches.of(charge.name), charge.custody.doubt
    if charge.profile.by_lines:
        return lived >= (min(2 * doubt.lived + 2, death.QUICK) if doubt and doubt.on_trial else death.QUICK)
    return lived >= charge.config.patrol.startup_grace or (watch is not None and watch.state != "starting")


def settle_doubt(charge: Charge, launch: Launch, doubt: Doubt) -> None:
    """While a start is under way after a resume that failed."""
    lived = charge.means.clock.now() - launch.at
    if not has_got_going(charge, lived):
        return charge.check_in(min(max(lived / 4, 0.5), charge.config.patrol.every))
    with charge.means.events.transaction():
        charge.custody = replace(charge.custody, doubt=None)
        _perform(charge, resuming.give_up(charge.name, doubt) if doubt.on_trial else ())
    return None


def keep_last_screen(charge: Charge, screen: Screen) -> None:
    if screen.text.strip():
        with contextlib.suppress(OSError):
            charge.means.files.write(LAST_SCREEN.format(charge.name), plain(screen.text).rstrip().encode() + b"\n")


async def _traces(charge: Charge, launch: Launch, leader: Process | None) -> _Traces:
    means, machine, agent, custody = charge.means, charge.means.machine, charge.agent, charge.custody
    watch, profile, env = means.watches.of(charge.name), charge.profile, {**machine.environ, **agent.env}

    named = None
    if launch.run and is_one_shot(profile, agent):
        id = custody.conversation.id if launch.resumed and custody.conversation else pinned_id(launch.run)
        named = Named(id, launch.at + means.clock.offset) if id else None

    def search() -> _Traces:
        follower = machine.follow(profile, launch.process, agent.cwd, env, watch.cursor if watch else "", named)
        turn, beat = follower.read() if follower else None, read_beat(means.files, agent.session)
        conversation = (
            (turn.conversation if turn else None)
            or (beat.conversation if beat and launch.run and beat.run == launch.run else None)
            or (watch.conversation if watch else None)
            or custody.conversation
            or Conversation("")
        )
        survivors = () if custody.ending else machine.processes.family(leader, launch.run)
        orphaned = bool(turn and turn.elsewhere and not machine.held_as(profile, conversation))
        return _Traces(survivors, conversation, turn, orphaned)

    return await machine.offload(search)


async def _death(
    charge: Charge, launch: Launch, remains: Remains, turn: Turn | None, last_state: ScreenState, *, lost: bool
) -> death.Death:
    profile, exit, screen = charge.profile, remains.exit, remains.screen
    one_shot, lived = is_one_shot(profile, charge.agent), charge.means.clock.now() - launch.at
    got_going = bool(turn and turn.work) or (one_shot and exit.code == 0) or _shows_a_prompt(profile, screen)
    got_going = got_going or has_got_going(charge, lived)
    forced = bool(charge.custody.ending) or lost
    # Of a program that shows no prompt, only its own exit says anything about its conversation.
    blameless = lost or (profile.by_lines and (forced or exit.signal is not None))
    needed_terminal = profile.needs_terminal and not one_shot
    complains = bool(exit.code and _NO_TERMINAL.search(screen.text[-1000:]))
    return death.Death(
        exit,
        forced=forced,
        last_state=last_state,
        lived=lived,
        resumed=launch.resumed and not (got_going or blameless),
        wanted_terminal=launch.place == DIRECT and (needed_terminal or complains),
        got_going=got_going,
        trusted=profile.by_lines or (exit.code == 0 and not one_shot and await _was_just_typed_to(charge, launch)),
        said_farewell=not one_shot and bool(profile.farewell.search(plain(screen.text).rstrip()[-2000:])),
    )


def _last_words(charge: Charge, screen: Screen, turn: Turn | None) -> Reading:
    """The state in which it ended. A limit or a login on its screen may be newer than its last record."""
    profile = charge.profile
    shown, recorded = parting(profile, screen), evidence.from_records(turn)
    # A one-shot command prints its reply as plain text, and that may quote an error.
    is_a_reply = recorded.phase == "resting" and is_one_shot(profile, charge.agent)
    if (shown.state != "unknown" and not is_a_reply) or profile.by_lines:
        return shown
    if recorded.phase != "silent":
        return Reading(recorded.state, False, recorded.why, banner=turn.error if turn else "")
    return read(profile, screen)


def _shows_a_prompt(profile: Profile, screen: Screen) -> bool:
    return not (profile.by_lines or profile.loads_late) and read(profile, screen).box is not None


async def _was_just_typed_to(charge: Charge, launch: Launch) -> bool:
    with contextlib.suppress(HostError):
        panes = await charge.means.eyes.panes(launch.place)
        touched = max((pane.touched for pane in panes if pane.session_id == launch.pane.session_id), default=0)
        return charge.means.clock.wall() - touched < _QUITTING
    return False


async def _is_unwatched(charge: Charge, launch: Launch) -> bool:
    task = charge.means.tasks.get(charge.name)
    if charge.steward.name or (task and task.state == "open"):
        return False
    with contextlib.suppress(HostError):
        panes = await charge.means.eyes.panes(launch.place)
        return not any(pane.touched for pane in panes if pane.session_id == launch.pane.session_id)
    return True


async def _end_its_servers(charge: Charge, survivors: Sequence[Process]) -> None:
    """What a finished agent has left running may be its work. Its MCP and language servers are not."""
    machine, runtime = charge.means.machine, charge.profile.runtime
    found = await machine.offload(lambda: [machine.processes.program(each) for each in survivors])
    for server in found:
        if server and runtime.search(" ".join(server.argv)):
            await charge.terminate(server.process, "")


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
    # But a server ends with its last pane, and an agent that is hung up on exits 0: its owner may want it back.
    if not launch.run and exit.code == 0:
        if charge.steward.name or launch.at_prompt or charge.agent.restart != "never":
            exit = Exit()
        else:
            return exit, Screen(""), False
    lost = bool(launch.pane.server) and (bool(launch.run) or not processes.identify(launch.pane.server))
    return exit, Screen(""), lost


def _record(charge: Charge, burial: Burial) -> None:
    means, (custody, outcome, effects), ending = charge.means, settle(burial), burial.custody.ending
    with means.events.transaction():
        _perform(charge, effects)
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


def _perform(charge: Charge, effects: Sequence[Effect]) -> None:
    means = charge.means
    for effect in effects:
        match effect:
            case Alert():
                means.alerts.tell(effect)
            case Note():
                details = {"reason": effect.reason, "conversation": effect.conversation}
                means.events.record(effect.event_type, charge.name, by="", label="", **details)
            case Died() | LoginFailed() | LoginWorked():
                means.pacer.tell(effect)
            case _:
                assert_never(effect)


def _was_in_a_turn(profile: Profile, screen: Screen, watch: Watch | None, turn: Turn | None) -> bool:
    """Its records and its last screen are fresher than the last patrol, where they can be read."""
    if (recorded := evidence.from_records(turn)).phase in ("running", "failed"):
        return recorded.state in _MID_TURN
    if not profile.by_lines and (seen := read(profile, screen)).state not in ("unknown", "shell", "starting"):
        return seen.busy or seen.state in _MID_TURN
    # Some interrupt their own turn when a signal ends them.
    was_over = recorded.phase == "resting" and not (turn and turn.state == "interrupted")
    return not was_over and bool(watch and (watch.activity.busy or watch.state in _MID_TURN))
