"""Noticing between two patrols that an agent's turn has begun, ended, failed or stopped at a dialog.

Two cheap signs say when a look is worth its cost: the agent's records tell of another state, or the screen of a busy
agent has gone still. Neither decides anything. The monitor is told, and looks. What both miss, the patrol finds.
"""

import contextlib
from collections.abc import Callable, Collection
from dataclasses import dataclass

import trio

from ...hosts.protocol import Host, HostError, Machine, Tripwire
from ...messages.host import Pane
from ...messages.records import Turn
from ...messages.sight import Sight
from .dossier import Dossier

_LAG = 0.2
"""Records come in bursts, and the screen follows them."""
_PACE = 1.0
"""The least time between two passes. It is also the step in which tmux counts activity."""
_MOST_SHARE, _SLOWEST_PACE = 0.1, 10.0
"""Passes take no more than this share of the time, however many agents write."""
_SLOWEST_READ = 2.0


@dataclass
class _Post:
    dossier: Dossier
    gist: object
    paths: Collection[str] = ()
    pane: Pane | None = None
    """As last listed, while a dialog could open without a record."""
    still: bool = False
    being_read: bool = False
    """If it still is at the next pass, its files hang, and it is left out."""


def _gist(turn: Turn | None) -> object:
    """All that can change an agent's state. Work within a turn does not."""
    if turn is None:
        return None
    at = 0 if turn.state == "running" else turn.at
    return turn.state, at, turn.waiting_for, turn.failure, turn.background, turn.goal, turn.trouble


class Sentry:
    def __init__(self, machine: Machine, host: Host, stir: Callable[[str], None]) -> None:
        self._machine, self._host, self._stir = machine, host, stir
        self._posts: dict[str, _Post] = {}
        self._due: set[str] = set()
        """The agents whose files have to be read, or to be watched anew."""
        self._needed, self._waiting = trio.Event(), trio.CancelScope()

    def note(self, name: str, dossier: Dossier, sight: Sight) -> None:
        """Go on from this look."""
        if not (post := self._posts.get(name)) or post.dossier is not dossier:
            if not (post or dossier.paths):
                return
            post = self._posts[name] = _Post(dossier, _gist(sight.turn), post.paths if post else ())
            self._due.add(name)
        if post.paths != dossier.paths:
            self._due.add(name)
        blind = sight.busy and not (sight.one_shot or (sight.recorded and sight.recorded.shows_dialogs))
        if blind != bool(post.pane):
            post.pane, post.still = sight.pane if blind else None, False
        if post.pane or self._due:
            self._rouse()

    def keep_only(self, names: Collection[str]) -> None:
        for name in [name for name in self._posts if name not in names]:
            del self._posts[name]
            self._due.add(name)
            self._rouse()

    def _rouse(self) -> None:
        self._needed.set()
        self._waiting.cancel()

    async def run(self) -> None:
        await self._needed.wait()
        with contextlib.closing(self._machine.tripwire()) as wire:
            while True:
                if not (self._due or self._blind()):
                    with trio.CancelScope() as self._waiting:
                        await wire.wait()
                    await trio.sleep(_LAG)
                began, due, self._due = trio.current_time(), self._due | wire.tripped(), set()
                await self._find_news(wire, due)
                with contextlib.suppress(HostError):  # the patrol reports that
                    await self._find_still()
                await trio.sleep(min(max(_PACE, (trio.current_time() - began) / _MOST_SHARE), _SLOWEST_PACE))

    async def _find_news(self, wire: Tripwire, due: set[str]) -> None:
        posts = {name: post for name in sorted(due) if not ((post := self._posts.get(name)) and post.being_read)}
        news: dict[str, bool] = {}

        def work() -> None:
            for name, post in posts.items():
                news[name] = _has_news(wire, name, post)

        if posts:
            with trio.move_on_after(_SLOWEST_READ):
                await self._machine.offload(work)
        for name, post in posts.items():
            if news.get(name):
                self._stir(name)
            if name not in news or (post and post.paths != post.dossier.paths):
                self._due.add(name)

    def _blind(self) -> list[tuple[str, _Post, Pane]]:
        return [(name, post, post.pane) for name, post in self._posts.items() if post.pane]

    async def _find_still(self) -> None:
        if not (blind := self._blind()):
            return
        listed = {(pane.id, pane.pid): pane for pane in await self._host.panes([pane for _, _, pane in blind])}
        for name, post, before in blind:
            if post.pane is before:
                post.pane = now = listed.get((before.id, before.pid))
                was_still, post.still = post.still, bool(now and now.activity == before.activity)
                if post.still and not was_still:
                    self._stir(name)


def _has_news(wire: Tripwire, name: str, post: _Post | None) -> bool:
    """It blocks."""
    if post is None:
        wire.lay(name, ())
        return False
    post.being_read, post.paths, before = True, post.dossier.paths, post.gist
    try:
        wire.lay(name, post.paths)  # before the read, so that no change falls between the two
        post.gist = _gist(post.dossier.read()[0])
    except Exception:  # the look meets the same fault, and reports it
        post.gist = "faulty"
    post.being_read = False
    return post.gist != before
