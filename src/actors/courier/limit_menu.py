"""The one menu in which we ever choose: a usage limit's, and there only the entry that waits."""

import trio

from ...messages.speech import Delivery
from .keys import SETTLE, Keys


async def choose_wait(keys: Keys) -> Delivery:
    sight = await keys.reach()
    keys.keep(keys.opening(sight, "limit.wait_chosen"))
    for _ in range(len(sight.reading.menu) + 1):
        sight = await keys.look()
        at, goal = sight.reading.selected, sight.reading.wait_entry
        if sight.reading.state != "rate-limited" or at is None or goal is None or sight.deaf:
            break
        await keys.press(sight, "Enter" if at == goal else "Down" if at < goal else "Up")
        await trio.sleep(SETTLE)
        sight = await keys.until(lambda seen, at=at: seen.reading.selected != at)  # type: ignore[misc]
        if at == goal and not sight.reading.menu:
            return Delivery("submitted", "the entry that only waits")
        if sight.reading.selected == at:
            break
    return Delivery("unconfirmed" if keys.touched else "refused", "the menu did not behave as expected")
