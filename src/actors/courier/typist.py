"""Getting one message to an agent, with a fresh look before every key.

The steps are: finish what was left, try the way, paste, confirm, submit, and on a failure take back. Enter is pressed
only on proof that our text stands whole and alone where the keyboard is.
"""

from collections.abc import Collection
from functools import partial
from typing import Literal

import trio
from msgspec.structs import replace

from ...messages.screen import ScreenState, Spot
from ...messages.sight import Sight
from ...messages.speech import MOST_ENTERS, Delivery, Receipt
from ...policy import keyboard
from ...policy.keyboard import DEAF
from ...screens import erasable, plain, split_draft, squash
from . import astray, trial
from .keys import SETTLE, Desk, Keys, Refused

NOT_READY = Delivery("refused", "it is not reading its terminal yet")
_ENTER_AGAIN = 1.5
_REDRAW = 2.0
_UNREAD = 1.5
_STAYS = 0.7
"""A message that an agent rejects is back in its box, or its hook is seen to run, within this time."""

Escaped = Literal["resubmitted", "erased", "busy", "idle", "unmoved", "unheeded"]
"""`busy`: it has gone on to a queued message. `unmoved`: it does not read keys. `unheeded`: it ignores them."""


class Typist:
    def __init__(self, desk: Desk, keys: Keys, despite: Collection[ScreenState] = ()) -> None:
        """`despite` are states in which an empty box is good enough, although they are not safe as such."""
        self._desk, self._keys, self._despite = desk, keys, despite

    async def say(self, text: str, *, letter: str = "", command: bool = False, at_start: bool = False) -> Delivery:
        """With `at_start`, the program may not be ready for it, and text that it does not read is taken back."""
        sight = await self._look_safe()
        text = keyboard.clean(text, one_line=sight.generic)
        if not command and not (sight.generic and sight.by_lines):
            text = keyboard.as_message(text, known_kind=not sight.generic)
        if why := keyboard.unfit(sight, text):
            raise Refused(why)
        if self._desk.events.skip_if_dry_run("type", self._keys.name, f"{len(text)} characters"):
            return Delivery("submitted", "in a dry run")
        if sight.deaf:
            return Delivery("ignored", "it has not read what was typed before, so nothing more was typed")
        if sight.ours or self._keys.typed.probing:
            if delivery := await self._finish_first(sight, text, letter):
                return delivery
            sight = await self._look_safe()
        if at_start and sight.generic and await trial.is_booting(self._keys, sight):
            return NOT_READY
        return await self._send(sight, text, letter, at_start=at_start)

    async def finish_unsent(self) -> Delivery | None:
        """Submit or take back what we left in the input box, or forget it if it has gone."""
        keys, typed = self._keys, self._desk.typing.of(self._keys.name)
        if not typed or not (typed.unsent or typed.probing) or self._desk.settings.dry_run:
            return None
        sight = await keys.reach()
        if sight.deaf or sight.reading.vetting:
            return None
        if typed.probing:
            return await self._finish_trial(sight)
        if not sight.ours and sight.reading.box is not None:
            keys.forget_unsent()
        if not sight.ours or keyboard.refusal(sight, self._despite):
            return None
        if typed.withdrawn:
            keys.keep(replace(typed, unrecorded="agent.nudged"))
            await self._take_back(sight)
            return Delivery("unconfirmed", "the text that had failed was taken back")
        return await self._submit_or_take_back(sight) if typed.enters < MOST_ENTERS else None

    async def escape(self, before: Sight, *, for_good: bool = False) -> Escaped:
        """With `for_good`, a prompt that comes back into the box is erased, and not submitted again."""
        keys = self._keys
        if self._desk.events.skip_if_dry_run("interrupt", keys.name, "it is stalled") or before.deaf:
            return "unmoved"  # a second Escape behind an unread one would open a rewind menu
        # An agent may put the prompt that it was working on back into its box. That one is ours to submit.
        unsent = keys.typed.unsent if before.ours else "".join(before.reading.prompts[-1:])
        opening = keys.opening(before, "agent.interrupted")
        letter = "" if for_good else f"{keys.name}/escape"
        keys.keep(replace(opening, unsent=unsent, letter=letter, withdrawn=for_good, state="idle"))
        sight = await self._press_interrupt(before)
        # An Escape may only have left an editor's mode. A second Ctrl-C may quit.
        may_repeat = "C-c" not in self._desk.settings.profile(keys.name).interrupt and not sight.deaf
        if may_repeat and keyboard.runs_on(before, sight) and not keyboard.bars_interrupt(sight):
            sight = await self._press_interrupt(sight)
        if sight.deaf:
            return "unmoved"
        if keyboard.runs_on(before, sight):
            keys.forget_unsent()
            return "unheeded"
        if sight.reading.command_mode and not before.reading.command_mode:
            await keys.press(sight, "i")  # our Escape has left its box in the mode in which keys are commands
            sight = await keys.until(lambda seen: not seen.reading.command_mode)
        sent = (*keys.typed.texts, *before.reading.prompts)  # a queue may show only the start of a message
        if not sight.ours and (box := sight.reading.box) and keyboard.restored(box, sent):
            keys.keep(replace(keys.typed, unsent=box, box=box))
            sight = await keys.look()
        if sight.ours and for_good:
            await self._take_back(sight)
            return "erased"
        if sight.ours and not keyboard.refusal(sight):
            return "resubmitted" if (await self._submit(sight)).outcome == "submitted" else "idle"
        keys.forget_unsent()
        return "busy" if sight.reading.busy else "idle"

    async def _press_interrupt(self, sight: Sight) -> Sight:
        for number, key in enumerate(self._desk.settings.profile(self._keys.name).interrupt):
            # At a dialog, or at rest, a further key would mean something else.
            if number and (keyboard.bars_interrupt(sight := await self._keys.look()) or not sight.busy):
                break
            await self._keys.press(sight, key)
            await trio.sleep(SETTLE)
        await trio.sleep(SETTLE)
        return await self._keys.until(lambda seen: not seen.deaf and (seen.generic or not seen.reading.busy))

    async def _finish_first(self, sight: Sight, text: str, letter: str) -> Delivery | None:
        """Clear the box of an earlier message. Returns a delivery if that settles the present one too."""
        keys, typed = self._keys, self._keys.typed
        if typed.probing:
            await trial.erase_late_probe(keys, sight)
            return None
        if typed.withdrawn:
            keys.keep(replace(typed, unrecorded="agent.nudged"))
            await self._take_back(sight)
            return None
        if same := typed.unsent == text:
            keys.keep(replace(typed, letter=letter or typed.letter))
        delivery = await self._submit_or_take_back(sight)
        return delivery if same or delivery.outcome != "submitted" else None

    async def _finish_trial(self, sight: Sight) -> Delivery | None:
        keys, typed = self._keys, self._keys.typed
        keys.forget_unsent()
        if (after := await trial.erase_late_probe(keys, sight)) is sight:
            return None
        if typed.unsent and not typed.letter:  # a letter is still stored, and has its own turn
            return await self._send(after, typed.unsent, "")
        return Delivery("refused", "a trial character showed late, and was taken back")

    async def _send(self, sight: Sight, text: str, letter: str, *, at_start: bool = False) -> Delivery:
        keys, spot = self._keys, None
        if sight.generic and sight.by_lines:
            if isinstance(cleared := await trial.try_lines(keys, sight), Delivery):
                return cleared
            sight = cleared
        elif sight.generic:
            if isinstance(tried := await trial.try_keys(keys, sight, text, letter), Delivery):
                return tried
            sight, spot = tried
        shown = await self._paste(sight, text, letter, spot)
        if not (failure := self._unproved(sight, shown)):
            return await self._submit_or_take_back(shown, at_start=at_start)
        if failure is not DEAF:
            await self._take_back(shown)
            await astray.take_back(keys, sight, shown)
        return failure

    async def _paste(self, before: Sight, text: str, letter: str, spot: Spot | None) -> Sight:
        keys = self._keys
        record = replace(keys.opening(before, "agent.nudged"), unsent=text, letter=letter, spot=spot)
        await keys.paste(
            before, text, replace(record, texts=(*(each for each in record.texts[-9:] if each != text), text))
        )
        if before.generic and before.by_lines:
            return await keys.until(lambda seen: seen.digest != before.digest, SETTLE)
        if not (self._desk.settings.profile(keys.name).enter_at_once and keyboard.is_plain(text)):
            await trio.sleep(SETTLE)
        elif (sight := await keys.until(lambda seen: seen.ours and not seen.deaf, SETTLE)).ours and not sight.deaf:
            return sight
        sight = await keys.until(lambda seen: (seen.ours or keyboard.is_smeared(seen, text)) and not seen.deaf)
        if keyboard.is_smeared(sight, text) and not sight.ours:
            keys.keep(replace(keys.typed, smeared=sight.digest))
            sight = await keys.look()
        return sight

    def _unproved(self, before: Sight, sight: Sight) -> Delivery | None:
        """What keeps us from pressing Enter."""
        if sight.deaf and not (sight.generic and sight.by_lines):
            return DEAF
        if sight.reading.box:
            why = "its input box does not show just that text"
        elif not (why := keyboard.refusal(sight, self._despite)) and not sight.ours:
            why = "the text did not show where the keyboard is"
            if sight.recorded and sight.recorded.shows_dialogs:
                return Delivery("ignored", "it read the text and did not show it, and its records show no dialog")
            if not before.by_lines:
                self._keys.found("dialog", sight)
        return Delivery("unconfirmed", f"no Enter was sent, because {why}") if why else None

    async def _submit_or_take_back(self, sight: Sight, *, at_start: bool = False) -> Delivery:
        delivery, typed = await self._submit(sight, at_start=at_start), self._keys.typed
        # A prompt that an Escape brought back is a person's, and would be lost.
        if delivery.outcome == "unconfirmed" and typed.unsent in typed.texts:
            await self._take_back(await self._keys.look())
        return delivery

    async def _submit(self, before: Sight, *, at_start: bool = False) -> Delivery:
        """Press Enter on our own text, and again only while that has had no effect at all."""
        keys, sight, deadline = self._keys, before, trio.current_time() + self._keys.patience
        self._commit(before)
        if before.echoing or (before.generic and before.by_lines):
            return await self._submit_line(before, at_start=at_start)

        def moved(seen: Sight) -> bool:
            return not seen.ours or keyboard.has_reacted(before, seen, keys.typed)

        while keys.typed.enters < MOST_ENTERS and trio.current_time() < deadline:
            keys.keep(replace(keys.typed, enters=keys.typed.enters + 1))
            await keys.press(sight, "Enter")
            await keys.until(moved, min(_ENTER_AGAIN, deadline - trio.current_time()))
            sight = await keys.until(lambda seen: not seen.deaf, deadline - trio.current_time())
            if sight.deaf:
                return DEAF
            if moved(sight):
                if isinstance(taken := await self._see_taken(before, sight), Delivery):
                    return taken
                sight = taken
            if why := keyboard.refusal(sight, self._despite):
                return Delivery("unconfirmed", why)
            if keys.typed.spot and not keys.typed.spot.caret:
                break  # with no caret, nothing proves that a second Enter would go to the same place
        return Delivery("unconfirmed", "the text showed in its input box, but Enter does not submit it")

    def _commit(self, sight: Sight) -> None:
        """From the first Enter on, a letter must never be pasted again, whatever becomes of us."""
        keys, desk, typed = self._keys, self._desk, self._keys.typed
        with desk.events.transaction():
            if (letter := desk.letters.get(typed.letter)) and letter.mail:
                desk.mail.mark_read(letter.mail)
            if letter and letter.ticket:
                desk.receipts[keys.name] = Receipt(letter.ticket, sight.process, desk.clock.now())
                typed = replace(typed, ticket=letter.ticket)
            desk.letters.discard(typed.letter)
            if not keys.touched:
                typed = replace(typed, began=keys.began(), unrecorded="agent.nudged")
            keys.keep(replace(typed, box=sight.ours_as, letter=""))

    async def _submit_line(self, before: Sight, *, at_start: bool) -> Delivery:
        """There is no box that could empty, but the kernel knows whether the line was read."""
        keys = self._keys
        keys.forget_unsent()
        await keys.press(before, "Enter")
        await trio.sleep(0.02)
        sight = await keys.until(lambda seen: not seen.deaf, SETTLE)
        if sight.deaf and at_start and before.generic and keys.discard_unread(sight):
            return NOT_READY
        if waited := sight.deaf:
            sight = await keys.until(
                lambda seen: not seen.deaf, min(_UNREAD, keys.patience) if before.generic else None
            )
        if sight.deaf and not sight.generic:
            keys.keep(replace(keys.typed, smeared=sight.digest))
            return DEAF
        # A line that waits in the terminal would answer whatever the program asks next.
        if sight.deaf and keys.discard_unread(sight):
            keys.keep(replace(keys.typed, ignored=True))
            keys.void_receipt()
            return Delivery("ignored", "it is not reading its terminal, so the text was taken back", taken_back=True)
        if before.generic and not sight.by_lines and (waited or not plain(before.screen.text).strip()):
            return NOT_READY if at_start else Delivery("unconfirmed", "it set up its terminal anew, which loses input")
        return Delivery("submitted")

    async def _see_taken(self, before: Sight, sight: Sight) -> Delivery | Sight:
        """An empty box is not yet a message taken: a hook may still reject it. A `Sight` if it had only redrawn."""
        keys, text = self._keys, self._keys.typed.unsent
        if before.generic:
            keys.forget_unsent()
            return Delivery("submitted")

        def has_left(seen: Sight) -> bool:
            return not seen.ours and (seen.reading.box == "" or keyboard.accepted(seen, text))

        def is_answered(seen: Sight) -> bool:
            return has_left(seen) and not before.busy and keyboard.is_answered(seen, text)

        def is_vetted(seen: Sight) -> bool:
            return seen.reading.vetting or seen.reading.rejected

        left = has_left(sight)
        sight = await keys.until(lambda seen: seen.reading.vetting or is_answered(seen), min(_STAYS, keys.patience))
        if not (left or has_left(sight)) and keyboard.is_unreadable(sight):
            sight = await keys.until(lambda seen: has_left(seen) or not keyboard.is_unreadable(seen))
        if sight.ours and not (left or is_vetted(sight) or keyboard.has_reacted(before, sight, keys.typed)):
            return sight
        if sight.reading.vetting:
            if (await keys.until(lambda seen: not seen.reading.vetting)).reading.vetting:
                return Delivery("unconfirmed", "one of its hooks has yet to accept the message")
            await trio.sleep(SETTLE)
            sight = await keys.look()
        if sight.reading.rejected or sight.ours:
            keys.void_receipt()
            who = "one of its hooks" if sight.reading.rejected else "it"
            return Delivery("unconfirmed", f"{who} rejected the message; its screen may say why")
        if not (left or has_left(sight)):
            return Delivery("unconfirmed", keyboard.refusal(sight) or "its screen changed")
        keys.forget_unsent()
        return Delivery("submitted")

    async def _take_back(self, sight: Sight) -> None:
        """Erase what shows of our text. What does not show now is erased when it does, unless a letter wants it."""
        keys, text = self._keys, self._keys.typed.unsent
        keys.keep(replace(keys.typed, withdrawn=not keys.typed.letter))
        if sight.generic and not keys.typed.spot:
            if not sight.reading.box:  # or a person has typed behind it
                keys.discard_unread(sight)
            keys.forget_unsent()
        elif sight.generic and sight.ours:
            await keys.press(sight, "BSpace", len(text))
            if not (await keys.until(lambda seen: not seen.ours)).ours:
                keys.took_back()
        elif not sight.generic and (split := split_draft(sight.ours_as or sight.reading.box or "", text)):
            await self._erase(sight, *split)

    async def _erase(self, sight: Sight, theirs: str, ours: str) -> None:
        """In rounds that each erase no more than is certainly ours, until only `theirs` is left."""
        keys, whole = self._keys, squash(self._keys.typed.unsent)

        def box(seen: Sight) -> str:
            return squash(seen.ours_as or seen.reading.box or "")

        def differs(before: Sight, seen: Sight) -> bool:
            return box(seen) != box(before)

        for _ in range(len(whole)):
            await keys.press(sight, "BSpace", erasable(ours) if theirs else len(ours))
            await keys.until(partial(differs, sight), _REDRAW)
            await trio.sleep(SETTLE)
            sight = await keys.look()
            was, ours = ours, box(sight).removeprefix(theirs)
            if sight.deaf or not ours or ours not in whole or ours == was:
                break
        if sight.reading.box is not None and box(sight) == theirs:
            keys.took_back()

    async def _look_safe(self) -> Sight:
        # An agent that redraws its whole screen cannot be read for a moment.
        def is_clear(seen: Sight) -> bool:
            return not (keyboard.is_unreadable(seen) or seen.disputed)

        keys = self._keys
        if not is_clear(sight := await keys.reach()):
            sight = await keys.until(is_clear, min(_REDRAW, keys.patience))
        if why := keyboard.refusal(sight, self._despite):
            raise Refused(why)
        return sight
