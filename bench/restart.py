"""From the SIGKILL of an agent to its replacement's first instruction."""

import contextlib
import os
import random
import signal
import time
from collections.abc import Iterator
from statistics import median

from .figures import Figure, felt
from .lab import Agent, Floor, Pm2, Runit, Supervisord, Townwatch, wait_for

AGENTS, KILLS = 20, 31
AT_ONCE = {"cooldown": 0, "gap": 0}


def _kill(agent: Agent) -> float:
    starts = agent.stamps("start")
    time.sleep(random.uniform(0.02, 0.1))  # so as not to lock on to anybody's polling
    killed = time.time()
    os.kill(starts[-1].pid, signal.SIGKILL)
    time.sleep(0.05)  # we stay off the processors while the race is on
    wait_for(lambda: len(agent.stamps("start")) > len(starts), "a replacement", every=0.05)
    return 1000 * (agent.stamps("start")[len(starts)].at - killed)


def restart() -> Iterator[Figure]:
    manners = ["idle"] * AGENTS
    with contextlib.ExitStack() as stack:
        town = stack.enter_context(Townwatch.running(manners, restart=AT_ONCE))
        peers = [stack.enter_context(peer.running(manners)) for peer in (Pm2, Supervisord, Runit, Floor)]
        town.settle()
        time.sleep(3)  # the peers hold back a program that dies young
        samples: dict[str, list[float]] = {contender.name: [] for contender in (town, *peers)}
        for kill in range(KILLS):
            for contender in random.sample([town, *peers], len(samples)):
                samples[contender.name].append(_kill(contender.agents[kill % AGENTS]))
    ours = median(samples["townwatch"])
    for peer, limit in {"pm2": 1, "supervisord": 1 / 50, "runit": None, "floor": None}.items():
        beside = "pidfd + respawn-pane" if peer == "floor" else peer
        figure = Figure("SIGKILL to replacement", ours, "ms", beside, median(samples[peer]), limit)
        yield felt(figure) if peer == "pm2" else figure
