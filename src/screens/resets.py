"""When a usage limit ends, from the words of its banner."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from .text import squash

_LATELY = timedelta(hours=1)
"""A clock time that passed within this long means that past instant. Any earlier, it means the next one."""
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_SECONDS = {"w": 604800, "d": 86400, "h": 3600, "m": 60, "s": 1, "ms": 0.001}
_OFFSETS = {
    "UTC": 0, "GMT": 0, "Z": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "MSK": 3,
    "IST": 5.5, "SGT": 8, "HKT": 8, "AWST": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
    "BRT": -3, "EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8, "HST": -10,
}  # fmt: skip
_REGIONS = {"ET": "America/New_York", "CT": "America/Chicago", "MT": "America/Denver", "PT": "America/Los_Angeles"}

# The patterns read text without white space, since a banner may have been wrapped in the middle of a word.
_CUE = re.compile(
    r"(?i)reset(?:s|ting)?|(?:try|available)again|(?<!will)retry(?!ing)|until|(?:continu|resum)(?:es?|ing)|renews?"
    r"|retryingin\w{1,12}(?=\(\d\d?(?::\d\d)?[ap]m\))"  # the next try is seconds away, and the reset in brackets
)
_EPOCH = re.compile(r"(?i)(?:\||resets?_?at\W{0,3})(\d{10})(?:\d{3})?(?!\d)")
_AMOUNT = r"(\d{1,7}(?:\.\d+)?)(ms|w(?:eeks?)?|d(?:ays?)?|h(?:ou)?r?s?|m(?:in(?:ute)?s?)?|s(?:ec(?:ond)?s?)?)"
_SPAN = re.compile(rf"(?i)[a-z]{{0,16}}?(?:in|after):?(?:about|~)?((?:{_AMOUNT}(?:,|and)*)+)")
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
_AN = re.compile(r"\ban?(?= (?:minute|hour|day|week))")
# The one space that matters, in "Jul 2 1:30".
_BEFORE_TIME = re.compile(rf"(?i)(?:{_MONTH} \d\d?(?= \d\d?(?::|\s?[ap]m)| 20\d\d)|(?:20\d|-\d|/\d?)\d(?= \d))")
_DATES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(?P<year>20\d\d)-(?P<month>\d\d)-(?P<day>\d\d)T?",
        rf"{_MONTH}(?P<day>\d\d?)(?:st|nd|rd|th)?(?:[,_](?P<year>20\d\d))?(?![\d:]|[ap]m)",
        rf"(?<![\d:])(?P<day>\d\d?)(?:st|nd|rd|th)?{_MONTH},?(?P<year>20\d\d)?",
        r"(?<![\d:])(?P<month>\d\d?)/(?P<day>\d\d?)(?:/(?P<year>20\d\d))?(?=[,_]|at)",
    )
]
_CLOCK = re.compile(
    r"(?i)(?<![\d+:-])(\d\d?)(?::(\d\d)(?::(\d\d)(?:\.\d+)?)?|(?=[ap]\.?m))(?:([ap])\.?m\.?)?|noon|midnight"
)
_WEEKDAY = re.compile(
    rf"(?i):?(?:on|at|next)?(today|tomorrow|{'|'.join(_DAYS)})(?:(?:s|nes|rs|ur)?day)?(?=at|[^a-z]|$)"
)
_ZONE = re.compile(
    r"[_(]?(?:(?P<name>[A-Z][A-Za-z]+(?:/[A-Z][\w+-]*)+)"
    r"|(?:UTC|GMT)?(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?![\dhapm])|(?P<short>[A-Z]{1,4})(?![a-z]))"
)


def reset_time(banner: str, now: datetime) -> datetime | None:
    """The instant, in UTC, at which `banner` says its limit ends. A time that names no zone is in that of `now`."""
    text = squash(_BEFORE_TIME.sub(r"\g<0>_", _AN.sub("1", banner)))
    if epoch := _EPOCH.search(text):
        return datetime.fromtimestamp(int(epoch[1]), UTC)
    for cue in reversed(list(_CUE.finditer(text))):
        clause = text[cue.end() : cue.end() + 80]
        # A date or an hour that does not exist is no time at all.
        with suppress(ValueError, OverflowError):
            if found := _after_span(clause, now) or _on_calendar(clause, now):
                return found
    return None


def _after_span(clause: str, now: datetime) -> datetime | None:
    if not (span := _SPAN.match(clause)) or re.match(r"(?i)\W*(?:\(.*\))?\W*attempt", clause[span.end() :]):
        return None
    parts = re.findall(_AMOUNT, span[1].lower())
    seconds = sum(float(amount) * _SECONDS[unit if unit == "ms" else unit[0]] for amount, unit in parts)
    return now.astimezone(UTC) + timedelta(seconds=seconds)


def _on_calendar(clause: str, now: datetime) -> datetime | None:
    dated = min(filter(None, (pattern.search(clause) for pattern in _DATES)), key=re.Match.start, default=None)
    rest = clause.replace(dated[0], "_", 1) if dated else clause
    clock = _CLOCK.search(rest)
    named = _WEEKDAY.match(clause) or (clock and _WEEKDAY.match(rest, clock.end()))
    if not (dated or clock or named):
        return None
    zone = _zone(rest[clock.end() if clock else 0 :], now)
    hour = _hour(clock) if clock else time()
    days = _days(dated, named[1].lower() if named else "", now.astimezone(zone).date())
    # When the clocks go back an hour happens twice, and `fold` tells the two apart.
    instants = sorted(
        {datetime.combine(day, hour, zone).replace(fold=fold).astimezone(UTC) for day in days for fold in (0, 1)}
    )
    if not instants:
        return None
    if dated:
        nearest = min(instants, key=lambda instant: abs(instant - now))
        instants = [instant for instant in instants if abs(instant - nearest) <= _LATELY]
    soon = [instant for instant in instants if now <= instant <= now + _LATELY]
    return next(iter(soon or [instant for instant in instants if instant >= now - _LATELY]), instants[-1])


def _days(dated: re.Match[str] | None, named: str, today: date) -> Iterator[date]:
    if dated:
        month = int(dated["month"]) if dated["month"].isdigit() else _MONTHS.index(dated["month"].lower()) + 1
        for year in [int(dated["year"])] if dated["year"] else range(today.year - 1, today.year + 2):
            with suppress(ValueError):
                yield date(year, month, int(dated["day"]))
    elif named in ("today", "tomorrow"):
        yield today + timedelta(named == "tomorrow")
    else:
        week = (today + timedelta(offset) for offset in range(-1, 8))
        yield from (day for day in week if named in ("", _DAYS[day.weekday()]))


def _hour(clock: re.Match[str]) -> time:
    hour, minute, second, half = clock.groups()
    if hour is None:
        return time(12 if clock[0].lower() == "noon" else 0)
    if half and int(hour) <= 12:
        return time(int(hour) % 12 + 12 * (half.lower() == "p"), int(minute or 0), int(second or 0))
    return time(int(hour), int(minute or 0), int(second or 0))


def _zone(text: str, now: datetime) -> tzinfo | None:
    """The zone that follows a time, or the local one."""
    if not (zone := _ZONE.match(text) or _ZONE.match(text.partition("(")[2])):
        return now.tzinfo
    if zone["sign"]:
        offset = timedelta(hours=int(zone["hours"]), minutes=int(zone["minutes"] or 0))
        return timezone(offset if zone["sign"] == "+" else -offset)
    # An abbreviation can stand for several zones, and the local one is the likeliest.
    if zone["short"] in _OFFSETS and zone["short"] != now.tzname():
        return timezone(timedelta(hours=_OFFSETS[zone["short"]]))
    if name := zone["name"] or _REGIONS.get(zone["short"]):
        with suppress(ZoneInfoNotFoundError, OSError, ValueError):
            return ZoneInfo(name)
    return now.tzinfo
