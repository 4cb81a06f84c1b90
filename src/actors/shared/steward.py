"""The seam for bridges: another program that owns some agents, or wants to hear of the town.

A steward supplies facts and carries out requests. Every decision about its agents is taken by the same actors and
policies as for any other. It announces its agents by telling the Daemon `Discovered`.
"""

import contextlib
from collections.abc import Awaitable, Callable, Mapping

import trio

from ...hosts.protocol import CannotStart
from ...messages.speech import Alert
from ...store.files import Files

Channel = Callable[[Alert], Awaitable[None]]
"""Delivers an alert, or raises `HostError`."""


class RateLimited(CannotStart):
    """The start was refused by a rate limit."""


class Steward:
    """The defaults are those of an agent that is nobody's but ours."""

    name = ""
    handover = 0.0
    """For how long a missing process may only be making way for its successor."""
    files: Files | None = None
    """Where its agents' heartbeats are, laid out as in a town. None for our own town."""

    async def run(self) -> None:
        """Its actor, supervised like any other."""
        await trio.sleep_forever()

    async def refresh(self) -> None:
        """Catch up with the other program now, and not at the next poll. Returns within 20 s, whatever happens."""

    def hands_off(self, agent: str) -> str:
        """Why the agent must be neither judged, typed to, killed nor started at present. Empty if it may be."""
        return ""

    def holds_start(self, agent: str) -> str:
        """Why starting the agent is not up to us at present. Empty if it is."""
        return ""

    async def start(self, agent: str, reason: str) -> None:
        """Raises `CannotStart` if it was certainly not done, and `HostError` if that is unknown."""
        raise CannotStart(f"{self.name} cannot start agents")

    def keyboard(self, agent: str) -> contextlib.AbstractAsyncContextManager[object]:
        """Held while we type. Raises `HostError` if somebody else keeps it."""
        return contextlib.nullcontext()

    def has_mail(self, agent: str) -> bool:
        return False

    async def is_closed(self, bead: str) -> bool | None:
        """None if it keeps no beads. Raises `BadInput` if there is no such bead, and `HostError` if that is unknown."""
        return None

    def channels(self) -> Mapping[str, Channel]:
        """More ways to reach people, by name. The Notifier stores and retries for them as for its own."""
        return {}
