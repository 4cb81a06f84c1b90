"""Putting a real town together: for the daemon, and for the commands that stand in for it while it is down."""

import contextlib
import os
import time
from collections.abc import AsyncIterator, Callable, Mapping
from datetime import datetime, tzinfo
from pathlib import Path
from typing import Literal

import trio

from ..actors import housekeeping
from ..actors.control import status
from ..actors.deacon import Deacon
from ..actors.keeper import Keeper
from ..actors.kennel import Kennel
from ..actors.undertaker import LAST_SCREEN
from ..actors.world import TOWN, Settings, World
from ..bridges import stewards
from ..config.read import load, salvage
from ..hosts.machine import open_machine
from ..hosts.protocol import HostError
from ..messages.control import Status
from ..messages.custody import Forget, Stop
from ..messages.dance import CancelWarrant, FileWarrant
from ..messages.errors import TownError
from ..messages.health import Patrol
from ..messages.host import Process
from ..messages.town import SetMute
from ..policy.names import require_agent
from ..runtime.clock import Clock
from ..runtime.mailbox import Post
from ..runtime.trace import Tracer
from ..screens import plain
from ..store.state import copy_store, open_store


@contextlib.asynccontextmanager
async def open_world(
    town: Path,
    purpose: Literal["daemon", "once", "offline"],
    *,
    dry_run: bool = False,
    trace: Callable[[bytes], object] | None = None,
    trace_text: bool = False,
    read: Callable[[Path, Mapping[str, str]], Settings] = load,
) -> AsyncIterator[World]:
    """Unless it is a dry run, the caller holds the town's lock."""
    config, profiles = read(town, os.environ)
    store, tmux = (copy_store if dry_run else open_store)(town, time.time), config.tmux
    kept, control = store.timekeeping.value, purpose != "offline" and not dry_run
    try:
        async with open_machine(
            socket=tmux.socket, size=tmux.size, timeout=tmux.timeout, town=town, control=control
        ) as machine:
            world = World(
                town=str(town),
                me=machine.processes.identify(os.getpid()) or Process(os.getpid(), ""),
                machine=machine,
                store=store,
                clock=Clock(offset=kept.offset, not_before=kept.latest, continuous=purpose == "once"),
                post=Post(Tracer(time.time(), sink=trace, private=trace_text)),
                config=config,
                profiles=profiles,
                load=lambda: load(town, os.environ),
                zone=local_zone(),
                dry_run=dry_run,
            )
            world.stewards = stewards(world)
            world.configure()
            yield world
    finally:
        store.db.close()


def local_zone() -> tzinfo:
    """With its rules where they can be found, since a limit may reset on the far side of a change to summer time."""
    from zoneinfo import ZoneInfo

    with contextlib.suppress(OSError, ValueError, KeyError):
        if name := os.environ.get("TZ", "").removeprefix(":"):
            return ZoneInfo(name)
        with open("/etc/localtime", "rb") as rules:
            return ZoneInfo.from_file(rules)
    return datetime.now().astimezone().tzinfo or ZoneInfo("UTC")


def answer_offline(town: Path, request: object) -> object:
    async def answer() -> object:
        async with open_world(town, "offline") as world:
            housekeeping.open_for_business(world)
            if isinstance(request, Stop | FileWarrant):
                require_agent(request.agent, world.config.agents)
            if isinstance(request, SetMute):
                housekeeping.set_mute(world, request)
                return None
            if isinstance(request, Stop | Forget):
                return await Keeper(world).handle(request)
            assert isinstance(request, FileWarrant | CancelWarrant)
            (kennel := Kennel(world)).recover()
            return await kennel.handle(request)

    return trio.run(answer)


def status_offline(town: Path) -> Status:
    """What a daemon would find if it started now, worked out on a copy of the store."""

    async def look() -> Status:
        async with open_world(town, "offline", dry_run=True) as world:
            if housekeeping.label(world, TOWN, "mode") == "degraded":
                world.mode.value = "degraded"
            keeper = Keeper(world)
            with trio.move_on_after(2 * world.config.tmux.timeout), contextlib.suppress(HostError):
                async with trio.open_nursery() as nursery:
                    for name in world.config.agents:
                        nursery.start_soon(keeper.take_stock, name)
                await Deacon(world).handle(Patrol())
            return status(world, running=False)

    return trio.run(look)


def screen_offline(town: Path, name: str) -> tuple[str, bool]:
    """An agent's screen, and whether it is a live one."""

    async def look() -> tuple[str, bool]:
        async with open_world(town, "offline", dry_run=True, read=salvage) as world:
            if not world.custody(name).launch and name in world.config.agents:
                await Keeper(world).take_stock(name)
            try:
                launch = world.custody(name).launch
                if launch and (seen := await world.machine.host(launch.place).look(launch.pane)):
                    return plain(seen[1].text).rstrip(), not seen[0].dead
            except HostError as error:
                raise TownError(f"cannot see {name}: {error}") from error
            if (last := world.store.files.read(LAST_SCREEN.format(name))) is None:
                raise TownError(f"{name} is not running, and has left no screen; see `townwatch why {name}`")
            return last.decode(errors="replace").rstrip(), False

    return trio.run(look)
