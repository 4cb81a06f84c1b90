"""The Daemon's messages. It is mechanical, and decides nothing about health."""

import contextlib
import math
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import assert_never

import trio

from ...messages.config import HOUR, Role
from ...messages.custody import Check
from ...messages.dance import Collect, ToKennel
from ...messages.errors import TownError
from ...messages.health import Patrol, Round, ToDeacon
from ...messages.sight import Search, ToScout
from ...messages.speech import Alert, Dispatch, ToNotifier
from ...messages.tasks import Attend, ToTasks
from ...messages.town import (
    BOOT_MARKER_TTL,
    BeadClosed,
    BootStatus,
    Brief,
    Briefing,
    Discovered,
    Lifecycle,
    Probe,
    Pulse,
    Reload,
    Revive,
    SetMute,
    Shutdown,
    Tick,
    Timekeeping,
    ToDaemon,
    Triage,
    Tried,
    Warn,
)
from ...runtime.clock import PULSE, Clock
from ...runtime.mailbox import Mailbox
from ...runtime.supervisor import Child, Supervisor
from ...runtime.trace import log
from ...store.files import Files
from ...store.heartbeats import SESSIONS
from ...store.state import Cell
from ..shared.addresses import Alerts, Keepers
from ..shared.events import Events
from ..shared.views import Launches, Settings
from ..shared.writer import Writer
from .chain import Chain
from .lifecycle import Requests
from .standing import Standing

_STOOD_STILL = 30.0
_LEAST_PULSE = 5.0


@dataclass(kw_only=True)
class Daemon:
    mailbox: Mailbox[ToDaemon]
    standing: Standing
    chain: Chain
    requests: Requests
    timekeeping: Cell[Timekeeping]
    supervisor: Supervisor
    keepers: Keepers
    deacon: Mailbox[ToDeacon]
    kennel: Mailbox[ToKennel]
    notifier: Mailbox[ToNotifier]
    scout: Mailbox[ToScout]
    to_tasks: Mailbox[ToTasks]
    alerts: Alerts
    settings: Settings
    launches: Launches
    files: Files
    writer: Writer
    events: Events
    clock: Clock

    def __post_init__(self) -> None:
        self.life = trio.CancelScope()
        self.on_pulse: Callable[[], object] = lambda: None
        """For a small check that is not worth a timer of its own."""
        self._pulsed = self.clock.now()
        self.tick_lateness, self._tick_due = 0.0, math.inf
        self.steps: dict[str, Callable[[], Awaitable[object]]] = {
            "boot": self.chain.boot_unless_busy,
            "fallback": self.chain.fall_back,
            "second-order": self.chain.report_silence,
            "witnesses": lambda: self._ensure("witness"),
            "refineries": lambda: self._ensure("refinery"),
            "spawns": self._pending_spawns,
            "lifecycle": self.requests.act,
        }

    def open(self) -> None:
        """What comes before any actor runs, also for a command that stands in for the daemon."""
        with self.events.transaction():
            self._report_losses()
            self.timekeeping.value = Timekeeping(self.clock.offset, self.clock.now())
            self.standing.open()

    def record_start(self) -> None:
        """With the time since the last patrol, however the last daemon ended. A report counts that as not watched."""
        last = self.chain.rounds.value.at
        self.events.record(
            "daemon.started", by="system:daemon", seconds=round(self.clock.now() - last, 3) if last else None
        )

    async def run(self) -> None:
        for message in (Probe(), Pulse(), Tick()):
            self.mailbox.tell_in(0, message)
        await self.mailbox.serve(self.handle, lane=lambda message: type(message).__name__, within=3 * BOOT_MARKER_TTL)

    async def stand_in(self) -> None:
        """For a command while the daemon is down: it takes rosters, and does nothing else."""

        async def handle(message: ToDaemon) -> None:
            if isinstance(message, Discovered):
                await self.handle(message)

        await self.mailbox.serve(handle)

    async def handle(self, message: ToDaemon) -> BootStatus | Briefing | None:
        edition = self.settings.edition
        match message:
            case Tick():
                self._tick()
            case Pulse():
                await self._pulse()
            case Probe():
                if not await self.standing.probe():
                    self.mailbox.tell_in(min(edition.config.patrol.every, 10), Probe())
            case Reload():
                self.standing.reload()
                self.kennel.tell(Collect())
                self.scout.tell(Search())
                self.mailbox.tell_in(self.settings.config.daemon.tick, Tick())
            case Discovered():
                self.standing.take_roster(message.steward, message.agents)
            case SetMute():
                await self.standing.set_mute(message)
                self._expect_unmute()
            case BeadClosed():
                self.standing.bead_closed(message.bead)
            case Warn():
                self.standing.warn(message.topic, message.text)
            case Triage():
                return await self.chain.boot()
            case Brief():
                return self.chain.briefing()
            case Tried():
                self.chain.tried(message.subject, message.action)
            case Round():
                self.chain.count_round(message.at)
                if self.clock.now() - self._pulsed >= _LEAST_PULSE:
                    await self._pulse()
            case Revive():
                self.chain.revive(message.reason)
            case Lifecycle():
                await trio.sleep(1)  # the agent that asked gets to finish its command
                await self.requests.act()
            case Shutdown():
                self.life.deadline = trio.current_time() + 0.05  # after the answer has gone out
            case _:
                assert_never(message)
        return None

    def announce(self) -> None:
        """The configuration or the mode has changed, so everybody looks again."""
        for name in dict.fromkeys((*self.settings.config.agents, *self.launches.names())):
            self.keepers[name].tell(Check(name, doubt=True))
            self.to_tasks.tell_in(0, Attend(name))
        self.deacon.tell_in(0, Patrol())

    def _tick(self) -> None:
        """Each step is a child of its own, so one that hangs or crashes holds up no other."""
        now, every = trio.current_time(), self.settings.config.daemon.tick
        self.tick_lateness, self._tick_due = max(now - self._tick_due, 0), now + every
        self.mailbox.tell_in(every, Tick())
        for name, step in self.steps.items():

            async def bounded(step: Callable[[], Awaitable[object]] = step) -> None:
                with trio.fail_after(2 * BOOT_MARKER_TTL), contextlib.suppress(TownError):
                    await step()

            self.supervisor.start(Child(f"tick.{name}", bounded, "temporary"))
        self.tidy()
        self.notifier.tell(Dispatch())

    async def _ensure(self, role: Role) -> None:
        for name, agent in self.settings.config.agents.items():
            if agent.role == role:
                self.keepers[name].tell(Check(name, doubt=True))

    async def _pending_spawns(self) -> None:
        """Agents that should be running, and have no time set for it."""
        for name in self.settings.config.agents:
            custody = self.launches.custody(name)
            overdue = custody.want == "running" and not custody.launch and custody.next_start <= self.clock.now()
            if custody.ending or overdue:
                self.keepers[name].tell(Check(name))

    async def _pulse(self) -> None:
        clock = self.clock
        self.mailbox.put_off(PULSE, Pulse())
        self.on_pulse()
        clock.watching_since()
        silence, self._pulsed = clock.now() - self._pulsed, clock.now()
        if silence > _STOOD_STILL:
            self.events.record("daemon.continued", seconds=round(silence, 3))
        if jump := clock.offset - self.timekeeping.value.offset:
            self.timekeeping.value = Timekeeping(clock.offset, clock.now())
            reason = "a suspend or a change of the clock; timers start afresh"
            self.events.record("clock.jumped", reason=reason, seconds=round(jump))
        self.standing.follow_mutes()
        self._expect_unmute()
        self._report_losses()
        if not (failure := await self.writer.failure()):
            self.standing.warn("store", "")
            self.alerts.clear("store")
        elif "store" not in self.standing.warnings:
            self.standing.warn(
                "store", news := f"state cannot be written ({failure}); it is kept in memory until it can"
            )
            log.warning(news)
            self.alerts.tell(Alert("store", "high", f"townwatch's {news}"))

    def _expect_unmute(self) -> None:
        if (mute := self.standing.mutes.get("command")) and mute.until:
            self.mailbox.tell_in(max(mute.until - self.clock.wall(), 0.1), Pulse())

    def _report_losses(self) -> None:
        if losses := self.writer.repair():
            self.standing.warn("losses", news := f"stored state was damaged: {'; '.join(losses[:3])}")
            self.events.record("store.damaged", reason=news)
            self.alerts.tell_anew(Alert("losses", "high", f"townwatch's {news}"))

    def tidy(self) -> None:
        with self.events.transaction():
            self.timekeeping.value = Timekeeping(self.timekeeping.value.offset, self.clock.now())
            self.writer.prune()
        self.writer.keep_spare()
        # Hooks beat in every tmux pane, watched or not.
        for path in (f"{SESSIONS}/{name}" for name in self.files.names(SESSIONS) if name.startswith("pane-")):
            if self.clock.wall() - (self.files.modified(path) or 0) > 7 * 24 * HOUR:
                with contextlib.suppress(OSError):
                    self.files.remove(path)
