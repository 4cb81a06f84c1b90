"""The Daemon: the root of the tree, and the tick. It is mechanical, and decides nothing about health."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import assert_never

import trio

from ..hosts.protocol import OWN, HostError
from ..messages.custody import Check
from ..messages.dance import Collect
from ..messages.errors import BadInput, NotNow, TownError
from ..messages.health import Patrol
from ..messages.speech import Alert, Dispatch
from ..messages.town import (
    BootStatus,
    Discovered,
    Lifecycle,
    Probe,
    Pulse,
    Reload,
    Revive,
    Roster,
    SetMute,
    Shutdown,
    Tick,
    ToDaemon,
    Triage,
)
from ..runtime.clock import PULSE
from ..runtime.mailbox import Mailbox
from ..runtime.supervisor import Child, Supervisor
from . import housekeeping, tick
from .boot import MARKER_TTL, Boot, marker_held
from .courier import Courier
from .deacon import Deacon
from .keeper import Keeper
from .kennel import Kennel
from .notifier import Notifier
from .world import World, log

CRASH_TRACE = "daemon/crashes/{}.jsonl"
_KEEP_CRASH_TRACES = 10


class Daemon:
    def __init__(
        self, world: World, edges: Sequence[Child] = (), on_crash: Callable[[str, Exception], None] | None = None
    ) -> None:
        """`edges` are the children that need a real machine, such as the control socket."""
        self._world, self._on_crash = world, on_crash
        self._life = trio.CancelScope()
        self._untold: Alert | None = None
        self._one_boot = trio.Lock()
        self._trace_saved, self._tick_due = -math.inf, math.inf
        self.tree = Supervisor(
            "supervisor",
            world.post.tracer,
            [
                Child("notifier", lambda: Notifier(world).run()),
                Child("keeper", lambda: Keeper(world).run()),
                Child("courier", lambda: Courier(world).run()),
                Child("kennel", lambda: Kennel(world, self._crashed).run()),
                Child("deacon", lambda: Deacon(world).run()),
                Child("daemon", self._serve),
                *(Child(steward.name, steward.run) for steward in world.stewards),
                *edges,
            ],
            strategy="one-for-one",
            intensity=100,
            period=60,
            on_crash=self._crashed,
        )
        self._steps = {
            "boot": self._boot_unless_busy,
            "fallback": lambda: tick.check_deacons(world, self.tree.running("deacon")),
            "witnesses": lambda: tick.ensure(world, "witness"),
            "refineries": lambda: tick.ensure(world, "refinery"),
            "spawns": lambda: tick.pending_spawns(world),
            "lifecycle": lambda: tick.lifecycle_requests(world),
        }

    async def run(self) -> None:
        """Until `Shutdown`. Raises `GaveUp` if the actors cannot stop crashing."""
        world = self._world
        with self._life:
            housekeeping.open_for_business(world)
            if world.machine.environ.get("GT_DEGRADED") == "true":
                self._degrade("GT_DEGRADED is set")
            try:
                await self.tree.run()
            finally:
                housekeeping.tidy(world)

    async def run_once(self) -> None:
        """One patrol, one tick, and whatever follows from them without waiting for a timer."""
        world = self._world
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self.run)
            await self._settle()
            with contextlib.suppress(TownError):
                await world.deacon.ask(Patrol(), within=60)
            await self._settle()
            for steward in world.stewards:
                await steward.refresh()
                await self._settle()
            nursery.cancel_scope.cancel()

    async def _settle(self) -> None:
        quiet = 0
        with trio.move_on_after(MARKER_TTL):
            while quiet < 3:
                await trio.sleep(0.02)
                busy = self._world.post.in_flight or any(self.tree.running(f"tick.{step}") for step in self._steps)
                quiet = 0 if busy else quiet + 1

    async def _serve(self) -> None:
        mailbox = self._world.daemon
        for message in (Probe(), Pulse(), Tick()):
            mailbox.tell_in(0, message)
        await mailbox.serve(self.handle, lane=lambda message: type(message).__name__, within=3 * MARKER_TTL)

    async def handle(self, message: ToDaemon) -> BootStatus | None:
        world = self._world
        match message:
            case Tick():
                now, tick_every = trio.current_time(), world.config.daemon.tick
                world.tick_lateness, self._tick_due = max(now - self._tick_due, 0), now + tick_every
                world.daemon.tell_in(tick_every, Tick())
                self._tick()
            case Pulse():
                world.daemon.tell_in(PULSE, Pulse())
                housekeeping.pulse(world)
            case Probe():
                await self._probe()
            case Reload():
                self._reload()
            case Discovered():
                if world.store.rosters.get(message.steward) != (roster := Roster(message.agents)):
                    world.store.rosters[message.steward] = roster
                    world.configure()
                    self._look_again()
            case SetMute():
                housekeeping.set_mute(world, message)
            case Triage():
                return await self._boot()
            case Revive():
                world.record("deacon.restarted", "deacon", reason=message.reason)
                self.tree.cancel("deacon")
            case Lifecycle():
                await trio.sleep(1)  # the agent that asked gets to finish its command
                await tick.lifecycle_requests(world)
            case Shutdown():
                self._life.deadline = trio.current_time() + 0.05  # after the answer has gone out
            case _:
                assert_never(message)
        return None

    def _tick(self) -> None:
        """Each step is a child of its own, so one that hangs or crashes holds up no other."""
        for name, step in self._steps.items():

            async def bounded(step: tick.Step = step) -> None:
                with trio.fail_after(2 * MARKER_TTL), contextlib.suppress(TownError):
                    await step()

            self.tree.start(Child(f"tick.{name}", bounded, "temporary"))
        housekeeping.tidy(self._world)
        self._world.notifier.tell(Dispatch())

    async def _boot_unless_busy(self) -> None:
        if not self._one_boot.locked():
            await self._boot()

    async def _boot(self) -> BootStatus:
        world = self._world
        async with self._one_boot:
            if marker_held(world):
                raise NotNow("another Boot is running: its marker is less than 5 minutes old")
            while self.tree.running("boot"):
                self.tree.cancel("boot")
                await trio.sleep(0.01)
            mailbox = Mailbox[Triage]("boot", world.post, 1)
            self.tree.start(Child("boot", Boot(world, mailbox, self.tree.running("deacon")).run, "temporary"))
            with contextlib.closing(mailbox):
                return await mailbox.ask(Triage(), within=2 * MARKER_TTL - 1)

    async def _probe(self) -> None:
        world = self._world
        if world.machine.environ.get("GT_DEGRADED") == "true":
            return None
        was_degraded = "degraded" in (world.mode.value, housekeeping.label(world, "town", "mode"))
        # Asked twice, so that one bad moment does not move the whole town.
        for last_chance in (was_degraded, True):
            try:
                await world.machine.host(OWN).panes()
                break
            except HostError as error:
                if last_chance:
                    self._degrade(str(error))
                    return world.daemon.tell_in(min(world.config.patrol.every, 10), Probe())
                await trio.sleep(0.2)
        if world.mode.value == "degraded" or housekeeping.label(world, "town", "mode") == "degraded":
            world.record("mode.normal", label="mode:normal")
            world.warnings.pop("mode", None)
            if world.mode.value == "degraded":
                world.clock.mark_gap()
                world.mode.value = "normal"
                self._look_again()
        return None

    def _degrade(self, reason: str) -> None:
        world = self._world
        if world.mode.value == "normal":
            world.mode.value = "degraded"
            world.warnings["mode"] = news = f"degraded: {reason}. Agents are started directly, and cannot be typed to"
            if housekeeping.label(world, "town", "mode") != "degraded":
                world.record("mode.degraded", label="mode:degraded", reason=reason)
                self._untold = Alert("degraded", "high", f"townwatch is {news}")
            self._look_again()
        # A tmux that comes and goes is news once an hour, so this may have to wait for a later probe.
        if self._untold and world.alert(self._untold):
            self._untold = None

    def _look_again(self) -> None:
        world = self._world
        for name in dict.fromkeys((*world.config.agents, *world.store.custody)):
            world.keeper.tell(Check(name, doubt=True))
        world.deacon.tell_in(0, Patrol())

    def _reload(self) -> None:
        world, old = self._world, self._world.config
        try:
            config, world.profiles = world.load()
        except BadInput as error:
            world.warnings["config"] = news = f"the old configuration stays in force: {error}"
            world.record("config.rejected", reason=news)
            raise BadInput(news) from error
        world.configure(config)
        world.warnings.pop("config", None)
        for table in ("tmux", "metrics", "gastown", "beads", "agent_deck"):
            if getattr(world.config, table, None) != getattr(old, table, None):
                world.warnings[table] = f"[{table}] has changed, which takes effect after `townwatch down` and `up`"
        world.record("config.reloaded", agents=len(world.config.agents))
        self._look_again()
        world.kennel.tell(Collect())
        world.daemon.tell_in(world.config.daemon.tick, Tick())

    def _crashed(self, name: str, error: Exception) -> None:
        world, files = self._world, self._world.store.files
        if self._on_crash:
            self._on_crash(name, error)
        log.error("%s crashed", name, exc_info=error)
        world.record("actor.crashed", actor=name)
        kind = name.partition("-")[0]
        world.alert(Alert(f"crash:{kind}", "medium", f"townwatch's {kind} crashed; see daemon/daemon.log"))
        if world.clock.now() - self._trace_saved > 60:
            self._trace_saved = world.clock.now()
            with contextlib.suppress(OSError):
                files.write(CRASH_TRACE.format(f"{world.clock.wall():.0f}-{name}"), b"".join(world.post.tracer.lines()))
                for old in files.names("daemon/crashes")[:-_KEEP_CRASH_TRACES]:
                    files.remove(f"daemon/crashes/{old}")
