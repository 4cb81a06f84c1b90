"""Deadlines that are set all the time, and hardly ever reached."""

import math
from collections.abc import Callable, Hashable

import trio


class Alarms:
    """One sleeping task serves them all. A cancel scope for each would cost as much as the message that it guards."""

    def __init__(self) -> None:
        self._set: dict[Hashable, tuple[float, Callable[[], object]]] = {}
        self._sleep: trio.CancelScope | None = None

    def set(self, key: Hashable, seconds: float, ring: Callable[[], object]) -> None:
        """It also puts off a waking that only cleared alarms had asked for."""
        if seconds == math.inf:
            return
        deadline, alone = trio.current_time() + seconds, not self._set
        self._set[key] = deadline, ring
        if self._sleep is None:
            self._sleep = trio.CancelScope(deadline=deadline)
            trio.lowlevel.spawn_system_task(self._run)
        elif deadline < self._sleep.deadline or (alone and self._sleep.deadline < deadline - seconds / 2):
            self._sleep.deadline = deadline

    def clear(self, key: Hashable) -> None:
        self._set.pop(key, None)

    async def _run(self) -> None:
        while self._sleep:
            with self._sleep:
                await trio.sleep_forever()
            now = trio.current_time()
            for key in [key for key, (deadline, _) in self._set.items() if deadline <= now]:
                self._set.pop(key)[1]()
            soonest = min((deadline for deadline, _ in self._set.values()), default=math.inf)
            self._sleep = trio.CancelScope(deadline=soonest) if self._set else None
