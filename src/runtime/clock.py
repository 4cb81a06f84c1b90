"""Town time: a clock for intervals that can be stored.

Trio's clock never jumps, but means nothing to the next process. The wall clock carries over, but jumps. Town time
starts from the wall clock and then runs on Trio's; whatever the wall clock gains or loses on it is kept as `offset`,
which the next process starts from. So a stored deadline keeps its length through both a restart and a jump.
"""

import math
import time
from collections.abc import Callable
from datetime import UTC, datetime, tzinfo

import trio

PULSE = 11.0
"""The daemon reads `watching_since` at least this often, so a much longer silence means that it was not running.

It is a little more than a default patrol, which brings a pulse with it, so that an idle daemon wakes once for both.
"""
_SILENCE = PULSE + 10
_JUMP = 2.0


class Clock:
    def __init__(
        self,
        wall: Callable[[], float] = time.time,
        *,
        offset: float = 0.0,
        not_before: float = 0.0,
        continuous: bool = False,
        zone: tzinfo = UTC,
    ) -> None:
        """With `continuous`, the time since the previous process counts as watched."""
        self.wall, self._zone = wall, zone
        start = max(wall() - offset, not_before)
        self.offset = wall() - start
        self._origin = start - trio.current_time()
        self._pulse = start
        self._since = -math.inf if continuous else start

    def now(self) -> float:
        return self._origin + trio.current_time()

    def local(self) -> datetime:
        return datetime.fromtimestamp(self.wall(), self._zone)

    def to_wall(self, moment: float) -> float:
        return moment + self.offset

    def watching_since(self) -> float:
        """When the last gap in our own watching ended: a start, a suspend, a jump, a SIGSTOP or a `mark_gap`."""
        now = self.now()
        if abs((offset := self.wall() - now) - self.offset) > _JUMP:
            self.offset, self._since = offset, now
        if now - self._pulse > _SILENCE:
            self._since = now
        self._pulse = now
        return self._since

    def mark_gap(self) -> None:
        self._since = self.now()
