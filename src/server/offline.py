"""Commands that have the daemon's own actors answer them while the daemon is down."""

import contextlib
from collections.abc import Iterable
from pathlib import Path

import trio
from msgspec.structs import replace

from ..actors.tree import Tree
from ..config.read import salvage
from ..hosts.processes.inspection import LocalInspector
from ..hosts.processes.tables import local_table
from ..hosts.protocol import HostError
from ..kinds.records import installed_version
from ..messages.control import Status, ToControl
from ..messages.custody import Check, Forget, Stop
from ..messages.dance import CancelWarrant, FileWarrant
from ..messages.errors import TownError
from ..messages.explanation import Explanation
from ..messages.health import Patrol
from ..messages.sight import Dismiss, Search, Sight
from ..messages.town import SetMute
from ..policy.explaining import explain
from ..screens import plain
from ..store.town import LAST_SCREEN
from .assembly import open_tree


def answer_offline(town: Path, request: ToControl) -> object:
    async def answer() -> object:
        async with open_tree(town, "offline") as tree, tree.standing_in():
            tree.daemon.open()
            match admitted := tree.control.admit(request):
                case SetMute():
                    return await tree.daemon.handle(admitted)
                case Stop() | Forget() | Search() | Dismiss():
                    return await tree.control.answer(admitted)
                case FileWarrant() | CancelWarrant():
                    (kennel := tree.new_kennel()).recover()
                    return await kennel.handle(admitted)
                case _:
                    raise TownError("the daemon is not running; start it with `townwatch up`")

    return trio.run(answer)


def status_offline(town: Path) -> Status:
    """What a daemon would find if it started now, worked out on a copy of the store."""

    async def look() -> Status:
        async with open_tree(town, "offline", dry_run=True) as tree, tree.standing_in():
            tree.daemon.standing.assume_last_mode()
            with trio.move_on_after(2 * tree.settings.config.tmux.timeout):
                async with trio.open_nursery() as nursery:
                    for name in tree.settings.config.agents:
                        nursery.start_soon(_take_stock, tree, name)
                await tree.new_deacon().handle(Patrol())
            await tree.control.sayings.refresh(within=0.5)
            return tree.control.status(running=False)

    return trio.run(look)


def screen_offline(town: Path, name: str, *, colours: bool = False) -> tuple[str, bool]:
    """An agent's screen, and whether it is a live one."""

    async def look() -> tuple[str, bool]:
        async with open_tree(town, "offline", dry_run=True, read=salvage) as tree, tree.standing_in():
            if not tree.launches.custody(name).launch and name in tree.settings.config.agents:
                await _take_stock(tree, name)
            try:
                launch = tree.launches.custody(name).launch
                if launch and (seen := await tree.machine.host(launch.place).look(launch.pane)):
                    return (seen[1].text if colours else plain(seen[1].text)).rstrip(), not seen[0].dead
            except HostError as error:
                raise TownError(f"cannot see {name}: {error}") from error
            if (last := tree.store.files.read(LAST_SCREEN.format(name))) is None:
                raise TownError(f"{name} is not running, and has left no screen; see `townwatch why {name}`")
            return last.decode(errors="replace").rstrip(), False

    return trio.run(look)


def explanations(town: Path, names: Iterable[str]) -> dict[str, Explanation]:
    """Of those of these agents that can be looked at."""
    found: dict[str, Explanation] = {}

    async def look_at(tree: Tree, name: str) -> None:
        if watch := tree.store.watches.get(name):  # in the copy, so that its records are read anew, with their words
            tree.store.watches[name] = replace(watch, cursor="")
        if not tree.launches.running(name):
            await _take_stock(tree, name)
        if isinstance(sight := await tree.eyes.look(name, "patrol"), Sight):
            profile, launch = tree.settings.profile(name), tree.launches.running(name)
            version = installed_version(profile, launch.process, LocalInspector(local_table())) if launch else ""
            found[name] = explain(name, profile, sight, tree.secrets.of(name), version)

    async def look() -> None:
        async with open_tree(town, "offline", dry_run=True) as tree, tree.standing_in(), trio.open_nursery() as nursery:
            for name in names:
                nursery.start_soon(look_at, tree, name)

    trio.run(look)
    return dict(sorted(found.items()))


async def _take_stock(tree: Tree, name: str) -> None:
    with contextlib.suppress(TownError):
        await tree.keepers[name].ask(Check(name, doubt=True), within=60)
