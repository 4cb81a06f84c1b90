"""Messages that must not be lost: each is stored before it is sent, and sent again until it has been handled."""

from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import count
from typing import Any, Protocol

import trio

from ..messages.errors import TownError, TryAgain
from ..messages.outbox import Durable, Pending
from .mailbox import Mailbox, NoAnswer
from .trace import log

_MOST_CRASHES = 8
"""A message that has crashed its receiver this often will never be handled."""


class Stored(Protocol):
    def __getitem__(self, key: str) -> Pending: ...
    def __setitem__(self, key: str, record: Pending) -> None: ...
    def __iter__(self) -> Iterator[str]: ...
    def discard(self, key: str) -> None: ...


class Outbox:
    def __init__(self, stored: Stored, receivers: Mapping[str, Mailbox[Any]]) -> None:
        self._stored, self._receivers = stored, receivers
        self._serial = count(max(map(int, stored), default=0) + 1)
        self._failed = dict.fromkeys(stored)
        self._crashes = Counter[str]()
        self._trouble = trio.Event()

    def send(self, to: str, message: Durable) -> None:
        """Inside a transaction, the message is stored together with the sender's own change."""
        self._stored[key := f"{next(self._serial):012}"] = Pending(to, message)
        self._offer(key)

    def pending(self) -> list[Durable]:
        return [self._stored[key].message for key in self._stored]

    async def run(self) -> None:
        while True:
            failed, self._failed, self._trouble = self._failed, {}, trio.Event()
            for key in failed:
                self._offer(key)
            await self._trouble.wait()
            await trio.sleep(min(2 ** max(self._crashes.values(), default=3), 30) / 2)

    def _offer(self, key: str) -> None:
        pending = self._stored[key]
        if not self._receivers[pending.to].tell(pending.message, partial(self._settle, key)):
            self._settle(key, TryAgain("the mailbox is full"))

    def _settle(self, key: str, error: TownError | None) -> None:
        if isinstance(error, NoAnswer):
            self._crashes[key] += 1
        if isinstance(error, NoAnswer | TryAgain) and self._crashes[key] < _MOST_CRASHES:
            self._failed[key] = None
            self._trouble.set()
            return
        if self._crashes.pop(key, 0) == _MOST_CRASHES:
            log.error("a %s was dropped, since it crashes its receiver", type(self._stored[key].message).__name__)
        self._stored.discard(key)
