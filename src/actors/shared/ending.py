"""Ending all the processes of one launch."""

import signal

import trio

from ...hosts.protocol import Machine
from ...messages.host import Process


async def terminate(
    machine: Machine, process: Process | None, run: str, *, grace: float, spare: Process | None = None
) -> bool:
    """TERM, a grace period, KILL. True once nothing of the launch is left."""
    processes, family = machine.processes, dict[Process, None]()
    for number, patience in ((signal.SIGTERM, grace), (signal.SIGKILL, 1), (signal.SIGKILL, 1), (0, 0)):
        # Those seen earlier are kept, because a parent's death hides a child that has scrubbed its environment.
        seen = (*family, *await machine.offload(lambda: processes.family(process, run)))
        family = dict.fromkeys(member for member in seen if member != spare and processes.alive(member))
        if not family or not number:
            break
        for member in family:
            processes.signal(member, number)
            processes.signal(member, signal.SIGCONT)  # a stopped process would never see the TERM
        with trio.move_on_after(patience):
            for member in family:
                await processes.wait(member)
    return not family
