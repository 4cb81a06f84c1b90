"""The agents' own words, for `status`. They stay in memory, and are worked out only when somebody asks."""

import math
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import trio

from ...messages.sight import Sight
from ...policy.saying import words_of
from .secrets import Secrets
from .views import Launches


class _Said(NamedTuple):
    words: str
    sight: Sight
    at: float

    def still_applies(self, sight: Sight) -> bool:
        return (self.sight.process, self.sight.reading.state) == (sight.process, sight.reading.state)

    def is_latest(self, sight: Sight) -> bool:
        was = self.sight
        return self.still_applies(sight) and (was.digest, was.turn, was.beat) == (sight.digest, sight.turn, sight.beat)


class Sayings:
    """A view of the sights that the Deacon monitor judged last."""

    def __init__(self, sights: Mapping[str, Sight], launches: Launches, secrets: Secrets) -> None:
        self._sights, self._launches, self._secrets = sights, launches, secrets
        self._said: dict[str, _Said] = {}
        self.changes = 0

    def sight(self, name: str) -> Sight | None:
        """Of its present launch, and never of a predecessor."""
        sight, launch = self._sights.get(name), self._launches.running(name)
        return sight if sight and launch and sight.process == launch.process else None

    def words(self, name: str) -> str:
        said, sight = self._said.get(name), self.sight(name)
        return said.words if said and sight and said.still_applies(sight) else ""

    async def refresh(self, *, within: float, older_than: float = 0) -> None:
        """Masking takes milliseconds an agent. So this lets other tasks run, and takes the oldest first."""
        now, sights = trio.current_time(), self._sights
        self._said = {
            name: said for name, said in self._said.items() if name in sights and said.still_applies(sights[name])
        }
        stale = {
            name: said.at if (said := self._said.get(name)) else -math.inf
            for name, sight in sights.items()
            if name not in self._said or not self._said[name].is_latest(sight)
        }
        with trio.move_on_after(within):
            for name in sorted(stale, key=stale.__getitem__):
                if now - stale[name] >= older_than and (sight := self.sight(name)):
                    self._said[name] = _Said(words_of(sight, partial(self._secrets.of, name)), sight, now)
                    self.changes += 1
                    await trio.lowlevel.checkpoint()
