"""From a screen to a sight: all that the terminal, the processes and the agent's files add to it.

This blocks, so it runs in a thread, on facts that were gathered beforehand.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from msgspec.structs import replace

from ...hosts.protocol import DIRECT, Machine
from ...messages.config import Agent, Patrol
from ...messages.custody import Launch
from ...messages.health import Watch
from ...messages.heartbeat import Beat, Conversation
from ...messages.host import Connection, Pane, Process, ProcessInfo, Screen, Terminal
from ...messages.screen import Reading
from ...messages.sight import Purpose, Sight, Signal
from ...messages.speech import Typed
from ...policy import evidence, keyboard, programs
from ...policy.progress import RECEIVING
from ...screens import Profile, guess_kind
from ...store.files import Files
from ...store.heartbeats import pane_session, read_beat, session_path
from .dossier import Dossier
from .frames import Frame, is_blank

_YOUNGEST_TOOL = 1.0
"""Hooks and status lines come and go faster than this."""
_START_UP = 10.0
_LOADING = 60.0
"""The longest that a resumed agent is given to show its conversation."""
_SUSPENDED = "it is suspended, as by Ctrl-Z"


@dataclass(frozen=True, slots=True, kw_only=True)
class Subject:
    purpose: Purpose
    agent: Agent
    profiles: Mapping[str, Profile]
    patrol: Patrol
    launch: Launch
    watch: Watch | None
    typed: Typed | None
    heartbeats: Files
    pane: Pane
    screen: Screen
    raw: Reading
    dossier: Dossier
    now: float
    wall_offset: float
    last_round: float

    @property
    def profile(self) -> Profile:
        return self.profiles[self.agent.kind]


def beat_file(files: Files, agent: Agent, launch: Launch) -> tuple[str, float | None]:
    """The session under which it beats, and when it last did."""
    own = pane_session(launch.pane.server, launch.pane.id)  # first, because a session may hold several agents
    if not launch.run and (changed := files.modified(session_path(own))) is not None:
        return own, changed
    return agent.session, files.modified(session_path(agent.session))


def frame_of(machine: Machine, subject: Subject) -> Frame:
    launch, typed, generic = subject.launch, subject.typed, subject.profile.by_lines
    terminal = (
        machine.processes.terminal(subject.pane.tty)
        if typed or subject.purpose == "typing" or (generic and subject.purpose == "verdict")
        else Terminal()
    )
    program = machine.processes.program(launch.process)
    shown, ours = _screen(subject, terminal)
    turn, cursor = subject.dossier.read()
    weighed = evidence.weigh(shown, subject.pane.activity, turn, one_shot=subject.dossier.one_shot)
    lasting = subject.dossier.disputed_for(subject.now, disputed=weighed.disputed) >= evidence.LAG
    reading, signals, rule = evidence.in_dispute(weighed) if lasting else weighed.reading, weighed.signals, weighed.rule
    is_up = subject.raw.box is not None or bool(turn and subject.watch and subject.watch.state != "starting")
    if launch.place != DIRECT and (why := _out_of_reach(machine, subject, program, is_up=is_up)):
        reading, ours, rule = Reading("shell", False, why), False, "its process does not have the keyboard"
        signals = (Signal("process", "waiting", "shell", why, 0), *signals)
    process = (
        program.process if program and launch.run and programs.is_wrapper(subject.agent.command) else launch.process
    )
    session, beat_changed = beat_file(subject.heartbeats, subject.agent, launch)
    beat, own_beat = _beat(subject, session, beat_changed)
    sight = Sight(
        *(launch.process, process.pid, subject.pane, subject.screen, reading, keyboard.digest(subject.screen)),
        busy=reading.busy or bool(generic and own_beat and beat and beat.state == "working"),
        generic=generic,
        ours=ours,
        ours_as=(ours and subject.raw.box) or "",
        deaf=terminal.unread > 0,
        echoing=terminal.echoing,
        by_lines=terminal.by_lines,
        longest_line=terminal.longest_line,
        beat=beat,
        own_beat=own_beat,
        turn=turn,
        cursor=cursor,
        signals=signals,
        rule=rule,
        disputed=weighed.disputed,
        one_shot=subject.dossier.one_shot,
    )
    if subject.purpose != "typing":
        sight = _with_progress(machine, subject, sight, process, program)
    return Frame(sight, subject.raw, subject.now, typed, beat_changed)


def _screen(subject: Subject, terminal: Terminal) -> tuple[Reading, bool]:
    """What the screen alone says, and whether our own text awaits its Enter."""
    launch, profile, reading, ours = subject.launch, subject.profile, subject.raw, False
    if subject.dossier.one_shot:
        return evidence.NO_SCREEN, False
    if subject.typed:
        reading, ours = keyboard.discount(profile, subject.screen, reading, subject.typed, terminal)
    if launch.place == DIRECT:
        return replace(reading, safe_to_type=False, why="it runs without a terminal"), ours
    if launch.resumed and profile.loads_late and is_blank(subject.raw) and subject.now - launch.at < _LOADING:
        return Reading("unknown", False, "it has not loaded its conversation yet"), ours
    return reading, ours


def _out_of_reach(machine: Machine, subject: Subject, program: ProcessInfo | None, *, is_up: bool) -> str:
    """Why no key would reach the agent, whatever its screen and its records say. Empty if one would."""
    if not (program and machine.processes.in_foreground(program.process)):
        stopped = program and program.stopped
        return f"{_SUSPENDED}; `fg` in its pane continues it" if stopped else "it is not in the foreground of its pane"
    # With no shell above it, Ctrl-Z stops nothing. The agent hands its terminal back all the same, and waits.
    expects_keys = is_up and subject.profile.reads_keys and not subject.dossier.one_shot
    if expects_keys and machine.processes.terminal(subject.pane.tty).by_lines:
        return f"{_SUSPENDED}; `kill -CONT -{subject.pane.pid}` continues it"
    return ""


def _beat(subject: Subject, session: str, changed: float | None) -> tuple[Beat | None, bool]:
    """Also whether it is this launch's."""
    launch, beat = subject.launch, None if changed is None else read_beat(subject.heartbeats, session)
    if (
        beat is None
        or changed is None
        or (beat.run and beat.run != launch.run and (launch.run or subject.agent.server))
    ):
        return None, False
    return beat, bool(beat.run) or not launch.run or changed >= launch.at + subject.wall_offset - 0.01


def _with_progress(
    machine: Machine, subject: Subject, sight: Sight, process: Process, program: ProcessInfo | None
) -> Sight:
    agent, for_verdict = subject.agent, subject.purpose == "verdict"
    conversation, turn_at = _conversation(machine, subject, sight, process), _turn_at(subject, sight)
    measured = sight.busy or for_verdict
    descendants = machine.processes.descendants(process) if sight.busy or (for_verdict and sight.generic) else ()
    own_cpu = program.cpu if program else 0
    if program and sight.generic and not sight.by_lines and subject.launch.place != DIRECT:
        # A full-screen program is often a launcher and its child, whose upkeep is no tool's work.
        own_cpu += sum(each.cpu for each in descendants if each.age > program.age - _START_UP)
        descendants = [each for each in descendants if each.age <= program.age - _START_UP]
    oldest, runtime = subject.now - turn_at if sight.busy else math.inf, subject.profile.runtime
    tools = [
        each for each in descendants if _YOUNGEST_TOOL <= each.age <= oldest and not runtime.search(" ".join(each.argv))
    ]
    sidecar = agent.sidecar if subject.purpose == "patrol" else None
    inner = [each.process for each in descendants if guess_kind(subject.profiles, each.argv) == agent.kind]
    return replace(
        sight,
        conversation=conversation,
        transcript=machine.modified(conversation.transcript) if measured and conversation and not sight.recorded else 0,
        commit=machine.committed(agent.cwd) if measured and sight.generic else 0,
        turn_at=turn_at,
        tool_age=max((tool.age for tool in tools), default=0) if sight.busy else 0,
        # With no screen to read, its own CPU is the second sign.
        cpu=(own_cpu if subject.launch.place == DIRECT else 0) + sum(tool.cpu for tool in tools),
        own_cpu=own_cpu if measured and sight.generic else 0,
        connections=_connections(machine, subject, [process, *inner]) if sight.reading.busy else (),
        sidecar_missing=bool(sidecar and not machine.processes.matching(sidecar.pattern, sidecar.env)),
    )


def _conversation(machine: Machine, subject: Subject, sight: Sight, process: Process) -> Conversation | None:
    agent, known = subject.agent, subject.watch.conversation if subject.watch else None
    if sight.turn and sight.turn.conversation:
        return sight.turn.conversation
    if sight.beat and sight.own_beat and sight.beat.conversation:
        return sight.beat.conversation
    # It may have turned to another conversation, but that has nothing to resume before a turn has begun in it.
    is_current = known and subject.watch and subject.watch.activity.busy == sight.busy
    if is_current or sight.generic or sight.turn:
        return known
    return machine.conversation(subject.profile, process, agent.cwd, {**machine.environ, **agent.env}) or known


def _turn_at(subject: Subject, sight: Sight) -> float:
    """The earliest that the present turn can have begun. An older process is none of its tools."""
    if (watch := subject.watch) is None:
        return subject.launch.at if subject.launch.run else 0
    goes_on = watch.activity.busy or watch.state in ("approval", "starting", "unknown")
    return subject.last_round - 1 if sight.busy and not goes_on else watch.activity.turn_at


def _connections(machine: Machine, subject: Subject, runtime: list[Process]) -> tuple[Connection, ...]:
    """They cost something to read, so only once nothing else shows progress."""
    activity = subject.watch.activity if subject.watch else None
    quiet = (
        not activity
        or activity.sign == RECEIVING
        or subject.now - activity.progress_at >= subject.patrol.stalled_after / 4
    )
    return tuple(machine.processes.connections(runtime)) if quiet or subject.purpose == "verdict" else ()
