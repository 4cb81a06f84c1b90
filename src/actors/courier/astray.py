"""Taking back a paste that went into something other than the input box, such as a search field or a tool."""

import trio

from ...messages.sight import Sight
from ...screens import erasable, field
from .keys import SETTLE, Keys


async def take_back(keys: Keys, before: Sight, after: Sight) -> None:
    """Only if all of the text has newly appeared right before a caret, so that Backspace can erase nothing else."""
    text = keys.typed.unsent
    if not text or after.generic or after.deaf or after.reading.box or field.ends_at_caret(before.screen, text):
        return
    if not field.ends_at_caret((sight := await keys.look()).screen, text) or sight.reading.box or sight.ours:
        return
    await keys.press(sight, "BSpace", erasable(text))
    await trio.sleep(SETTLE)
    sight = await keys.until(lambda seen: not field.ends_at_caret(seen.screen, text))
    if not field.ends_at_caret(sight.screen, text):
        keys.took_back()
    if obstacle := keys.typed.obstacle:
        keys.found(obstacle, sight)  # it is still there, although the screen has changed
