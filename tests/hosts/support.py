"""Programs to put in panes, and a machine to run them on."""

import os
import secrets
import sys
from pathlib import Path

from tests.support import eventually
from townwatch.hosts.machine import open_machine
from townwatch.messages.host import Spawn

RECORDER = """
import os, sys, tty
tty.setraw(0)
log = open(sys.argv[1], "wb", 0)
os.write(1, b"\\x1b[?2004hready")
while data := os.read(0, 65536):
    log.write(data)
"""


def machine_on(socket, *, timeout=30, control=True):
    town = Path.home() / "town"
    return open_machine(socket=socket, size="100x20", timeout=timeout, town=town, control=control)


def spawn(*argv, agent="api", session=None, cwd="/", env=None):
    run = secrets.token_hex(4)
    base = {name: os.environ[name] for name in ("PATH", "TMUX_TMPDIR")} | {"TOWNWATCH_RUN": run}
    return Spawn(agent, run, session or agent, argv or ("sleep", "600"), str(cwd), base | (env or {}))


def python(code, *arguments):
    return (sys.executable, "-IS", "-c", code, *map(str, arguments))


async def shown(host, pane, text):
    """The pane's screen, once it shows this text."""

    async def screen():
        _, screen = await host.look(pane)
        return screen if text in screen.text else None

    return await eventually(screen)


async def recorder(host, log, **options):
    """A pane that has asked for bracketed paste, and writes all that it is sent to `log`."""
    pane = await host.launch(spawn(*python(RECORDER, log), **options))
    await shown(host, pane, "ready")
    return pane


async def ended(machine, pane):
    if process := machine.processes.identify(pane.pid):
        await machine.processes.wait(process)
