"""Wall-clock times in files, in the form that Go programs read and write."""

import time


def stamp(wall: float) -> str:
    """UTC to the millisecond, with `Z`: the one form that every reader of these files accepts."""
    seconds, milliseconds = divmod(round(wall * 1000), 1000)
    return f"{time.strftime('%Y-%m-%dT%H:%M:%S', time.gmtime(seconds))}.{milliseconds:03}Z"


def parse_stamp(text: str) -> float | None:
    """Seconds since 1970, and 0 for Go's "never". None unless it is a date and time with a zone."""
    from datetime import datetime  # `heartbeat` only writes stamps, and must start quickly.

    try:
        moment = datetime.fromisoformat(text.strip().upper())
    except ValueError:
        return None
    return max(0.0, moment.timestamp()) if moment.tzinfo else None
