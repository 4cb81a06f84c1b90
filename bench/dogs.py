"""Thousands of dances at once, on the mock clock, each through all three default gates to an execution.

The Kennel, its Dogs, the Observer, the mailboxes, the tracer and the store are the daemon's own. The machine is the
simulator's, SQLite and the files are in memory, and two handlers stand in for the Courier and the Keeper.
"""

import dataclasses
import gc
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import NamedTuple

import psutil
import trio
from trio.testing import MockClock

from townwatch.actors.tree import Tree
from townwatch.hosts.protocol import OWN
from townwatch.kinds import load_profiles
from townwatch.messages.config import Agent, Config, Dogs
from townwatch.messages.custody import Custody, Kill, Launch
from townwatch.messages.dance import FileWarrant
from townwatch.messages.host import Pane, Process
from townwatch.messages.speech import Delivery, Type
from townwatch.runtime.clock import PULSE, Clock
from townwatch.runtime.mailbox import Mailbox, Post
from townwatch.runtime.trace import Tracer
from townwatch.sim.machine import SimMachine
from townwatch.store.files import MemoryFiles
from townwatch.store.schema import connect
from townwatch.store.state import Store

from .figures import Figure, bounded

COUNTS = (100, 1000, 10_000)
TIMEOUTS = Dogs().timeouts


class Cost(NamedTuple):
    milliseconds: float
    kibibytes: float = 0


async def _tree(count: int) -> tuple[Tree, SimMachine]:
    agents = {f"a{n}": Agent(("claude",), kind="claude", session=f"a{n}") for n in range(count)}
    config, profiles = Config(dogs=Dogs(pool=count), agents=agents), load_profiles()
    machine = SimMachine(config)
    tree = Tree(
        town="/town",
        me=Process(1, "bench"),
        machine=machine,
        store=Store(connect(), MemoryFiles(machine.wall), machine.wall),
        clock=Clock(machine.wall),
        post=Post(Tracer(machine.wall())),
        config=config,
        profiles=profiles,
        load=lambda: (config, profiles),
    )
    for name in agents:
        program = machine.start(name)
        program.finish()
        program.take(f"Fix {name}.py")  # so that no two screens are alike, and none is read on another's behalf
        program.take(("Enter",))
        program.finish()
        machine.tmux.open(name, program, name, name)
    panes = tuple(await machine.tmux.panes())
    for pane in panes:
        launch = Launch(pane.run, OWN, pane, machine.latest[pane.agent].process, tree.clock.now())
        tree.store.custody[pane.agent] = Custody(launch=launch)

    async def still(_: Sequence[Pane]) -> bool:
        await trio.lowlevel.checkpoint()
        return True

    machine.tmux.still = still  # nothing is really typed, and tmux's share is not this row's subject
    machine.modified = lambda path: 0  # the simulator's searches every pane
    return tree, machine


async def _dances(count: int) -> Cost:
    tree, machine = await _tree(count)

    async def courier(_: Type) -> Delivery:
        return Delivery("submitted")

    async def keeper(kill: Kill) -> bool:
        machine.latest[kill.agent].crash()
        tree.store.custody[kill.agent] = Custody()
        return True

    gc.collect()
    before, held, began = psutil.Process().memory_info().rss, 0, time.process_time()
    async with trio.open_nursery() as nursery:
        kennel, keepers = tree.new_kennel(), Mailbox[Kill]("keeper", tree.post, count)
        kennel._ground = dataclasses.replace(kennel._ground, keepers=defaultdict(lambda: keepers))
        nursery.start_soon(kennel.run)
        nursery.start_soon(tree.observer.run)
        nursery.start_soon(tree.to_courier.serve, courier)
        nursery.start_soon(keepers.serve, keeper)
        for name in tree.settings.config.agents:
            tree.to_kennel.tell(FileWarrant(name, "a benchmark"))
        for _ in range(int(sum(TIMEOUTS) / PULSE) + 1):
            await trio.sleep(PULSE)
            tree.clock.watching_since()  # the Daemon's pulse
            held = max(held, psutil.Process().memory_info().rss - before)
        nursery.cancel_scope.cancel()
    if (tree.events.tally["dance.interrogated"], tree.events.tally["dance.executed"]) != (3 * count, count):
        raise AssertionError(f"{count} dances went wrong: {tree.events.tally}")
    return Cost(1000 * (time.process_time() - began), held / count / 1024)


async def _bare_tasks(count: int) -> Cost:
    async def wait_out() -> None:
        for timeout in TIMEOUTS:
            with trio.move_on_after(timeout):
                await trio.Event().wait()

    began = time.process_time()
    async with trio.open_nursery() as nursery:
        for _ in range(count):
            nursery.start_soon(wait_out)
    return Cost(1000 * (time.process_time() - began))


def _on_mock_clock(scene: Callable[[int], Awaitable[Cost]], count: int) -> Cost:
    return trio.run(scene, count, clock=MockClock(autojump_threshold=0))


def dogs() -> Iterator[Figure]:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
        ours, bare = (
            {count: fresh.submit(_on_mock_clock, scene, count).result() for count in COUNTS}
            for scene in (_dances, _bare_tasks)
        )
    for count in COUNTS:
        name = f"{count:,} Dogs at once"
        yield Figure(name, ours[count].milliseconds, "ms", "bare Trio tasks", bare[count].milliseconds, 10)
        if fewer := ours.get(count // 10):
            yield Figure(name, ours[count].milliseconds, "ms", f"{count // 10:,} Dogs", fewer.milliseconds, 12)
    yield bounded(f"Memory for each of {COUNTS[-1]:,} Dogs", ours[COUNTS[-1]].kibibytes, "KiB", 30)
