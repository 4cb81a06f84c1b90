"""What the dashboard reads. With the daemon down, it works things out as `status` and `peek` do."""

import contextlib
import sys
from collections.abc import AsyncIterator, Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

import anyio

from ...client import answers
from ...messages.base import Request
from ...messages.control import FollowScreen, FollowStatus
from ...messages.errors import TownError
from ...messages.town import OVERSEER, Event, Mail
from ...store.town import is_locked
from ..link import fetch, journal
from ..words import Json

T = TypeVar("T")
_PATIENCE = 8.0
_LONGEST_STORY = 100


async def in_thread(work: Callable[[], T]) -> T:
    """Quitting does not wait for it."""
    return await anyio.to_thread.run_sync(work, abandon_on_cancel=True)


class Feed:
    def __init__(self, town: Path) -> None:
        self.town = town

    def command(self, *words: str) -> list[str]:
        return [sys.executable, "-P", "-m", "townwatch", "--town", str(self.town), *words]

    async def reports(self) -> AsyncIterator[Json | TownError]:
        """For ever: the status at each change, or why there is none."""
        while True:
            with contextlib.suppress(TownError):
                async for report in self._follow(FollowStatus(), dict):
                    yield report
            try:
                yield await in_thread(partial(fetch, self.town))
            except (TownError, OSError) as error:
                yield TownError(str(error))
            await self._rest(10)

    async def screens(self, name: str, *, running: bool) -> AsyncIterator[str]:
        """Its screen at each change, or else the last one that it left."""
        while True:
            if running:
                with contextlib.suppress(TownError):
                    async for screen in self._follow(FollowScreen(name), object):
                        if isinstance(screen, str):
                            yield screen
            await anyio.sleep(0.1)  # a look without the daemon is slow, and the selection may be passing through
            yield await in_thread(partial(self._screen_offline, name))
            if not running:
                return
            await self._rest(3)

    def _screen_offline(self, name: str) -> str:
        from ...server.offline import screen_offline

        with contextlib.suppress(TownError, OSError):
            return screen_offline(self.town, name, colours=True)[0]
        return ""

    def _follow(self, request: Request[object], type: type[T]) -> AsyncIterator[T]:
        return answers(self.town, request, type, _PATIENCE)

    async def _rest(self, seconds: float) -> None:
        """Until a daemon appears, if that is sooner."""
        with anyio.move_on_after(seconds), contextlib.suppress(TownError):
            await anyio.sleep(0.5)
            while not is_locked(self.town):  # noqa: ASYNC110
                await anyio.sleep(0.5)

    def history(self, name: str) -> tuple[list[Event], list[Mail]]:
        """One agent's story and all unread alerts, newest first."""
        with contextlib.suppress(TownError, OSError), journal(self.town) as opened:
            return opened.events(target=f"agent:{name}", limit=_LONGEST_STORY)[::-1], opened.inbox(OVERSEER)[::-1]
        return [], []

    def mark_read(self, alerts: list[Mail]) -> None:
        with journal(self.town) as opened, opened.transaction():
            for alert in alerts:
                opened.mark_read(alert.id)
