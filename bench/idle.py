"""What it costs to watch agents that do nothing, at default settings."""

import contextlib
import time
from collections.abc import Callable, Iterator

from .figures import Figure
from .lab import Pm2, Supervisord, Townwatch, cpu, resident

FEW, MANY = 10, 200
SETTLE, WINDOW = 40, 180
"""Seconds. The window is one whole tick of the daemon."""


@contextlib.contextmanager
def idle() -> Iterator[Callable[[], list[Figure]]]:
    with contextlib.ExitStack() as stack:
        running = {
            (kind, count): stack.enter_context(kind.running(["idle"] * count))
            for count in (FEW, MANY)
            for kind in (Townwatch, Pm2, Supervisord)
        }

        def measure() -> list[Figure]:
            time.sleep(SETTLE)
            processes = {key: contender.processes() for key, contender in running.items()}
            before = {key: cpu(own) for key, own in processes.items()}
            time.sleep(WINDOW)
            used = {key: (cpu(own) - before[key]) * 60 / WINDOW for key, own in processes.items()}
            everything, servers = processes[Townwatch, MANY], running[Townwatch, MANY].detached()
            ours, pm2 = resident(everything), resident(processes[Pm2, MANY])
            return [
                *(
                    Figure(
                        f"Idle CPU with tmux's, {count} agents",
                        *(used[Townwatch, count], "ms/min", running[peer, count].name, used[peer, count]),
                        limit=1 if count == MANY else None,
                    )
                    for count in (FEW, MANY)
                    for peer in (Pm2, Supervisord)
                ),
                Figure(f"Memory, {MANY} agents", ours - resident(servers), "MiB", "pm2", pm2, 1),
                Figure(f"Memory with the tmux server's, {MANY} agents", ours, "MiB", "pm2", pm2),
            ]

        yield measure
