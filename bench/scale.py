"""How a patrol and `status` grow with the town."""

import time
from collections.abc import Iterator
from statistics import median

from townwatch.cli.link import ask
from townwatch.messages.health import Patrol

from .commands import timed
from .figures import Figure, bounded
from .lab import Townwatch, cpu

FEW, MANY, SWEEPS = 100, 1000, 9


def _manners(count: int) -> list[str]:
    return ["idle" if number % 10 else "print" for number in range(count)]


def scale() -> Iterator[Figure]:
    with Townwatch.running(_manners(FEW)) as small, Townwatch.running(_manners(MANY)) as large:
        costs: dict[Townwatch, list[float]] = {small: [], large: []}
        large.settle()
        processes = {town: town.processes() for town in costs}
        for _ in range(SWEEPS):
            time.sleep(1.1)  # every printing agent has a new line
            for town, own in processes.items():
                before, began = cpu(own), time.monotonic()
                ask(town.town, Patrol())
                after, took = cpu(own), time.monotonic() - began
                time.sleep(took)  # what tmux spends in as long on reading the agents is not the sweep's
                costs[town].append((after - before) - (cpu(own) - after))
        answers = []
        for _ in range(5):
            time.sleep(1.1)  # so each has to patrol first
            answers.append(timed(["townwatch", "status", "--json"], large.env))
    name = f"CPU of a sweep with tmux's, {MANY:,} agents"
    yield Figure(name, median(costs[large]), "ms", f"{FEW} agents", median(costs[small]), 12)
    yield bounded(f"`status --json` (longest), {MANY:,} agents", max(answers), "ms", 1000)
