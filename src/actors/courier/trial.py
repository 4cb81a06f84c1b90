"""Finding out whether a program without a profile would take a message, before any of it is sent.

Its screen cannot tell us, so we ask its terminal, or try one character. A trial gives the look at which to paste the
message, or the reason not to.
"""

import trio
from msgspec.structs import replace

from ...messages.screen import Spot
from ...messages.sight import Sight
from ...messages.speech import Delivery
from ...policy import keyboard
from ...screens import field, plain
from .keys import SETTLE, Keys


async def try_lines(keys: Keys, sight: Sight) -> Sight | Delivery:
    """A person's half line may hide among the program's output. On Ctrl-R the kernel prints it again, and only that."""
    if not field.may_hide_a_draft(sight.screen):
        return sight
    keys.keep(keys.opening(sight, "agent.nudged"))
    again = await _reprint(keys, sight)
    # A spinner may have drawn on the new row in that instant, but it does not draw the same twice.
    if pending := field.open_line(again.screen):
        await trio.sleep(SETTLE)
        again = await _reprint(keys, await keys.look())
        if field.open_line(again.screen) == pending:
            keys.found("draft", again)
            return Delivery("refused", keyboard.OBSTACLES["draft"])
    return Delivery("refused", why) if (why := keyboard.refusal(again)) else again


async def _reprint(keys: Keys, sight: Sight) -> Sight:
    await keys.press(sight, "C-r")
    return await keys.until(lambda seen: seen.digest != sight.digest, 2 * SETTLE)


async def try_keys(keys: Keys, before: Sight, pending: str, letter: str) -> tuple[Sight, Spot] | Delivery:
    """A paste may act as keys, so it first gets one character. That must show alone in a field, and go again."""
    keys.keep(replace(keys.opening(before, "agent.nudged"), probing=True, unsent=pending, letter=letter))
    await keys.press(before, field.PROBE)  # as a key, since an editor inserts a paste even where it takes commands
    shown = await keys.until(lambda seen: field.find_probe(before.screen, seen.screen))
    if shown.deaf:
        return keyboard.DEAF
    keys.forget_unsent()
    if not (found := field.find_probe(before.screen, shown.screen)):
        if not plain(shown.screen.text).strip():
            return Delivery("refused", "it has drawn nothing yet, and does not show what is typed")
        keys.found("dialog", shown)
        return Delivery("refused", "it read a trial comma and did not show it, so it is probably at a dialog")

    place, caret = found
    after = await _erase_probe(keys, shown)
    if field.find_probe(before.screen, after.screen):
        return Delivery("unconfirmed", f"Backspace does not erase the {field.PROBE!r} with which it was tried")
    if not field.is_alone(shown.screen, place):
        keys.found("draft", after)
        return Delivery("refused", keyboard.OBSTACLES["draft"])
    if field.filters(before.screen, shown.screen, after.screen) or field.is_not_for_messages(shown.screen, place):
        keys.found("dialog", after)
        return Delivery("refused", "a search field, a dialog's field or a shell has its keyboard")
    if why := keyboard.refusal(after):
        return Delivery("refused", why)
    return after, Spot(place.at, caret, field.copies(after.screen, pending, place.at))


async def erase_late_probe(keys: Keys, sight: Sight) -> Sight:
    """The character may show only now: the program was frozen or starting, or we were cut short."""
    if keyboard.refusal(sight) or not field.holds_probe(sight.screen):
        return sight
    keys.keep(replace(keys.typed, unrecorded="agent.nudged"))
    return await _erase_probe(keys, sight)


async def is_booting(keys: Keys, sight: Sight) -> bool:
    """A program that has drawn nothing and is using CPU has yet to set up its terminal, which loses what is there."""
    if plain(sight.screen.text).strip():
        return False
    used = await keys.cpu(sight)
    await trio.sleep(SETTLE)
    return await keys.cpu(sight) > used


async def _erase_probe(keys: Keys, shown: Sight) -> Sight:
    await keys.press(shown, "BSpace")
    keys.keep(replace(keys.typed, probing=False))
    await keys.until(lambda seen: seen.screen != shown.screen and not seen.deaf)
    await trio.sleep(SETTLE)
    return await keys.look()
