"""The Courier's hands: one visit to one keyboard, with a fresh look before every key."""

from collections.abc import Callable, Collection
from typing import Any, Literal

import trio
from msgspec.structs import replace

from ..hosts.protocol import Host
from ..messages.health import Sight
from ..messages.host import Key, Process
from ..messages.screen import ScreenState
from ..messages.speech import MOST_ENTERS, Delivery, Typed
from ..policy import keyboard
from .observer import Observer
from .world import World

SETTLE = 0.3
"""An Enter that follows a paste more closely is taken as part of it."""
_ENTER_AGAIN = 1.5
_SAME_VISIT = 2.0
_REDRAW = 2.0
_DEAF = Delivery("ignored", "it is not reading its keyboard; the text reaches it if it starts again")


class Refused(Exception):
    """It is not safe to go on."""


class Typist:
    def __init__(self, world: World, name: str, process: Process | None, within: float | None = None) -> None:
        self._world, self._name, self._process = world, name, process
        self._observer = Observer(world, "typing")
        self._patience = min(world.config.courier.confirm, within or world.config.courier.confirm)
        self.touched = False
        """Some byte may have reached the pane."""

    async def look(self) -> Sight:
        if held := self._world.steward(self._name).hands_off(self._name):
            raise Refused(held)
        sight = await self._observer.look(self._name)
        if sight == "unknown":
            raise Refused("tmux is not answering")
        if sight == "gone" or sight.process != (self._process or sight.process):
            raise Refused("it ended after the text was sent" if self.touched else "it is not running")
        self._process = sight.process
        return sight

    async def say(
        self, text: str, despite: Collection[ScreenState] = (), *, letter: str = "", command: bool = False
    ) -> Delivery:
        """Paste and submit."""
        sight = await self._look_safe(despite)
        text = keyboard.clean(text, one_line=sight.generic)
        text = text if command or sight.generic else keyboard.as_message(text)
        if sight.generic and len(text.encode()) > keyboard.LINE_MODE_LIMIT and self._echoing(sight):
            raise Refused(f"it reads by lines, which hold at most {keyboard.LINE_MODE_LIMIT:,} bytes")
        if self._world.only_pretend("type", self._name, f"{len(text)} characters"):
            return Delivery("submitted", "in a dry run")
        if sight.deaf:
            return Delivery("ignored", "it has not read what was typed before, so nothing more was typed")
        if sight.ours:
            if again := self._typed().unsent == text:
                self._note(letter=letter or self._typed().letter)
            if (delivery := await self._submit(sight, despite)).outcome != "submitted" or again:
                return delivery
            sight = await self._look_safe(despite)

        before, was = sight, self._typed()
        self._begin(before, "agent.nudged", unsent=text, letter=letter, texts=(*was.texts[-5:], text))
        if not await self._host().paste(sight.pane, text):
            self._world.store.typed[self._name], self.touched = was, False
            raise Refused("its pane went into copy mode or closed")
        await trio.sleep(SETTLE)
        sight = await self._until(lambda seen: (seen.ours or self._smeared(seen, text)) and not seen.deaf)
        if self._smeared(sight, text) and not sight.ours:
            self._note(smeared=sight.digest)
            sight = await self.look()
        if sight.deaf or (not sight.ours and sight.reading.box == "" and sight.reading.output == before.reading.output):
            return _DEAF
        if sight.reading.box:
            return Delivery("unconfirmed", "no Enter was sent, because its input box does not show just that text")
        if why := keyboard.refusal(sight, despite) or ("" if sight.ours else "the text did not show in its input box"):
            return Delivery("unconfirmed", f"no Enter was sent, because {why}")
        return await self._submit(sight, despite)

    async def finish_unsent(self) -> Delivery | None:
        """Submit what we left in the input box, or forget it if it has gone."""
        typed = self._world.typed(self._name)
        if not typed or not typed.unsent or self._world.dry_run:
            return None
        sight = await self.look()
        if sight.ours and not sight.deaf and not keyboard.refusal(sight, ["rate-limited"]):
            return await self._submit(sight, ["rate-limited"]) if typed.enters < MOST_ENTERS else None
        if not sight.ours and not sight.deaf and sight.reading.box is not None:
            self._world.store.typed[self._name] = replace(typed, unsent="", box="")
        return None

    async def escape(self, before: Sight) -> Literal["resubmitted", "busy", "idle", "unmoved"]:
        if self._world.only_pretend("interrupt", self._name, "it is stalled") or before.deaf:
            return "unmoved"  # a second Escape behind an unread one would open a rewind menu
        # An agent may put the prompt that it was working on back into its box. That one is ours to submit.
        unsent = self._typed().unsent if before.ours else "".join(before.reading.prompts[-1:])
        self._begin(before, "agent.interrupted", unsent=unsent, letter=f"{self._name}/escape", state="idle")
        await self._press(before, "Escape")
        await trio.sleep(2 * SETTLE)
        sight = await self._until(lambda seen: not seen.deaf and (seen.generic or not seen.reading.busy))
        if sight.deaf:
            return "unmoved"
        if not sight.ours and (box := sight.reading.box) and keyboard.restored(box, before.reading.prompts):
            self._note(unsent=box, box=box)
            sight = await self.look()
        if sight.ours and not keyboard.refusal(sight):
            return "resubmitted" if (await self._submit(sight, ())).outcome == "submitted" else "idle"
        self._note(unsent="")
        return "busy" if sight.reading.busy else "idle"

    async def choose_wait(self) -> Delivery:
        sight = await self.look()
        if self._world.only_pretend("choose to wait", self._name, "it shows a limit menu"):
            return Delivery("submitted", "in a dry run")
        self._begin(sight, "limit.wait_chosen", unsent="", letter="")
        for _ in range(len(sight.reading.menu) + 1):
            sight = await self.look()
            at, goal = sight.reading.selected, sight.reading.wait_entry
            if sight.reading.state != "rate-limited" or at is None or goal is None or sight.deaf:
                break
            await self._press(sight, "Enter" if at == goal else "Down" if at < goal else "Up")
            await trio.sleep(SETTLE)
            sight = await self._until(lambda seen, at=at: seen.reading.selected != at)  # type: ignore[misc]
            if at == goal and not sight.reading.menu:
                return Delivery("submitted", "the entry that only waits")
            if sight.reading.selected == at:
                break
        return Delivery("unconfirmed" if self.touched else "refused", "the menu did not behave as expected")

    async def _submit(self, sight: Sight, despite: Collection[ScreenState]) -> Delivery:
        """Press Enter on our own text, and again only while that text, and nothing else, is still in the box."""
        text, deadline = self._typed().unsent, trio.current_time() + self._patience
        if not self.touched:
            self._note(began=self._began(), unrecorded="agent.nudged")
        with (store := self._world.store).transaction():
            # From the first Enter on, it must never be pasted again, whatever becomes of us.
            if (letter := store.letters.get(self._typed().letter)) and letter.mail:
                store.mark_read(letter.mail)
            store.letters.discard(self._typed().letter)
            self._note(box=sight.ours_as, letter="")
        if sight.generic or sight.echoing:
            # There is no box that could empty, but the kernel knows whether the line was read.
            self._note(unsent="", box="")
            await self._press(sight, "Enter")
            sight = await self._until(lambda seen: not seen.deaf)
            if sight.deaf and not sight.generic:
                self._note(smeared=sight.digest)
            return _DEAF if sight.deaf else Delivery("submitted")
        while self._typed().enters < MOST_ENTERS and trio.current_time() < deadline:
            self._note(enters=self._typed().enters + 1)
            await self._press(sight, "Enter")
            await self._until(lambda seen: not seen.ours, min(_ENTER_AGAIN, deadline - trio.current_time()))
            sight = await self._until(lambda seen: not seen.deaf, deadline - trio.current_time())
            if sight.deaf:
                return _DEAF
            if not sight.ours and (sight.reading.box == "" or keyboard.accepted(sight, text)):
                self._note(unsent="", box="")
                return Delivery("submitted")
            if not sight.ours or keyboard.refusal(sight, despite):
                return Delivery("unconfirmed", keyboard.refusal(sight) or "its screen changed")
        return Delivery("unconfirmed", "the text is in its input box, but Enter does not submit it")

    async def _look_safe(self, despite: Collection[ScreenState]) -> Sight:
        # An agent that redraws its whole screen cannot be read for a moment.
        sight = await self._until(lambda seen: seen.reading.state != "unknown", min(_REDRAW, self._patience))
        if why := keyboard.refusal(sight, despite):
            raise Refused(why)
        return sight

    async def _until(self, condition: Callable[[Sight], bool], within: float | None = None) -> Sight:
        """The first look that meets the condition, or else the last."""
        deadline, pause = trio.current_time() + (self._patience if within is None else within), 0.02
        while not condition(sight := await self.look()) and trio.current_time() < deadline:
            await trio.sleep_until(min(trio.current_time() + pause, deadline))
            pause = min(2 * pause, 0.5)
        return sight

    async def _press(self, sight: Sight, key: Key) -> None:
        self.touched = True
        pressed = await self._host().press(sight.pane, key)
        self._note()
        if not pressed:
            raise Refused("its pane went into copy mode or closed")

    def _host(self) -> Host:
        if not (launch := self._world.running(self._name)):
            raise Refused("it is not running")
        return self._world.machine.host(launch.place)

    def _echoing(self, sight: Sight) -> bool:
        return self._world.machine.processes.terminal(sight.pane.tty).echoing

    def _smeared(self, sight: Sight, text: str) -> bool:
        unclear = sight.reading.state in ("draft", "unknown")
        return sight.echoing and unclear and not sight.generic and keyboard.shows(sight.screen, text)

    def _typed(self) -> Typed:
        assert self._process
        return self._world.typed(self._name) or Typed(self._process)

    def _began(self) -> float:
        """Visits that follow closely are one, or what the first wrote to a transcript would pass for progress."""
        typed, now = self._typed(), self._world.clock.wall()
        return typed.began if 0 <= now - typed.ended < _SAME_VISIT else now

    def _begin(self, sight: Sight, event_type: str, **changes: Any) -> None:
        fresh = {"began": self._began(), "state": sight.reading.state, "box": "", "enters": 0, "smeared": 0}
        self.touched = True
        self._note(unrecorded=event_type, **fresh | changes)

    def _note(self, **changes: Any) -> None:
        self._world.store.typed[self._name] = replace(self._typed(), ended=self._world.clock.wall(), **changes)
