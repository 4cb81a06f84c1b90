"""Points in time, as people write them: `7am`, `07:00`, `in 6h`, `yesterday 22:00`, `2026-03-04T07:30`.

`now` is naive local time, or has a zone with its rules. Either way a time of day is what the clock on the wall will
show, also across a change of daylight time, and a duration is real time.
"""

import contextlib
import re
from datetime import datetime, time, timedelta

from ..messages.errors import BadInput
from .durations import parse_duration

_DAYS = {"yesterday": -1, "today": 0, "tonight": 0, "tomorrow": 1}
_NAMED_TIMES = {"noon": "12:00", "midnight": "0:00"}
_FORMS = ("%H:%M", "%H:%M:%S", "%H.%M", "%I:%M%p", "%I.%M%p", "%I%p")


def parse_until(text: str, now: datetime, what: str = "--until ", *, seconds: bool = False) -> float:
    """A time to come. With `seconds`, a bare number is so many of them. Raises `BadInput`."""
    if not seconds:
        _refuse_a_bare_number(text, what)
    until = _read(
        text, now, +1, f"{what}{text!r} is no time within ten years; write 90m, 07:30, 7am or 2026-03-04T07:30"
    )
    if until <= now.timestamp():
        raise BadInput(f"{what}{text!r} has already passed")
    return until


def parse_since(text: str, now: datetime, what: str = "--since ") -> float:
    """A time gone by. Raises `BadInput`."""
    _refuse_a_bare_number(text, what)
    since = _read(text, now, -1, f"{what}{text!r} is no time; write 6h, 22:00, 10pm, 'yesterday 22:00' or 2026-03-04")
    if since > now.timestamp():
        raise BadInput(f"{what}{text!r} is still to come")
    return since


def _refuse_a_bare_number(text: str, what: str) -> None:
    bare = re.fullmatch(r"(?:(?:in|at)\s+)?\+?(\d*\.?\d+)(?:\s+ago)?", text.lower().strip(" ,\t\n"))
    if bare and not _time_of_day(bare[1]):
        hour = int(bare[1]) if re.fullmatch(r"[01]?\d|2[0-3]", bare[1]) else 7
        fix = f"write {hour:02}:00 for a time of day, or {hour or 7}h or {hour or 7}m for a length of time"
        raise BadInput(f"{what}{text!r} is only a number; {fix}")


def _read(text: str, now: datetime, direction: int, complaint: str) -> float:
    words = [word for word in text.lower().replace(",", " ").split() if word != "at"]
    with contextlib.suppress(BadInput, ValueError, OverflowError):
        if re.match(r"\s*\d{4}-", text):
            moment = datetime.fromisoformat(text.strip().upper())
            return moment.replace(tzinfo=moment.tzinfo or now.tzinfo).timestamp()
        days = [_DAYS[word] for word in words if word in _DAYS]
        clock = _time_of_day("".join(word for word in words if word not in _DAYS))
        if len(days) == 1 and (clock or len(words) == 1):
            return _on(now, days[0], clock or time()).timestamp()
        if clock and not days:
            today = _on(now, 0, clock).timestamp()
            return today if (today - now.timestamp()) * direction > 0 else _on(now, direction, clock).timestamp()
        if words[:1] == ["in"] or words[-1:] == ["ago"]:
            direction, words = (+1, words[1:]) if words[0] == "in" else (-1, words[:-1])
        return now.timestamp() + direction * parse_duration(" ".join(words).removeprefix("+"))
    raise BadInput(complaint)


def _time_of_day(text: str) -> time | None:
    text = _NAMED_TIMES.get(text, re.sub(r"([ap])\.m\.?$", r"\1m", text))
    for form in _FORMS if re.search(r":|\.\d\d$|[ap]m$", text) else ():
        with contextlib.suppress(ValueError):
            return datetime.strptime(text, form).time()
    return None


def _on(now: datetime, days: int, clock: time) -> datetime:
    return datetime.combine(now.date() + timedelta(days=days), clock, now.tzinfo)
