"""One visit to one agent's keyboard: looking, pressing, and keeping the record of what we did there."""

from collections.abc import Callable
from dataclasses import dataclass

import trio
from msgspec.structs import replace

from ...hosts.protocol import Host, Machine
from ...messages.host import Key, Process
from ...messages.sight import Sight
from ...messages.speech import Letter, Obstacle, Receipt, Typed
from ...runtime.clock import Clock
from ...screens import steady_digest
from ...store.journal import Mailroom
from ...store.state import Table
from ..shared.addresses import Eyes
from ..shared.events import Events
from ..shared.views import Launches, Settings, Typing

SETTLE = 0.3
"""An Enter that follows a paste more closely is taken as part of it."""
_SAME_VISIT = 2.0


@dataclass(frozen=True, kw_only=True)
class Desk:
    """What the Courier types with."""

    typed: Table[Typed]
    letters: Table[Letter]
    receipts: Table[Receipt]
    eyes: Eyes
    settings: Settings
    launches: Launches
    typing: Typing
    mail: Mailroom
    machine: Machine
    events: Events
    clock: Clock


class Refused(Exception):
    """It is not safe to go on."""


class Keys:
    def __init__(self, desk: Desk, name: str, process: Process | None, within: float | None = None) -> None:
        self._desk, self.name, self._process = desk, name, process
        self.patience = min(desk.settings.config.courier.confirm, within or desk.settings.config.courier.confirm)
        self.touched = False
        """Some byte may have reached the pane."""

    async def look(self) -> Sight:
        if held := self._desk.settings.steward(self.name).hands_off(self.name):
            raise Refused(held)
        sight = await self._desk.eyes.look(self.name, "typing")
        if sight in ("unknown", "faulty"):
            raise Refused("tmux is not answering" if sight == "unknown" else "it cannot be looked at")
        if isinstance(sight, str) or sight.process != (self._process or sight.process):
            raise Refused("it ended after the text was sent" if self.touched else "it is not running")
        self._process = sight.process
        return sight

    async def reach(self) -> Sight:
        """The first look of a visit. Copy mode that nobody is attached to was left on by mistake."""
        sight = await self.look()
        if sight.pane.in_mode and sight.pane.server and not sight.pane.touched and not self._desk.settings.dry_run:
            await self._host().leave_copy_mode(sight.pane)
            return await self.look()
        return sight

    async def until(self, condition: Callable[[Sight], object], within: float | None = None) -> Sight:
        """The first look that meets the condition, or else the last."""
        deadline, pause = trio.current_time() + (self.patience if within is None else within), 0.02
        while not condition(sight := await self.look()) and trio.current_time() < deadline:
            await trio.sleep_until(min(trio.current_time() + pause, deadline))
            pause = min(2 * pause, 0.5)
        return sight

    async def press(self, sight: Sight, key: Key, times: int = 1) -> None:
        self.touched = True
        pressed = await self._host().press(sight.pane, key, times)
        self.keep(self.typed)
        if not pressed:
            raise Refused("its pane went into copy mode or closed")

    async def paste(self, sight: Sight, text: str, record: Typed) -> None:
        """The record is stored first, so that the text is known as ours whatever becomes of us."""
        was, touched = self.typed, self.touched
        self.keep(record)
        self.touched = True
        if not await self._host().paste(sight.pane, text):
            self._desk.typed[self.name], self.touched = was, touched
            raise Refused("its pane went into copy mode or closed")

    def discard_unread(self, sight: Sight) -> bool:
        """Take back what the program has not read. False if it had read all."""
        return self._desk.machine.processes.discard_input(sight.pane.tty)

    async def cpu(self, sight: Sight) -> float:
        processes = self._desk.machine.processes

        def used() -> float:
            program = processes.program(sight.process)
            return sum(each.cpu for each in (program, *processes.descendants(program.process))) if program else 0

        return await self._desk.machine.offload(used)

    @property
    def typed(self) -> Typed:
        assert self._process
        return self._desk.typing.of(self.name) or Typed(self._process)

    def opening(self, sight: Sight, event_type: str) -> Typed:
        """The record with which a visit begins."""
        return replace(
            Typed(sight.process, self.typed.texts, self.began()), state=sight.reading.state, unrecorded=event_type
        )

    def began(self) -> float:
        """Visits that follow closely are one, or what the first wrote to a transcript would pass for progress."""
        typed, now = self.typed, self._desk.clock.wall()
        return typed.began if 0 <= now - typed.ended < _SAME_VISIT else now

    def keep(self, typed: Typed) -> None:
        self._desk.typed[self.name] = replace(typed, ended=self._desk.clock.wall())

    def forget_unsent(self) -> None:
        self._desk.typed[self.name] = replace(self.typed, unsent="", box="", withdrawn=False)

    def took_back(self) -> None:
        """Our text has certainly not reached the agent, whatever Enter was pressed on it."""
        self.forget_unsent()
        self.void_receipt()

    def void_receipt(self) -> None:
        if (receipt := self._desk.receipts.get(self.name)) and receipt.ticket == self.typed.ticket:
            self._desk.receipts.discard(self.name)

    def found(self, obstacle: Obstacle, sight: Sight) -> None:
        self.keep(replace(self.typed, obstacle=obstacle, obstacle_on=steady_digest(sight.screen)))

    def _host(self) -> Host:
        if not (launch := self._desk.launches.running(self.name)):
            raise Refused("it is not running")
        return self._desk.machine.host(launch.place)
