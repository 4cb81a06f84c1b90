"""Waiting for the end of a launch. Under a shell, that may be the end of the program and not of the shell."""

from functools import partial

import trio
from trio_util import wait_any

from ...messages.custody import Launch
from ...messages.host import Exit
from ...policy import programs
from .charge import Charge

_SETTLED = 1.0
"""A younger program may be only one step of a script."""


async def wait(charge: Charge, launch: Launch) -> Exit:
    machine, root, pause = charge.means.machine, launch.process, 0.25
    processes = machine.processes
    while True:
        with trio.move_on_after(pause):  # first, because a new process has yet to become its program
            return await processes.wait(root)
        if not processes.is_shell(root):
            return await processes.wait(root)
        if await only_its_shell_lives(charge, launch):
            return Exit()
        program = await machine.offload(partial(processes.program, root))
        if program and program.process != root and program.age > _SETTLED:
            await wait_any(partial(processes.wait, root), partial(processes.wait, program.process))
            pause = 0.05
        else:
            pause = min(2 * pause, charge.config.patrol.every)


async def only_its_shell_lives(charge: Charge, launch: Launch) -> bool:
    machine, agent = charge.means.machine, charge.config.agents.get(charge.name)
    if not agent or not launch.run or programs.is_bare_shell(agent.command):
        return False
    is_shell = machine.processes.is_shell(launch.process)
    return is_shell and await machine.offload(partial(machine.processes.program, launch.process)) is None
