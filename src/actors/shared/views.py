"""Read-only views. Each record has one writer, and everybody else gets one of these."""

from collections.abc import AsyncIterator, KeysView, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import Generic, Protocol, TypeVar

from trio_util import AsyncValue, move_on_when

from ...hosts.protocol import DIRECT, HostError
from ...messages.config import Agent, Config
from ...messages.custody import Custody, Launch
from ...messages.errors import TownError
from ...messages.health import Watch
from ...messages.speech import Typed
from ...messages.town import Mode
from ...screens import Profile
from ...store.files import Files
from .steward import Steward

DISABLED = ".deacon-disabled"
T = TypeVar("T", covariant=True)
R = TypeVar("R", Watch, Typed)
_NEW, _OURS = Custody(), Steward()


class Removed(TownError):
    """The agent left the configuration while we were at work on it."""


class Value(Protocol[T]):
    @property
    def value(self) -> T: ...


@dataclass(frozen=True, eq=False)
class Edition:
    """All that the Daemon owns and others go by. Each change makes a new one."""

    config: Config
    """With the stewards' agents added to it."""
    profiles: Mapping[str, Profile]
    mode: Mode = "normal"
    muted: bool = False
    owners: Mapping[str, Steward] = field(default_factory=dict)
    discovered: frozenset[str] = frozenset()


class Settings:
    """The Daemon's latest edition."""

    def __init__(self, editions: AsyncValue[Edition], files: Files, *, town: str, dry_run: bool) -> None:
        self._editions, self._files, self.town, self.dry_run = editions, files, town, dry_run

    @property
    def edition(self) -> Edition:
        edition: Edition = self._editions.value
        return edition

    @property
    def config(self) -> Config:
        return self.edition.config

    @property
    def profiles(self) -> Mapping[str, Profile]:
        return self.edition.profiles

    @property
    def mode(self) -> Mode:
        return self.edition.mode

    def muted(self) -> bool:
        """A mute by file begins at once, and ends only when the Daemon has started the timers afresh."""
        return self.edition.muted or self._files.modified(DISABLED) is not None

    def agent(self, name: str) -> Agent:
        if (agent := self.config.agents.get(name)) is None:
            raise Removed(f"{name} has been removed")
        return agent

    def profile(self, name: str) -> Profile:
        return self.profiles[self.agent(name).kind]

    def steward(self, name: str) -> Steward:
        return self.edition.owners.get(name, _OURS)

    def heartbeats(self, name: str) -> Files:
        return self.steward(name).files or self._files

    def ai_deacon(self) -> str:
        return next((name for name, agent in self.config.agents.items() if agent.role == "deacon"), "")

    def mayor(self) -> str:
        return next((name for name, agent in self.config.agents.items() if agent.role == "mayor"), "")

    def place(self, name: str) -> str:
        """Where it would be started now."""
        socket = self.agent(name).socket
        return socket if socket or self.mode == "normal" else DIRECT

    def reachable(self, place: str) -> bool:
        return place == DIRECT or self.mode == "normal"

    async def wait_for_mode(self, mode: Mode) -> None:
        await self._editions.wait_value(lambda edition: edition.mode == mode)

    @asynccontextmanager
    async def pane_work(self) -> AsyncIterator[None]:
        """Cancels its body, and raises `HostError`, when the mode degrades."""
        try:
            async with move_on_when(self.wait_for_mode, "degraded"):
                yield
                return
        except ExceptionGroup as group:
            raise group.exceptions[0] from None
        raise HostError("tmux is not answering")


class Counted(Protocol[T]):
    """A table, as those who do not own it may use it."""

    @property
    def changes(self) -> int: ...

    def get(self, key: str, /) -> T | None: ...

    def keys(self) -> KeysView[str]: ...


class Launches:
    """The Keeper's records."""

    def __init__(self, custody: Counted[Custody], settings: Settings) -> None:
        self._custody, self._settings = custody, settings

    @property
    def changes(self) -> int:
        return self._custody.changes

    def names(self) -> KeysView[str]:
        return self._custody.keys()

    def custody(self, name: str) -> Custody:
        return self._custody.get(name) or _NEW

    def running(self, name: str) -> Launch | None:
        """The launch of a configured agent, unless it is being ended."""
        custody = self.custody(name)
        return custody.launch if name in self._settings.config.agents and not custody.ending else None


class OfLaunch(Generic[R]):
    """The monitor's or the Courier's record of an agent's present launch, and never of a predecessor."""

    def __init__(self, table: Counted[R], launches: Launches) -> None:
        self._table: Counted[R] = table
        self._launches = launches

    @property
    def changes(self) -> int:
        return self._table.changes

    def of(self, name: str) -> R | None:
        record, launch = self._table.get(name), self._launches.custody(name).launch
        return record if record and launch and record.process == launch.process else None


Watches = OfLaunch[Watch]
Typing = OfLaunch[Typed]
