"""What it costs to watch agents, at default settings."""

import contextlib
import time
from collections.abc import Callable, Iterator

from .figures import Figure, bounded, felt
from .lab import Discovering, Floor, Pm2, Supervisord, Townwatch, cpu, cpu_of_children, resident

FEW, MANY, OTHER_PANES = 10, 200, 500
SETTLE, WINDOW = 40, 180
"""Seconds. The window is one whole tick of the daemon."""


@contextlib.contextmanager
def idle() -> Iterator[Callable[[], list[Figure]]]:
    with contextlib.ExitStack() as stack:
        running = {
            (kind, count): stack.enter_context(kind.running(["claude"] * count))
            for count in (FEW, MANY)
            for kind in (Townwatch, Pm2, Supervisord)
        }

        def measure() -> list[Figure]:
            time.sleep(SETTLE)
            processes = {key: contender.processes() for key, contender in running.items()}
            before = {key: cpu(own) for key, own in processes.items()}
            time.sleep(WINDOW)
            used = {key: (cpu(own) - before[key]) * 60 / WINDOW for key, own in processes.items()}
            for count in FEW, MANY:
                running[Townwatch, count].expect("idle")
            everything, servers = processes[Townwatch, MANY], running[Townwatch, MANY].detached()
            ours, pm2 = resident(everything), resident(processes[Pm2, MANY])
            return [
                *(
                    Figure(
                        f"Idle CPU with tmux's, {count} agents",
                        *(used[Townwatch, count], "ms/min", running[peer, count].name, used[peer, count]),
                        limit={FEW: 0.8, MANY: 0.5}[count] if peer is Pm2 else None,
                        table="felt" if (peer, count) == (Pm2, FEW) else "rest",
                    )
                    for count in (FEW, MANY)
                    for peer in (Pm2, Supervisord)
                ),
                Figure(f"Memory, {MANY} agents", ours - resident(servers), "MiB", "pm2", pm2, 1),
                Figure(f"Memory with the tmux server's, {MANY} agents", ours, "MiB", "pm2", pm2),
            ]

        yield measure


@contextlib.contextmanager
def streaming() -> Iterator[Callable[[], list[Figure]]]:
    manners = ["stream 2000"] * FEW
    with Townwatch.running(manners) as town, Floor.running(manners) as bare:

        def measure() -> list[Figure]:
            time.sleep(SETTLE)
            groups = town.processes(), bare.detached()
            before = [cpu(each) for each in groups]
            time.sleep(WINDOW)
            whole, alone = ((cpu(each) - at) / (10 * WINDOW) for each, at in zip(groups, before, strict=True))
            town.expect("working")
            name = f"CPU with tmux's, {FEW} agents that stream"
            return [
                felt(bounded(name, whole, "%", 1)),
                felt(bounded("The same, less what tmux takes by itself", whole - alone, "%", 1)),
            ]

        yield measure


@contextlib.contextmanager
def discover() -> Iterator[Callable[[], list[Figure]]]:
    with Discovering.running(["idle"] * FEW, other_panes=OTHER_PANES) as ours, Pm2.running(["idle"] * MANY) as pm2:

        def measure() -> list[Figure]:
            time.sleep(SETTLE)
            if (found := len(ours.events("agent.adopted"))) != FEW:
                raise RuntimeError(f"{found} of {FEW} agents were found")
            own, theirs = ours.processes(), pm2.processes()

            def spent() -> tuple[float, float]:
                return cpu(own) + cpu_of_children(own[0]), cpu(theirs)

            before = spent()
            time.sleep(WINDOW)
            used = [(after - earlier) * 60 / WINDOW for earlier, after in zip(before, spent(), strict=True)]
            name = f"Idle CPU with tmux's, {FEW} agents among {OTHER_PANES} panes"
            return [Figure(name, used[0], "ms/min", f"pm2 with {MANY}", used[1], 1)]

        yield measure
