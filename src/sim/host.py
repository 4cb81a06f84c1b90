"""A simulated tmux server, which can be slow, wrong, hung or dead."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import trio

from ..hosts.protocol import CannotStart, HostError
from ..messages.host import Exit, Key, Pane, Remains, Screen, Spawn
from .program import Program
from .referee import Referee

Trouble = Literal["", "slow", "errors", "hung", "late"]
"""When `late`, a change is carried out just as its caller gives up, and the caller never learns of it."""
SLOW = 1.0


class Underneath(Protocol):
    """What a tmux server needs of its machine."""

    referee: Referee
    missing: set[str]
    fenced: bool
    step: Callable[[], None]

    def new_pid(self) -> int: ...
    def spawn(self, spawn: Spawn, *, direct: bool) -> Program: ...
    def hang_up(self, program: Program, *, by_watchdog: bool = False) -> None: ...


@dataclass
class _Slot:
    session: str
    program: Program
    agent: str = ""
    run: str = ""
    in_mode: bool = False
    touched: int = 0
    session_id: str = ""


class SimHost:
    def __init__(self, machine: Underneath, *, timeout: float, direct: bool = False) -> None:
        self._machine, self._timeout, self._direct = machine, timeout, direct
        self.server = 0 if direct else machine.new_pid()
        self.slots: dict[str, _Slot] = {}
        self.trouble: Trouble = ""
        self._made = 0

    def slot_of(self, program: Program) -> _Slot | None:
        return next((slot for slot in self.slots.values() if slot.program is program), None)

    def open(self, session: str, program: Program, agent: str = "", run: str = "") -> str:
        self._made += 1
        session_id = next(
            (each.session_id for each in self.slots.values() if each.session == session), f"${self._made}"
        )
        self.slots[id := f"%{self._made}"] = _Slot(session, program, agent, run, session_id=session_id)
        return id

    def die(self) -> None:
        slots, self.slots, self._made, self.server = self.slots, {}, 0, self._machine.new_pid()
        for slot in slots.values():
            self._machine.hang_up(slot.program)

    async def _call(self, *, changes: bool = False) -> bool:
        """Wait as tmux would. True if the caller is to get an error after the change has been made."""
        trouble = self.trouble
        self._machine.step()
        if trouble == "hung" or (trouble == "late" and changes):
            await trio.sleep(self._timeout)
        else:
            await trio.sleep(min(SLOW, self._timeout / 2) if trouble == "slow" else 0)
        if trouble in ("hung", "errors") or self._machine.fenced:
            raise HostError("tmux did not answer")
        return trouble == "late" and changes

    def _done(self, late: bool) -> None:
        self._machine.step()
        if late:
            raise HostError("tmux did not answer")

    def _pane(self, id: str) -> Pane:
        slot, program = self.slots[id], self.slots[id].program
        return Pane(
            *(id, self.server, slot.session, program.pid, f"/dev/pts/{program.pid}", slot.agent, slot.run),
            our_session=bool(slot.agent),
            dead=program.exit is not None,
            activity=int(program.activity()),
            in_mode=slot.in_mode or self._direct,
            touched=slot.touched,
            session_id=slot.session_id,
        )

    def _find(self, pane: Pane) -> _Slot | None:
        slot = self.slots.get(pane.id)
        return slot if slot and pane.server == self.server and slot.program.pid == pane.pid else None

    async def panes(self, wanted: Sequence[Pane] = ()) -> Sequence[Pane]:
        await self._call()
        return [self._pane(id) for id in self.slots]

    async def still(self, panes: Sequence[Pane]) -> bool:
        return set(panes) <= set(await self.panes())

    async def capture(self, panes: Sequence[Pane]) -> Mapping[str, Screen]:
        await self._call()
        return {pane.id: slot.program.screen() for pane in panes if (slot := self._find(pane))}

    async def look(self, pane: Pane) -> tuple[Pane, Screen] | None:
        await self._call()
        return (self._pane(pane.id), slot.program.screen()) if (slot := self._find(pane)) else None

    async def remains(self, pane: Pane) -> Remains | None:
        await self._call()
        return Remains(slot.program.exit or Exit(), slot.program.screen()) if (slot := self._find(pane)) else None

    async def launch(self, spawn: Spawn, *, replacing: Pane | None = None) -> Pane:
        if spawn.argv[0] in self._machine.missing:
            raise CannotStart(f"the command {spawn.argv[0]} is not on the PATH")
        late = await self._call(changes=True)
        program = self._machine.spawn(spawn, direct=self._direct)
        if replacing and (slot := self._find(replacing)):
            self._machine.hang_up(slot.program, by_watchdog=True)
            self.slots[id := replacing.id] = _Slot(
                spawn.session, program, spawn.agent, spawn.run, session_id=slot.session_id
            )
        else:
            id = self.open(spawn.session, program, spawn.agent, spawn.run)
        self._done(late)
        return self._pane(id)

    async def close(self, pane: Pane) -> None:
        late = await self._call(changes=True)
        if self._find(pane):
            self._machine.hang_up(self.slots.pop(pane.id).program, by_watchdog=True)
        self._done(late)

    async def hold(self, pane: Pane, held: bool) -> None:
        await self._call()  # every simulated pane outlasts its program

    async def paste(self, pane: Pane, text: str) -> bool:
        return await self._send(pane, text)

    async def press(self, pane: Pane, key: Key, times: int = 1) -> bool:
        return await self._send(pane, (key,), times)

    async def leave_copy_mode(self, pane: Pane) -> None:
        late = await self._call(changes=True)
        if (slot := self._find(pane)) and not slot.touched:
            slot.in_mode = False
        self._done(late)

    async def _send(self, pane: Pane, input: str | tuple[Key], times: int = 1) -> bool:
        asked = trio.current_time()
        late = await self._call(changes=True)
        slot = self._find(pane)
        if sent := bool(slot and not slot.in_mode and not self._direct and not slot.program.exit):
            assert slot
            self._machine.referee.typed(slot.program, input, asked)
            for _ in range(times):
                slot.program.take(input)
        self._done(late)
        return sent
