"""Times, as exact as a person cares for."""

import time

from ...policy.durations import show_duration
from ...policy.timestamps import parse_stamp


def at(stamp: str) -> float:
    return parse_stamp(stamp) or 0


def lasted(seconds: float) -> str:
    """Five agents can work for forty hours in one night, which nobody calls a day and a half."""
    if seconds >= 23 * 3600:
        return f"{seconds / 3600:,.0f}h"
    return show_duration(max(round(seconds), 1) if seconds < 600 else round(seconds / 60) * 60)


def clock(moment: float, now: float) -> str:
    """With the day, unless that is today."""
    form = "%H:%M" if time.localtime(moment)[:3] == time.localtime(now)[:3] else "%a %H:%M"
    return time.strftime(form if now - moment < 6 * 86400 else "%Y-%m-%d %H:%M", time.localtime(moment))
