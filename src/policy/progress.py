"""What counts as progress. The patrol, Boot and the Dogs all use this one definition."""

from collections.abc import Sequence
from typing import NamedTuple

from msgspec.structs import replace

from ..messages.health import Trail
from ..messages.host import Connection
from ..messages.screen import Fingerprint
from ..messages.sight import Sight
from ..messages.speech import Typed
from ..screens import advance

TOOL_CPU = "a tool is using CPU"
OWN_CPU = "it is using CPU, and not reading its terminal"
RECEIVING = "it is receiving a stream that it does not show"
_SUSTAINED = 0.2
"""The share of a core that is more than a runtime's own upkeep."""
_STREAM, _TRICKLE, _SAMPLE = 2000, 100, 20.0
"""A stream brings this many bytes, at this many a second, within this time. Keep-alive pings bring fewer."""
_AFTERMATH = 1.0
"""For this long after we touched the keyboard, a file that changes is put down to us."""


class Progress(NamedTuple):
    trail: Trail
    sign: str = ""
    """In words. Empty if there was none."""
    output: bool = False
    """It has said or done something new."""
    looped: bool = False


def progress(before: Trail | None, sight: Sight, typed: Typed | None, now: float) -> Progress:
    """Files are compared with their earlier selves and never with the clock, so a jump of the clock proves nothing."""
    screen, change = advance(before.screen if before else Fingerprint(), sight.reading, typed.texts if typed else ())
    beat, turn = sight.beat if sight.own_beat else None, sight.recorded
    size = (sight.screen.columns, sight.screen.text.count("\n") + 1) if sight.screen.columns else None
    trail = Trail(
        *(now, screen, beat.at if beat else 0, sight.transcript, sight.commit, sight.cpu, sight.own_cpu),
        tokens=sight.reading.tokens or (before.tokens if before else 0),  # a redraw may hide the count
        connections=sight.connections,
        connections_at=now,
        work=turn.work if turn else None,
        recorded_at=turn.at if turn and turn.state == "waiting" else 0,
        shows_dialog=any(signal.source == "screen" and signal.phase == "waiting" for signal in sight.signals),
        size=size,
        resized=bool(before and before.size and size and before.size != size),
    )
    if before is None:
        return Progress(trail)
    received, sampled_for = _received(before.connections, sight.connections), now - before.connections_at
    streaming = received >= max(_STREAM, _TRICKLE * sampled_for)
    if received and not streaming and sampled_for < _SAMPLE:
        trail = replace(trail, connections=before.connections, connections_at=before.connections_at)

    def unprompted(at: float) -> bool:
        return not (typed and typed.began - 0.01 <= at <= typed.ended + _AFTERMATH)

    worked = bool(turn and before.work is not None and turn.work > before.work)
    signs = {
        "new output": change == "new",
        "its records show new work": worked,
        "its token count rose": sight.reading.tokens > before.tokens and not sight.reading.retrying,
        "a heartbeat": beat
        and beat.at != before.beat
        and beat.state != "stuck"
        and not beat.prompted
        and unprompted(beat.at),
        "its transcript grew": 0 < before.transcript != sight.transcript > 0
        and not sight.reading.retrying
        and unprompted(sight.transcript),
        # Anybody may commit in its checkout. A program that has used no CPU at all did not.
        "a git commit": 0 < before.commit != sight.commit > 0 and sight.own_cpu > before.own_cpu,
        TOOL_CPU: sight.cpu - before.cpu > max(0.02, 0.01 * (now - before.at)),
        OWN_CPU: (sight.deaf or (typed and typed.ignored))
        and 0 < before.own_cpu < sight.own_cpu - max(0.2, _SUSTAINED * (now - before.at)),
        RECEIVING: streaming and not sight.reading.retrying,
    }
    sign = next((sign for sign, shown in signs.items() if shown), "")
    # One dialog may reach the screen and the records at different looks, and a subagent may work on while it is open.
    still_recorded = 0 < before.recorded_at == trail.recorded_at
    still_shown = before.shows_dialog and trail.shows_dialog and change == "none" and not before.recorded_at
    drew = change == "new" and (before.shows_dialog or not still_recorded) and not _was_refitted(before, trail)
    return Progress(trail, sign, drew or (worked and not still_recorded and not still_shown), change == "loop")


def _was_refitted(before: Trail, after: Trail) -> bool:
    """Whether an open dialog has only been drawn for another size of pane, which hides some rows or shows more."""
    is_another = 0 < before.recorded_at != after.recorded_at > 0
    return before.shows_dialog and after.shows_dialog and (before.resized or after.resized) and not is_another


def _received(before: Sequence[Connection], after: Sequence[Connection]) -> int:
    """The most that one connection has brought in. One that has sent as much carries requests, and so retries."""
    pairs = ((old, new) for old in before for new in after if old.id == new.id)
    grown = ((new.received - old.received, new.sent - old.sent) for old, new in pairs)
    return max((received for received, sent in grown if sent < received / 4), default=0)
