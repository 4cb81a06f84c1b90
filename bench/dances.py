"""A queue of warrants on real tmux, against agents of which half answer."""

import contextlib
import heapq
import random
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

from townwatch.cli.link import ask
from townwatch.messages.dance import FileWarrant
from townwatch.policy.timestamps import parse_stamp
from townwatch.store.dogs import ACTIVE, WARRANTS

from .figures import Figure, bounded, p99
from .lab import Townwatch, wait_for
from .restart import AT_ONCE

AGENTS, GATE = 200, 1.0


def dance_with_all(town: Townwatch) -> None:
    """File a warrant for each agent, as `warrant file` does, and wait for the last dance to end."""
    for agent in town.agents:
        ask(town.town, FileWarrant(agent.name, "a benchmark"))

    def over() -> bool:
        return not any(any((town.town / directory).glob("*.json")) for directory in (WARRANTS, ACTIVE, WARRANTS))

    wait_for(over, "the dances", within=600, every=0.25)


def _ideal(lengths: Sequence[float], pool: int) -> float:
    """First in, first out, with nothing lost between or within dances."""
    dogs = [0.0] * pool
    for length in lengths:
        heapq.heapreplace(dogs, dogs[0] + length)
    return max(dogs)


def _measure(delays: Sequence[float | None], town: Townwatch, pool: int) -> list[Figure]:
    began = time.time()
    dance_with_all(town)
    time.sleep(0.5)  # a dance's event follows its files
    ended = {
        outcome: {event.target: parse_stamp(event.created_at) or 0 for event in town.events(f"dance.{outcome}")}
        for outcome in ("pardoned", "executed")
    }
    lateness, pardons = [], []
    for agent, delay in zip(town.agents, delays, strict=True):
        checks, replies, kills = map(agent.stamps, ("check", "reply", "term"))
        verdict = ended["executed" if delay is None else "pardoned"].get(f"agent:{agent.name}")
        deserved = (len(checks), len(kills)) == (3, 1) if delay is None else replies and not kills
        if not (verdict and deserved):
            raise AssertionError(f"a wrong outcome for {agent.name} in a pool of {pool}: {checks} {replies} {kills}")
        lateness += [later.at - earlier.at - GATE for earlier, later in pairwise(checks + kills)]
        pardons += [verdict - reply.at for reply in replies[:1]]
    took = max(at for times in ended.values() for at in times.values()) - began
    ideal = _ideal([3 * GATE if delay is None else delay for delay in delays], pool)
    return [
        Figure(f"{AGENTS} warrants, pool of {pool}", took, "s", "the ideal schedule", ideal, 1.1),
        bounded(f"Lateness of a gate (p99), pool of {pool}", 1000 * p99(lateness), "ms", 50),
        bounded(f"Reply to pardon (longest), pool of {pool}", 1000 * max(pardons), "ms", 1000),
    ]


@contextlib.contextmanager
def dances(*pools: int) -> Iterator[Callable[[], list[Figure]]]:
    dice = random.Random(0)
    delays = [None] * (AGENTS // 2) + [dice.randrange(200, 600) / 1000 for _ in range(AGENTS // 2)]
    dice.shuffle(delays)
    manners = ["mute" if delay is None else f"answer {1000 * delay:.0f}" for delay in delays]
    with contextlib.ExitStack() as stack:
        towns = [
            stack.enter_context(Townwatch.running(manners, restart=AT_ONCE, dogs={"pool": n, "timeouts": [GATE] * 3}))
            for n in pools
        ]
        for town in towns:
            town.settle()
        yield lambda: [each for town, n in zip(towns, pools, strict=True) for each in _measure(delays, town, n)]
