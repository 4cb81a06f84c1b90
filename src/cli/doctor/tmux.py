"""The doctor's checks of tmux: its version, a real start and end of a program, and the servers in use."""

import contextlib
import os
import secrets
import shlex
import tempfile
from collections.abc import Iterator
from pathlib import Path

import trio

from ...hosts import commands
from ...hosts.machine import open_machine
from ...hosts.protocol import OWN, CannotStart, Host, HostError
from ...hosts.tmux.transports import Batched, Binary, NoServer
from ...messages.config import Config
from ...messages.host import Exit, Pane, Remains, Spawn
from ...screens import plain
from ..finding import Finding

_PATIENCE = 20
_PROGRAM = ("/bin/sh", "-c", 'echo "$MARK"; read -r _; exit 7')


def version() -> Finding:
    async def ask() -> str:
        with trio.fail_after(10):
            path, *_ = await Binary(os.environ).argv("")
            return (await commands.run([path, "-V"], timeout=10, env=os.environ)).stdout.strip()

    try:
        return Finding("tmux", "ok", trio.run(ask))
    except (HostError, trio.TooSlowError) as error:
        summary, found, fix = (str(error) or "`tmux -V` does not finish").partition(": install")
        return Finding("tmux", "error", summary, f"install{fix}" if found else "install tmux again")


def trial() -> Finding:
    """All that an agent needs of a pane, on a server that nobody else knows."""
    try:
        with tempfile.TemporaryDirectory(prefix="townwatch-", dir="/tmp") as directory:  # short enough for a socket
            trio.run(_try_a_pane, Path(directory))
    except (HostError, CannotStart, OSError) as error:
        fix = "see whether `tmux -L trial new-session` works, and if it does, send us this output"
        return Finding("panes", "error", f"a program cannot be run in a pane: {error}", fix)
    return Finding("panes", "ok", "a program was started in a pane, read, typed to, and seen to end")


async def _try_a_pane(directory: Path) -> None:
    socket, mark = str(directory / "socket"), secrets.token_hex(4)
    try:
        async with open_machine(socket=socket, size="200x20", timeout=_PATIENCE, town=directory) as machine:
            host = machine.host(OWN)
            pane = await host.launch(Spawn("trial", mark, "trial", _PROGRAM, "/", {**machine.environ, "MARK": mark}))
            with trio.move_on_after(_PATIENCE):
                if await _shows(host, pane, mark) and (process := machine.processes.identify(pane.pid)):
                    await host.press(pane, "Enter")
                    await machine.processes.wait(process)
            if not (remains := await host.remains(pane)) or remains.exit != Exit(7) or mark not in remains.screen.text:
                raise HostError(_what_went_wrong(remains))
    finally:
        with trio.move_on_after(_PATIENCE, shield=True), contextlib.suppress(HostError):
            await Batched(Binary(os.environ), socket, may_start=False).ask(["kill-server"], start=False)


async def _shows(host: Host, pane: Pane, text: str) -> bool:
    while (seen := await host.look(pane)) and not seen[0].dead:
        if text in seen[1].text:
            return True
        await trio.sleep(0.02)
    return False


def _what_went_wrong(remains: Remains | None) -> str:
    if not remains:
        return "its pane vanished"
    code, killer, shown = remains.exit.code, remains.exit.signal, " ".join(plain(remains.screen.text).split())
    end = f"got signal {killer}" if killer else "did not end" if code is None else f"exited with status {code}"
    return f"it {end}, and showed {shown[:200] or 'nothing'}"


def servers(config: Config) -> Iterator[Finding]:
    """Only those that run and are in trouble."""
    theirs = (*(agent.socket for agent in config.agents.values()), *config.discover.sockets)
    for socket in dict.fromkeys(filter(None, (config.tmux.socket, *theirs))):
        where = os.path.abspath(os.path.expanduser(socket)) if "/" in socket else socket
        end = f"`tmux {'-S' if '/' in socket else '-L'} {shlex.quote(where)} kill-server`"
        try:
            if mismatch := trio.run(_examine, where, config.tmux.timeout):
                fix = f"its agents are watched, but `tmux attach` may fail; when they can all be ended, run {end}"
                yield Finding("servers", "warning", f"{socket}: {mismatch}", fix)
        except NoServer:
            pass
        except HostError as error:
            fix = "continue the server if it is stopped, or put the tmux that started it first on the PATH"
            yield Finding("servers", "error", f"{socket}: {error}", fix)


async def _examine(socket: str, timeout: float) -> str:
    binary = Binary(os.environ)
    with trio.move_on_after(timeout):
        await Batched(binary, socket, may_start=False).ask(["list-sessions"], start=False)
        return await binary.mismatch(socket)
    raise HostError(f"tmux did not answer within {timeout:g} s")
