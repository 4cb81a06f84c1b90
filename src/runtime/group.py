"""A supervised child for each of a changing set of keys, such as agents or tmux servers."""

import math
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Generic

from .mailbox import M, Mailbox, Post
from .supervisor import Child, Supervisor


class Group(Generic[M]):
    """`group[key]` is the child's address. The child starts when that is first used, and may end by returning."""

    def __init__(self, name: str, post: Post, capacity: int) -> None:
        self.name, self._post, self._capacity = name, post, capacity
        self._mailboxes: dict[str, Mailbox[M]] = {}
        self._start: Callable[[str], None] = lambda key: None

    def __getitem__(self, key: str) -> Mailbox[M]:
        if key not in self._mailboxes:
            self._mailboxes[key] = Mailbox(self.name, self._post, self._capacity)
            self._start(key)
        return self._mailboxes[key]

    @property
    def depth(self) -> int:
        return sum(mailbox.depth for mailbox in self._mailboxes.values())

    async def run(
        self, live: Callable[[str, Mailbox[M]], Awaitable[None]], on_crash: Callable[[str, Exception], None]
    ) -> None:
        """A child that keeps crashing is restarted ever more slowly, and never takes a sibling down."""
        supervisor = Supervisor(self.name, self._post.tracer, intensity=math.inf, on_crash=on_crash)

        async def child(key: str) -> None:
            await live(key, self._mailboxes[key])
            while self._mailboxes[key].depth:  # a message came just as it was ending
                await live(key, self._mailboxes[key])
            del self._mailboxes[key]
            supervisor.stop(f"{self.name}:{key}")

        self._start = lambda key: supervisor.start(Child(f"{self.name}:{key}", partial(child, key)))
        for key in self._mailboxes:
            self._start(key)
        await supervisor.run()
