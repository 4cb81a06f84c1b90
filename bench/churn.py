"""Whether the daemon's memory stays flat through dances and restarts."""

import os
import signal
from collections.abc import Iterator

from townwatch.cli.link import ask
from townwatch.messages.control import GetStatus

from .dances import dance_with_all
from .figures import Figure
from .lab import Townwatch, resident, wait_for
from .restart import AT_ONCE

ROUNDS, WARM = 50, 10
MANNERS = ["mute"] * 4 + ["answer 0"] * 16 + ["ask"] * 180
"""Executed, pardoned for a reply, and pardoned at the first look. Typing takes time, so most are the last."""
_UNGUARDED = AT_ONCE | {"max": 1000, "window": 1, "quarantine": 0}


def _round(town: Townwatch) -> None:
    def pids() -> set[int | None]:
        return {agent["pid"] for agent in ask(town.town, GetStatus(fresh=False))["agents"]}

    dance_with_all(town)
    wait_for(lambda: None not in pids(), "the executed to be replaced")
    victims = pids()
    for pid in filter(None, victims):
        os.kill(pid, signal.SIGKILL)
    wait_for(lambda: pids().isdisjoint({None, *victims}), "replacements", every=0.25)


def churn() -> Iterator[Figure]:
    os.nice(19)  # this thread and all that it starts give way to the rows that are timed
    with Townwatch.running(MANNERS, restart=_UNGUARDED, dogs={"pool": 20, "timeouts": [0.1] * 3}) as town:
        town.settle()
        memory = []
        for _ in range(ROUNDS):
            _round(town)
            memory.append([resident([process]) for process in town.roots])
        danced, restarted = len(town.events("dance.started")), len(town.events("agent.started")) - len(MANNERS)
        if min(danced, restarted) < (due := ROUNDS * len(MANNERS)) or town.events("actor.crashed"):
            raise AssertionError(f"{danced} dances and {restarted} restarts of {due}, or an actor crashed")
    name, beside = f"Memory after {due:,} dances and as many restarts", f"after {WARM * len(MANNERS):,}"
    (daemon, server), (daemon_before, server_before) = memory[-1], memory[WARM - 1]
    yield Figure(name, daemon, "MiB", beside, daemon_before, 1.05)
    yield Figure("The tmux server's memory after the same", server, "MiB", beside, server_before, 1.2)
