"""A simulated town for your own tests. It runs the production actors, so use pytest-trio's `autojump_clock`."""

import contextlib
from collections.abc import AsyncIterator
from functools import cache, partial
from pathlib import Path

from msgspec.structs import replace

from .config.read import parse_config
from .kinds import load_profiles
from .screens import guess_kind
from .sim.program import Program as Agent
from .sim.town import Town, build

__all__ = ["Agent", "Town", "open_town"]

_profiles = cache(load_profiles)


@contextlib.asynccontextmanager
async def open_town(*agents: str, config: str = "") -> AsyncIterator[Town]:
    """A town whose agents are up and idle: one Claude Code for each name, and those in `config`, which is TOML.

    Raises `AssertionError` on leaving if the watchdog broke a promise or an actor crashed by itself.
    """
    text = config + "".join(f'\n[agents."{name}"]\ncommand = ["claude"]' for name in agents)
    profiles = _profiles()
    parsed = parse_config(text, town=Path("/town"), environ={}, kinds=profiles, guess=partial(guess_kind, profiles))
    async with build(replace(parsed, notify=replace(parsed.notify, urls=("sim://",), command=())), profiles) as town:
        await town.start_daemon()
        await town.advance(2)
        yield town
        if town.crashes:
            raise AssertionError(f"the {town.crashes[0][0]} crashed") from town.crashes[0][1]
        town.audit(in_flight=True)
        if town.referee.violations:
            raise AssertionError("\n".join(map(str, town.referee.violations)))
