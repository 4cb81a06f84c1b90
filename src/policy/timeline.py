"""What an agent's time went to, read from its events."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ..messages.report import Use
from ..messages.town import Event
from .timestamps import parse_stamp

_STATES: dict[Use, str] = {
    "worked": "working",
    "idle": "idle draft starting",
    "waiting": "approval question startup-dialog auth-error context-full shell",
    "limit": "rate-limited",
    "error": "api-error",
    "stalled": "stalled",
    "looping": "looping",
    "paused": "paused",
}
_BY_STATE = {state: use for use, states in _STATES.items() for state in states.split()}
_BY_OUTCOME: dict[object, Use] = {
    None: "off",
    "stopped": "off",
    "done": "off",
    "restarting": "idle",
    "limited": "limit",
    "logged-out": "waiting",
}
"""After any other end it is down."""
_BY_EVENT: dict[str, Use] = {
    "agent.started": "idle",
    "agent.adopted": "idle",
    "agent.released": "off",
    "agent.removed": "off",
    "agent.start_failed": "down",
    "agent.quarantined": "down",
}
TURNING_POINTS = ("agent.state", "agent.stopped", *_BY_EVENT)
"""The types of event after which an agent's time goes to something else."""

Gap = tuple[float, float]


class Stretch(NamedTuple):
    use: Use
    began: float
    ended: float


def time_of(event: Event) -> float:
    return parse_stamp(event.created_at) or 0


def use_after(event: Event) -> Use | None:
    if event.event_type == "agent.state":
        return _BY_STATE.get(event.payload.get("state", ""), "unknown")
    if event.event_type == "agent.stopped":
        return _BY_OUTCOME.get(event.payload.get("outcome"), "down")
    return _BY_EVENT.get(event.event_type)


def gaps(events: Iterable[Event], *, down_since: float | None) -> list[Gap]:
    """When nothing watched: no daemon ran, it stood still, or the machine slept. In order, and none overlap."""
    found = [] if down_since is None else [(down_since, math.inf)]
    for event in events:
        if event.event_type in ("daemon.started", "daemon.continued", "clock.jumped"):
            found.append(((at := time_of(event)) - (event.payload.get("seconds") or 0), at))
    merged: list[Gap] = []
    for began, ended in sorted(gap for gap in found if gap[0] < gap[1]):
        if merged and began <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(ended, merged[-1][1])
        else:
            merged.append((began, ended))
    return merged


def timeline(events: Iterable[Event], unwatched: Sequence[Gap], since: float, now: float) -> list[Stretch]:
    """Without holes, from `since` or the agent's first event until now."""
    result: list[Stretch] = []
    for use, began, ended in _with_gaps(_as_seen(events, now), unwatched):
        if result and result[-1].use == use:
            result[-1] = Stretch(use, result[-1].began, ended)
        elif ended > max(began, since):
            result.append(Stretch(use, max(began, since), ended))
    return result


def _as_seen(events: Iterable[Event], now: float) -> list[Stretch]:
    turns: list[tuple[Use, float]] = []
    for event in events:
        if use := use_after(event):
            at = min(time_of(event), now)
            if turns and turns[-1][0] == "worked":  # a stall or a loop looks like work until it has lasted
                at -= event.payload.get("unnoticed", 0)
            turns.append((use, max(at, turns[-1][1]) if turns else at))  # the clock may have been set back
    ends = [*(at for _, at in turns[1:]), now]
    return [Stretch(use, began, ended) for (use, began), ended in zip(turns, ends, strict=False) if ended > began]


def _with_gaps(stretches: Iterable[Stretch], unwatched: Sequence[Gap]) -> Iterator[Stretch]:
    """One that is off stays off, whether or not anybody looks."""
    ahead = list(reversed(unwatched))
    for use, began, ended in stretches:
        at = began
        while at < ended:
            while ahead and ahead[-1][1] <= at:
                ahead.pop()
            opens, closes = ahead[-1] if ahead and use != "off" else (ended, ended)
            until = min(closes if opens <= at else opens, ended)
            yield Stretch("not-watched" if opens <= at else use, at, until)
            at = until
