"""What the daemon spends when all its agents die at once, on the mock clock and the simulated machine."""

import gc
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import trio
from trio.testing import MockClock

from townwatch.testing import open_town

from .figures import Figure

FEW, MANY, WINDOW = 1000, 2000, 600


async def _cost(count: int) -> float:
    names = [f"a{number}" for number in range(count)]
    async with open_town(*names) as town:
        await town.advance(30)
        gc.collect()
        began = time.process_time()
        for name in names:
            town.agent(name).crash(signal=9)
        await town.advance(WINDOW)
        spent = time.process_time() - began
        if (noticed := town.tree.events.tally["agent.stopped"]) != count:
            raise AssertionError(f"{noticed} of {count} deaths were noticed")
    return 1000 * spent


def _on_mock_clock(count: int) -> float:
    return trio.run(_cost, count, clock=MockClock(autojump_threshold=0))


def deaths() -> Iterator[Figure]:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
        few, many = fresh.map(_on_mock_clock, (FEW, MANY))
    yield Figure(f"CPU after {MANY:,} agents die at once", many, "ms", f"{FEW:,} agents", few, 2.2)
