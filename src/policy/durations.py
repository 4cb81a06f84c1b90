"""Lengths of time, as people write and read them."""

import re

from ..messages.errors import BadInput

_DAY = 86400
_LONGEST = 3650 * _DAY
_UNITS = {
    name: seconds
    for seconds, names in {
        0.001: "ms msec msecs millisecond milliseconds",
        1: "s sec secs second seconds",
        60: "m min mins minute minutes",
        3600: "h hr hrs hour hours",
        _DAY: "d day days",
        7 * _DAY: "w week weeks",
    }.items()
    for name in names.split()
}
_NUMBER = r"[0-9]+(?:\.[0-9]+)?|\.[0-9]+"
_PART = re.compile(rf"({_NUMBER})\s*([a-z]+)(?:,?\s+(?:and\s+)?)?")

DURATION_FORMS = 'Write a number of seconds, or one with a unit: "250ms", "90s", "5m", "1h30m", "2d".'


def parse_duration(value: object) -> float:
    """Seconds, from a number of them or from text such as "1h30m" or "5 min". Raises `BadInput`."""
    seconds = _read(value.strip().lower()) if isinstance(value, str) else value
    if isinstance(seconds, bool) or not isinstance(seconds, int | float) or not 0 <= seconds <= _LONGEST:
        raise BadInput(f"{value!r:.80} is not a duration between 0 and ten years. {DURATION_FORMS}")
    return float(seconds)


def _read(text: str) -> float | None:
    if re.fullmatch(_NUMBER, text):
        return float(text)
    seconds, at = 0.0, 0
    while (part := _PART.match(text, at)) and part[2] in _UNITS:
        seconds += float(part[1]) * _UNITS[part[2]]
        at = part.end()
    return round(seconds, 9) if 0 < at == len(text) else None


def show_duration(seconds: float) -> str:
    """At most two neighbouring units: "250ms", "45s", "2h5m"."""
    if 0 < (milliseconds := round(seconds * 1000)) < 1000:
        return f"{milliseconds}ms"
    whole = max(0, round(seconds))
    for size, unit, next_size, next_unit in (_DAY, "d", 3600, "h"), (3600, "h", 60, "m"), (60, "m", 1, "s"):
        if whole >= size:
            rest = whole % size // next_size
            return f"{whole // size}{unit}" + (f"{rest}{next_unit}" if rest else "")
    return f"{whole}s"
