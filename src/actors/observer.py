"""Looking at agents. Each actor that looks has an `Observer` of its own, so they share nothing."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import trio
from msgspec.structs import replace

from ..hosts.protocol import DIRECT, OWN, HostError
from ..messages.custody import Launch
from ..messages.health import Sight, Unseen
from ..messages.heartbeat import Beat
from ..messages.host import Connection, Pane, Process, Screen, Terminal
from ..messages.screen import Reading
from ..messages.speech import Typed
from ..messages.town import Probe
from ..policy import keyboard, programs
from ..policy.progress import RECEIVING
from ..screens import guess_kind, read
from ..store.heartbeats import SESSIONS, pane_session, read_beat, session_path
from .world import World

_ACTIVITY_STEP = 1.05
"""tmux counts activity in whole seconds, so a capture is final only once that second has surely passed."""
_YOUNGEST_TOOL = 1.0
"""Hooks and status lines come and go faster than this."""
_SIGNS_KEEP = 0.45
"""However often a Kennel sweeps, it searches behind an unchanged screen no more often than this."""
_LOADING = 60.0
"""The longest that a resumed agent is given to show its conversation."""


def _blank(reading: Reading) -> bool:
    return reading.state == "idle" and not (reading.prompts or reading.output)


@dataclass(slots=True)
class _Frame:
    sight: Sight
    raw: Reading
    at: float
    settles: float
    """When the pane's `activity` can no longer hide more output. 0 once it has been captured after that."""
    typed: Typed | None
    beat_changed: float | None


@dataclass(slots=True)
class _Tour:
    """What sweeps have in common, for as long as their circumstances stay the same."""

    circumstances: tuple[list[str], object]
    places: dict[str, dict[str, Launch]] = field(default_factory=dict)
    sights: dict[str, Sight | Unseen] = field(default_factory=dict)
    calm: dict[str, Sequence[Pane]] = field(default_factory=dict)
    """By place, the panes when none of them needed a look. While they are still, none does."""


class Observer:
    def __init__(self, world: World, purpose: Literal["typing", "patrol", "verdict"]) -> None:
        """For `typing` the screen is enough. A `verdict` may end a life, so it looks for every sign."""
        self._world, self._purpose = world, purpose
        self._frames: dict[str, _Frame] = {}
        self._config = world.config
        self._tour = _Tour(([], None))

    async def look(self, name: str) -> Sight | Unseen:
        """One agent, as it is at this moment."""
        world, launch = self._world, self._world.running(name)
        if launch is None or not world.machine.processes.alive(launch.process):
            return "gone"
        if not world.reachable(launch.place):
            return "unknown"
        try:
            seen = await world.machine.host(launch.place).look(launch.pane)
        except HostError:
            self._doubt(launch.place)
            return "unknown"
        if seen is None or seen[0].dead or world.running(name) != launch:
            return "gone"
        return self._frame(name, launch, *seen, None).sight

    async def sweep(self, names: Iterable[str]) -> dict[str, Sight | Unseen]:
        """Many agents, with two round trips to each place. One that has not changed gives the very same `Sight`."""
        if (tour := self._tour).circumstances != (circumstances := (list(names), self._edition())):
            tour = self._tour = self._plan(*circumstances)
        if len(tour.places) == 1:
            await self._sweep(tour, *tour.places)
        elif tour.places:
            async with trio.open_nursery() as nursery:
                for place in tour.places:
                    nursery.start_soon(self._sweep, tour, place)
        return tour.sights.copy()

    def _edition(self) -> object:
        """Changes with all that a sweep reads from the daemon's own memory."""
        world = self._world
        return world.config, world.mode.value, world.store.custody.changes, world.store.typed.changes

    def _plan(self, names: list[str], edition: object) -> _Tour:
        world, tour = self._world, _Tour((names, edition))
        for name in names:
            launch = world.running(name)
            tour.sights[name] = "unknown" if launch else "gone"
            if launch and world.reachable(launch.place):
                tour.places.setdefault(launch.place, {})[name] = launch
        if self._config is not world.config:
            self._config, self._frames = world.config, {}
        elif len(self._frames) > len(names):
            self._frames = {name: frame for name, frame in self._frames.items() if name in tour.sights}
        return tour

    async def _sweep(self, tour: _Tour, place: str) -> None:
        world, host, now = self._world, self._world.machine.host(place), trio.current_time()
        launches, calm_at = tour.places[place], tour.calm.pop(place, None)
        try:
            beats = bool(world.store.files.names(SESSIONS))
            if calm_at and not beats and await host.still(calm_at) and tour.circumstances[1] == self._edition():
                tour.calm[place] = calm_at
                return None
            listing = await host.panes([launch.pane for launch in launches.values()])
            listed = {(pane.id, pane.pid): pane for pane in listing if not pane.dead}
            panes = {name: listed.get((launch.pane.id, launch.pane.pid)) for name, launch in launches.items()}
            changed = [
                pane
                for name, pane in panes.items()
                if pane and (not (frame := self._frames.get(name)) or frame.settles or frame.sight.pane != pane)
            ]
            screens = await host.capture(changed) if changed else {}
        except HostError:
            tour.sights |= dict.fromkeys(launches, "unknown")
            return self._doubt(place)
        calm = not (changed or beats)
        for name, pane in panes.items():
            frame, launch = self._frames.get(name), launches[name]
            before = frame
            if pane is None or world.running(name) is not launch:
                tour.sights[name], calm = "gone", False
            elif screen := screens.get(pane.id):
                same_second = frame and frame.sight.pane.pid == pane.pid and frame.sight.pane.activity == pane.activity
                settles = frame.settles if frame and same_second else trio.current_time() + _ACTIVITY_STEP
                self._frames[name] = frame = self._frame(name, launch, pane, screen, frame)
                frame.settles = settles if now < settles else 0
                tour.sights[name] = frame.sight
            elif frame and frame.sight.pane == pane and not frame.settles:
                elsewhere = world.steward(name).files is not None
                if self._may_differ(name, launch, frame, beats or elsewhere):
                    self._frames[name] = frame = self._frame(name, launch, pane, frame.sight.screen, frame)
                    calm = False
                tour.sights[name], calm = frame.sight, calm and not elsewhere
            else:
                tour.sights[name] = "unknown"
            if frame is not before and self._purpose == "patrol":
                await trio.lowlevel.checkpoint()  # a large town takes long to read, and gates and restarts cannot wait
        if calm:
            tour.calm[place] = [pane for pane in panes.values() if pane]
        return None

    def _doubt(self, place: str) -> None:
        if place == OWN:
            self._world.daemon.tell_in(0, Probe())

    def _may_differ(self, name: str, launch: Launch, frame: _Frame, any_beats: bool) -> bool:
        """Whether there can be news of an agent whose screen is as it was."""
        sight, world = frame.sight, self._world
        return bool(
            sight.busy
            or sight.deaf
            or (sight.generic and self._purpose == "verdict")
            or sight.reading.state == "shell"
            or (sight.reading.state == "unknown" and _blank(frame.raw))
            or world.agent(name).sidecar
            or frame.typed is not world.store.typed.get(name)
            or (any_beats and frame.beat_changed != self._beat_file(name, launch)[1])
        )

    def _beat_file(self, name: str, launch: Launch) -> tuple[str, float | None]:
        files, session = self._world.heartbeats(name), self._world.agent(name).session
        changed = files.modified(session_path(session))
        if changed is None and not launch.run:
            session = pane_session(launch.pane.server, launch.pane.id)
            changed = files.modified(session_path(session))
        return session, changed

    def _frame(self, name: str, launch: Launch, pane: Pane, screen: Screen, before: _Frame | None) -> _Frame:
        recent = before and self._purpose == "verdict" and trio.current_time() - before.at < _SIGNS_KEEP
        if before and recent and (before.sight.pane, before.sight.screen) == (pane, screen):
            return before
        world, processes = self._world, self._world.machine.processes
        agent, profile, typed = world.agent(name), world.profile(name), world.typed(name)
        generic = profile.by_lines
        reading = raw = before.raw if before and before.sight.screen == screen else read(profile, screen)

        terminal, ours = Terminal(), False
        if typed or self._purpose == "typing":
            terminal = processes.terminal(pane.tty)
        if typed:
            reading, ours = keyboard.discount(profile, screen, raw, typed, terminal)
        program = processes.program(launch.process)
        if launch.place == DIRECT:
            reading = replace(reading, safe_to_type=False)
        elif program is None or not processes.in_foreground(program.process):
            reading, ours = Reading("shell", False, "the agent is not in the foreground of its pane"), False
        elif launch.resumed and profile.loads_late and _blank(raw) and world.clock.now() - launch.at < _LOADING:
            reading = Reading("unknown", False, "it has not loaded its conversation yet")
        process = program.process if program and launch.run and programs.is_wrapper(agent.command) else launch.process

        session, beat_changed = self._beat_file(name, launch)
        beat, own_beat = self._beat(name, launch, session, beat_changed)
        sight = Sight(
            *(launch.process, process.pid, pane, screen, reading, keyboard.digest(screen)),
            busy=reading.busy or bool(generic and own_beat and beat and beat.state == "working"),
            generic=generic,
            ours=ours,
            ours_as=(ours and raw.box) or "",
            deaf=terminal.unread > 0,
            echoing=terminal.echoing,
            by_lines=terminal.by_lines,
            beat=beat,
            own_beat=own_beat,
        )
        if self._purpose != "typing":
            sight = self._with_signs(name, launch, process, sight, before.sight if before else None)
        return _Frame(sight, raw, trio.current_time(), 0, world.store.typed.get(name), beat_changed)

    def _beat(self, name: str, launch: Launch, session: str, changed: float | None) -> tuple[Beat | None, bool]:
        beat = None if changed is None else read_beat(self._world.heartbeats(name), session)
        if beat is None or changed is None or (beat.run and launch.run and beat.run != launch.run):
            return None, False
        return beat, bool(beat.run) or not launch.run or changed >= self._world.clock.to_wall(launch.at) - 0.01

    def _connections(self, name: str, process: Process) -> tuple[Connection, ...]:
        """Those of the agent's own runtime. They cost something to read, so only once nothing else shows progress."""
        world, processes, watch = self._world, self._world.machine.processes, self._world.watch(name)
        quiet = not watch or world.clock.now() - watch.progress_at >= world.config.patrol.stalled_after / 4
        if not (quiet or self._purpose == "verdict" or (watch and watch.progress == RECEIVING)):
            return ()
        kind, descendants = world.agent(name).kind, processes.descendants(process)
        inner = [each.process for each in descendants if guess_kind(world.profiles, each.argv) == kind]
        return tuple(processes.connections([process, *inner]))

    def _with_signs(self, name: str, launch: Launch, process: Process, sight: Sight, before: Sight | None) -> Sight:
        """Add what is not on the screen."""
        world, machine = self._world, self._world.machine
        agent, watch = world.agent(name), world.watch(name)

        conversation = sight.beat.conversation if sight.beat and sight.own_beat else None
        # Finding it takes some work, and it changes only between turns.
        if not conversation and not sight.generic and not (before and before.busy and watch and watch.conversation):
            conversation = machine.conversation(agent.kind, process, agent.cwd, {**machine.environ, **agent.env})
        conversation = conversation or (watch.conversation if watch else None)

        if watch is None:
            turn_at = launch.at if launch.run else 0
        elif watch.busy or watch.state in ("approval", "starting", "unknown"):
            turn_at = watch.turn_at
        else:
            turn_at = world.store.rounds.value.at - 1 if sight.busy else watch.turn_at

        tools, commit, transcript = [], 0.0, 0.0
        if sight.busy or self._purpose == "verdict":
            commit = machine.committed(agent.cwd)
            transcript = machine.modified(conversation.transcript) if conversation else 0
        if sight.busy or (self._purpose == "verdict" and sight.generic):
            oldest, runtime = world.clock.now() - turn_at if sight.busy else math.inf, world.profile(name).runtime
            tools = [
                child
                for child in machine.processes.descendants(process)
                if _YOUNGEST_TOOL <= child.age <= oldest and not runtime.search(" ".join(child.argv))
            ]
        measured = launch.place == DIRECT or (sight.generic and (sight.busy or self._purpose == "verdict"))
        own_cpu = program.cpu if measured and (program := machine.processes.program(process)) else 0
        sidecar = agent.sidecar if self._purpose == "patrol" else None
        return replace(
            sight,
            conversation=conversation,
            transcript=transcript,
            commit=commit,
            turn_at=turn_at,
            tool_age=max((tool.age for tool in tools), default=0) if sight.busy else 0,
            # With no screen to read, its own CPU is the second sign.
            cpu=(own_cpu if launch.place == DIRECT else 0) + sum(tool.cpu for tool in tools),
            own_cpu=own_cpu,
            connections=self._connections(name, process) if sight.reading.busy else (),
            sidecar_missing=bool(sidecar and not machine.processes.matching(sidecar.pattern, sidecar.env)),
        )
