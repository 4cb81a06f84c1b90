"""What counts as progress. The patrol, Boot and the Dogs all use this one definition."""

from typing import NamedTuple

from ..messages.health import Sight, Trail
from ..messages.screen import Fingerprint
from ..messages.speech import Typed
from ..screens import advance

TOOL_CPU = "a tool is using CPU"
_AFTERMATH = 1.0
"""For this long after we touched the keyboard, a file that changes is put down to us."""


class Progress(NamedTuple):
    trail: Trail
    sign: str = ""
    """In words. Empty if there was none."""
    output: bool = False
    looped: bool = False


def progress(before: Trail | None, sight: Sight, typed: Typed | None, now: float) -> Progress:
    """Files are compared with their earlier selves and never with the clock, so a jump of the clock proves nothing."""
    screen, change = advance(before.screen if before else Fingerprint(), sight.reading, typed.texts if typed else ())
    beat = sight.beat if sight.own_beat else None
    trail = Trail(now, screen, beat.at if beat else 0, sight.transcript, sight.commit, sight.cpu)
    if before is None:
        return Progress(trail)

    def unprompted(at: float) -> bool:
        return not (typed and typed.began - 0.01 <= at <= typed.ended + _AFTERMATH)

    signs = {
        "new output": change == "new",
        "a heartbeat": beat
        and beat.at != before.beat
        and beat.state != "stuck"
        and not beat.prompted
        and unprompted(beat.at),
        "its transcript grew": 0 < before.transcript != sight.transcript > 0
        and not sight.reading.retrying
        and unprompted(sight.transcript),
        "a git commit": 0 < before.commit != sight.commit > 0,
        TOOL_CPU: sight.cpu - before.cpu > max(0.02, 0.01 * (now - before.at)),
    }
    sign = next((sign for sign, shown in signs.items() if shown), "")
    return Progress(trail, sign, change == "new", change == "loop")
