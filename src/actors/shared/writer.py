"""All that the database needs which would make an actor wait.

An actor's write goes in at once, and takes some microseconds. It never waits for a lock: if it cannot go in, it stays
in the store's queue, in order, and this task tries again.
"""

from functools import partial

import trio

from ...hosts.protocol import Machine
from ...store.schema import checkpoint
from ...store.state import Store

_CHECKPOINT_AFTER = 200
"""Transactions."""
_PATIENCE = 2.0


class Writer:
    def __init__(self, store: Store, machine: Machine) -> None:
        self._store, self._machine = store, machine
        self._work = trio.Event()
        self._writes = 0
        store.on_write = self._wrote

    def keep_spare(self) -> None:
        self._store.keep_spare()

    def prune(self) -> None:
        self._store.prune()

    async def failure(self) -> str:
        """Why all that has been written so far is not stored, after a short wait. Empty if it is."""
        deadline, pause = trio.current_time() + _PATIENCE, 0.01
        while self._store.behind and trio.current_time() < deadline:
            await trio.sleep_until(min(trio.current_time() + (pause := 2 * pause), deadline))
            self._store.flush()
        return str(self._store.error or "")

    def repair(self) -> list[str]:
        """Go on in a new database if this one is damaged. Returns what has been lost since the last call."""
        self._store.repair()
        losses, self._store.losses = self._store.losses, []
        return losses

    async def run(self) -> None:
        while True:
            await self._work.wait()
            pause = 0.02
            while self._store.behind:
                await trio.sleep(pause := min(2 * pause, 1))
                self._store.flush()
                self._store.keep_spare()  # so that a successor knows what was stopped and started meanwhile
            self._work = trio.Event()
            if self._writes >= _CHECKPOINT_AFTER and self._store.path:
                self._writes = 0
                await self._machine.offload(partial(checkpoint, self._store.path))

    def _wrote(self) -> None:
        self._writes += 1
        if self._store.behind or (self._writes >= _CHECKPOINT_AFTER and self._store.path):
            self._work.set()
