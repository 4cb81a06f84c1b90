"""Keeping what led to each action, for longer than the trace in memory can."""

import contextlib
from collections.abc import Callable, Sequence

import trio

from ..runtime.trace import Tracer


class Chronicler:
    """Saves what led to each action, soon after it, and not while the action waits."""

    def __init__(self, tracer: Tracer, save: Callable[[Sequence[bytes]], None]) -> None:
        self._tracer, self._save = tracer, save
        self._actions: list[int] = []
        self._work = trio.Event()

    def note(self, entry: int) -> None:
        self._actions.append(entry)
        self._work.set()

    async def run(self) -> None:
        while True:
            await self._work.wait()
            try:
                await trio.sleep(0.5)
            finally:
                actions, self._actions, self._work = self._actions, [], trio.Event()
                with contextlib.suppress(OSError):  # the Daemon reports a full disk
                    self._save(self._tracer.explain(actions))
