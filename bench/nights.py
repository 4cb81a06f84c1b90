"""The working time that each kind of trouble costs in a simulated night, under townwatch and two simple watchdogs.

All three get the same nights. Nobody is awake, so what a watchdog does not mend is lost until the morning. The simple
ones restart at once and without limit, resume the conversation, and tell the agent to continue. Dialogs, lost logins
and loops are left out: they last until a person comes, under all three.
"""

import contextlib
import logging
import math
import os
import random
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context
from statistics import mean

import trio
from trio.testing import MockClock

from townwatch.messages.config import HOUR, MINUTE, Config
from townwatch.sim.machine import SimMachine
from townwatch.sim.program import BOOT, Program
from townwatch.testing import open_town

from .figures import Figure

NIGHTS, NIGHT, NAME = 100, 8 * HOUR, "api"
SIMPLE = {"Restart on exit": math.inf, "Restart after 5 silent minutes": 5 * MINUTE}
"""How long each lets a transcript be silent."""
FAULTS = {
    "A crash": (0, 0),
    "A crash at every start for 2 to 40 min": (2, 40),
    "A hang": (0, 0),
    "A usage limit of 2 to 90 min": (2, 90),
    "API errors for up to 20 min": (0, 20),
}
HEALTHY = {"A silent tool of 1 to 30 min": (1, 30), "Silent thinking of 1 to 15 min": (1, 15)}
TROUBLES = FAULTS | HEALTHY


@dataclass(frozen=True)
class Trouble:
    name: str
    seconds: float
    """Its own length, which no watchdog can win back."""
    until_morning: float
    phase: float
    chance: float

    def strike(self, machine: SimMachine) -> None:
        agent, over = machine.latest[NAME], trio.current_time() + self.seconds

        def lasts(fail: Callable[[Program], object]) -> None:
            machine.on_start[NAME] = lambda successor: trio.current_time() < over and fail(successor)

        def same_outage(successor: Program) -> None:
            successor._outage, successor._announce = agent._outage, agent._announce

        match self.name.split():
            case ["A", "crash", *_]:
                lasts(Program.crash)
                agent.crash(signal=9)
            case [_, "hang"]:
                agent.hang(escapable=self.chance < 0.5)
            case [_, "usage", *_]:
                lasts(same_outage)
                agent.hit_limit(self.seconds, announce=self.chance > 0.2)
            case ["API", *_]:
                lasts(same_outage)
                agent.fail("api-error", self.seconds)
            case [_, _, "tool", *_]:
                agent.run_tool(self.seconds, cpu=0.5 * (self.chance < 0.5))
            case _:
                agent.think(self.seconds, counted=self.chance < 0.5)


@contextlib.asynccontextmanager
async def _townwatch() -> AsyncIterator[SimMachine]:
    async with open_town(NAME) as town:
        yield town.machine


@contextlib.asynccontextmanager
async def _simple(patience: float) -> AsyncIterator[SimMachine]:
    machine = SimMachine(Config())

    async def watch() -> None:
        while True:
            agent = machine.start(NAME)
            await trio.sleep(BOOT)
            agent.finish()
            machine.on_start.get(NAME, id)(agent)
            if not agent.exit:
                agent.take("Continue")
                agent.take(("Enter",))
            written, since = agent.records(), trio.current_time()
            while not agent.exit:
                with trio.move_on_after(patience / 30):
                    await agent.ended.wait()
                if written != (written := agent.records()):
                    since = trio.current_time()
                elif trio.current_time() - since >= patience:
                    agent.crash(signal=15)

    async with trio.open_nursery() as nursery:
        nursery.start_soon(machine.keep_time)
        nursery.start_soon(watch)
        await trio.sleep(2 * BOOT)
        yield machine
        nursery.cancel_scope.cancel()


async def _suffer(watchdog: Callable[[], contextlib.AbstractAsyncContextManager[SimMachine]], trouble: Trouble):
    """The minutes that were lost, and whether a healthy agent was killed, which loses the step that it was in."""
    async with watchdog() as machine:
        (first := machine.latest[NAME]).work(NIGHT)
        await trio.sleep(trouble.phase)
        trouble.strike(machine)
        began, edits, at_work, changed = trio.current_time(), first.edits, trio.Event(), machine.changed

        def note(agent: Program) -> None:
            changed(agent)
            if agent.state == "working" and not agent.exit and agent.edits > edits * (agent is first):
                at_work.set()

        machine.changed = note
        with trio.move_on_after(trouble.until_morning):
            await at_work.wait()
        killed = trouble.name in HEALTHY and first.exit is not None
        return max(trio.current_time() - began - trouble.seconds * (not killed), 0) / MINUTE, killed


def _night(seed: int) -> dict[tuple[str, str], tuple[float, bool]]:
    logging.getLogger("townwatch").disabled = True
    dice, results = random.Random(seed), {}
    watchdogs = {"townwatch": _townwatch} | {name: partial(_simple, patience) for name, patience in SIMPLE.items()}
    for name, minutes in TROUBLES.items():
        trouble = Trouble(
            name, MINUTE * dice.uniform(*minutes), dice.uniform(0, NIGHT), dice.uniform(30, 90), dice.random()
        )
        for who, watchdog in watchdogs.items():
            results[who, name] = trio.run(_suffer, watchdog, trouble, clock=MockClock(autojump_threshold=0))
    return results


def nights() -> Iterator[Figure]:
    with ProcessPoolExecutor(2, get_context("spawn"), os.nice, (19,)) as pool:
        results = list(pool.map(_night, range(NIGHTS)))
    lost = {key: mean(night[key][0] for night in results) for key in results[0]}
    total = {who: sum(lost[who, name] for name in TROUBLES) for who, _ in lost}
    killed = {who: sum(night[who, name][1] for night in results for name in HEALTHY) for who in total}
    if killed["townwatch"]:
        raise AssertionError(f"townwatch killed {killed['townwatch']} healthy agents")
    figure = partial(Figure, table="nights")
    for who in SIMPLE:
        for name in TROUBLES:
            yield figure(name, lost["townwatch", name], "min", who, lost[who, name])
        yield figure("One of each", total["townwatch"], "min", who, total[who], 1)
        yield figure(f"Healthy agents killed, of {NIGHTS * len(HEALTHY)}", killed["townwatch"], "", who, killed[who])
