"""The end of something, as people write it."""

import contextlib
from datetime import datetime, timedelta

from ..messages.errors import BadInput
from .durations import parse_duration


def parse_until(text: str, now: datetime, what: str = "--until ") -> float:
    """A duration, a time of day, or a date and time."""
    moment = None
    for form in "%H:%M", "%I:%M%p", "%I%p":
        with contextlib.suppress(ValueError):
            moment = datetime.combine(now, datetime.strptime(text.replace(" ", ""), form).time())
            moment += timedelta(days=moment <= now)
    try:
        if "-" in text[1:]:
            moment = datetime.fromisoformat(text.strip())
        until = moment.timestamp() if moment else now.timestamp() + parse_duration(text)
    except (BadInput, ValueError, OverflowError):
        raise BadInput(
            f"{what}{text!r} is no time within ten years; write 90m, 07:30, 7am or 2026-03-04T07:30"
        ) from None
    if until <= now.timestamp():
        raise BadInput(f"{what}{text!r} has already passed")
    return until
