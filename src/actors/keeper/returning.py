"""Bringing an agent that a person started back to where it was: its pane, its directory and its environment.

Under a shell, that shell starts it again, so the person keeps their shell. What is typed is only the path of a private
script, because an environment holds keys.
"""

import contextlib
import os
import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from urllib.parse import quote

import trio

from ...hosts.protocol import CannotStart, HostError
from ...messages.custody import Launch
from ...messages.host import Pane, Process, ProcessInfo, Screen, Spawn
from ...policy import programs
from ...policy.resume import CHOSEN
from ...screens import guess_kind, secrets_in
from ...screens.shell_prompt import alone_at_prompt, empty_prompt, in_its_box, left_its_box, needs_redraw, shows_ctrl_l
from .charge import Charge

_ENVIRONMENT, _SCRIPT = "daemon/adopted/{}.env", "daemon/adopted/{}.sh"
_VARIABLE = re.compile(r"[A-Za-z_]\w*", re.ASCII)
_READ_ONLY = ("SHELLOPTS", "BASHOPTS", "UID", "EUID", "PPID")
_NO_PROMPT = "the shell in its pane ({}) does not show an empty prompt; press Ctrl-C there, or start the agent yourself"
_GLANCE, _REDRAW_WITHIN, _ECHO_WITHIN = 0.02, 0.5, 2.0


def _path(template: str, charge: Charge) -> str:
    return template.format(quote(charge.name, safe="")[-200:])


def applies(charge: Charge) -> bool:
    agent = charge.config.agents.get(charge.name)
    return bool(agent and agent.socket and not charge.steward.name and not charge.means.settings.dry_run)


async def prepare(charge: Charge, launch: Launch, *, keep_pane: bool) -> None:
    """While it lives, save what would go with it."""
    means = charge.means
    environment = {} if launch.run else means.machine.processes.environ_of(launch.process)
    with contextlib.suppress(OSError):  # it then comes back with its shell's environment
        means.files.remove(_path(_SCRIPT, charge))
        if environment:
            entries = (os.fsencode(f"{name}={value}") for name, value in environment.items())
            means.files.write(_path(_ENVIRONMENT, charge), b"\0".join(entries))
    if keep_pane and not launch.at_prompt:
        await means.machine.host(launch.place).hold(launch.pane, True)


def discard_environment(charge: Charge) -> None:
    with contextlib.suppress(OSError):
        for template in (_ENVIRONMENT, _SCRIPT):
            charge.means.files.remove(_path(template, charge))


async def release_pane(charge: Charge, launch: Launch) -> None:
    means = charge.means
    if launch.place and not launch.at_prompt and means.settings.reachable(launch.place) and not means.settings.dry_run:
        with contextlib.suppress(HostError):
            await means.machine.host(launch.place).hold(launch.pane, False)


def environment(charge: Charge) -> dict[str, str]:
    """The one that it had. Empty if that was not saved."""
    with contextlib.suppress(OSError):
        if saved := charge.means.files.read(_path(_ENVIRONMENT, charge)):
            return dict(entry.partition("=")[::2] for entry in os.fsdecode(saved).split("\0"))
    return {}


async def end_orphans(charge: Charge, pane: Pane, died_at: float) -> None:
    """If only its launcher died, the agent itself is still there, and would share its conversation with the next."""
    machine, profiles, kind = charge.means.machine, charge.means.settings.profiles, charge.agent.kind
    dead_for = charge.means.clock.now() - died_at
    for orphan in await machine.offload(partial(machine.processes.orphans, pane.pid)):
        if kind != "generic" and orphan.age > dead_for and guess_kind(profiles, orphan.argv) == kind:
            await charge.terminate(orphan.process, "")


def secrets(charge: Charge) -> tuple[str, ...]:
    """With those of an environment that has gone with its process."""
    return (*charge.means.secrets.of(charge.name), *secrets_in(environment(charge) if charge.agent.socket else {}))


async def obstacle(charge: Charge, pane: Pane) -> str:
    """Why its pane's shell must not be typed to now. Empty if it may be."""
    host = charge.means.machine.host(charge.agent.socket)
    if pane.in_mode:
        await host.leave_copy_mode(pane)
    if not (seen := await host.look(pane)) or await _program(charge, pane):
        return f"its pane ({pane.id}) runs something else"
    if seen[0].in_mode:
        return f"its pane ({pane.id}) is in copy mode, or is synchronised with others"
    screen = await _redrawn(charge, *seen)
    return "" if empty_prompt(screen) and not in_its_box(charge.profile, screen) else _NO_PROMPT.format(pane.id)


async def _redrawn(charge: Charge, pane: Pane, screen: Screen) -> Screen:
    """An agent that outlives its launcher draws over the prompt, and takes the cursor back to its own input box.

    At Ctrl-L a line editor draws its prompt and its line again, and changes neither. It is pressed once for each death.
    """
    means, died_at = charge.means, charge.custody.since
    untouched = pane.touched < died_at + means.clock.offset
    if charge.redrawn_for == died_at or not needs_redraw(charge.profile, screen, untouched=untouched):
        return screen
    if not means.machine.processes.terminal(pane.tty).edits_lines:
        return screen
    charge.redrawn_for, host = died_at, means.machine.host(charge.agent.socket)
    if not await host.press(pane, "C-l"):
        return screen
    means.events.record("agent.redrawn", charge.name, reason="what the agent drew had hidden the prompt")

    def has_answered(now: Screen) -> bool:
        return shows_ctrl_l(now) or bool(now.text.strip() and not left_its_box(charge.profile, now))

    after = await _screen_when(charge, pane, has_answered, within=_ECHO_WITHIN)
    if after and shows_ctrl_l(after):  # bash in Vi mode takes it as text
        await host.press(pane, "BSpace")
        after = await _screen_when(charge, pane, lambda now: not shows_ctrl_l(now), within=_ECHO_WITHIN)
    return after or screen


async def start_in_shell(charge: Charge, pane: Pane, spawn: Spawn) -> Process | None:
    """The new process, unless it ended before it was seen. Raises `CannotStart` if Enter was not pressed."""
    means, agent, saved = charge.means, charge.agent, environment(charge)
    path, chosen = _path(_SCRIPT, charge), {CHOSEN: spawn.env[CHOSEN]} if CHOSEN in spawn.env else {}
    line = " " + "/usr/bin/env -i " * bool(saved) + shlex.join(["/bin/sh", f"{means.settings.town}/{path}"])
    if not means.machine.modified(agent.cwd):
        raise CannotStart(f"the directory {agent.cwd} does not exist")
    try:
        means.files.write(path, _script(spawn.argv, agent.cwd, saved | agent.env | chosen))
    except OSError as error:
        raise CannotStart(f"{path} cannot be written: {error.strerror}") from error

    try:
        await _enter(charge, pane, line)
    except CannotStart:
        means.files.remove(path)
        raise
    return await _job(charge, pane, path)


async def _job(charge: Charge, pane: Pane, script: str) -> Process | None:
    """Wait until the script has become the agent, or has ended."""
    processes, job = charge.means.machine.processes, None
    with trio.move_on_after(charge.config.tmux.timeout):
        while not job or processes.alive(job):
            if program := await _program(charge, pane):
                job = program.process
                launcher = (
                    not program.argv or program.argv[-1].endswith(script) or programs.is_bare_shell(program.argv[:1])
                )
                if not launcher:
                    break
            await trio.sleep(_GLANCE)
    return job


async def _enter(charge: Charge, pane: Pane, line: str) -> None:
    host, patience = charge.means.machine.host(charge.agent.socket), charge.config.courier.confirm
    prompt = await _fresh_prompt(charge, pane)
    await host.paste(pane, line)
    if not await _screen_when(charge, pane, lambda now: now.cursor != prompt.cursor, within=_ECHO_WITHIN):
        # The agent has left the echo off, and the shell has taken that for the person's wish.
        await _fresh_prompt(charge, pane)
        await host.paste(pane, " stty sane")
        await host.press(pane, "Enter")
        await trio.sleep(_REDRAW_WITHIN)
        await _fresh_prompt(charge, pane)
        await host.paste(pane, line)
    shown = await _screen_when(charge, pane, lambda now: alone_at_prompt(now, line), within=patience)
    if not shown or await _program(charge, pane) or not await host.press(pane, "Enter"):
        raise CannotStart(f"the shell in its pane ({pane.id}) did not show the command alone, so it was not entered")


async def _fresh_prompt(charge: Charge, pane: Pane) -> Screen:
    """The prompt looks empty. Ctrl-C makes sure, so that nothing of the person's can ever be run by our Enter."""
    machine, patience = charge.means.machine, charge.config.courier.confirm
    if (before := await _screen_when(charge, pane, empty_prompt, within=patience)) and not await _program(charge, pane):
        machine.processes.reset_terminal(pane.tty)
        pressed = await machine.host(charge.agent.socket).press(pane, "C-c")
        await _screen_when(charge, pane, lambda now: now.cursor != before.cursor, within=_REDRAW_WITHIN)
        if pressed and (prompt := await _screen_when(charge, pane, empty_prompt, within=patience)):
            return prompt
    raise CannotStart(_NO_PROMPT.format(pane.id))


def _script(argv: Sequence[str], cwd: str, env: Mapping[str, str]) -> bytes:
    """`export` is built in, so no value is in any process's arguments."""
    names = (name for name in env if _VARIABLE.fullmatch(name) and name not in _READ_ONLY)
    exports = [f"export {name}={shlex.quote(env[name])}" for name in names]
    clear = r"printf '\033[H\033[2J'"  # or what its predecessor drew would be read as its own
    return os.fsencode("\n".join([*exports, clear, f"cd {shlex.quote(cwd)} && exec {shlex.join(argv)}\n"]))


async def _program(charge: Charge, pane: Pane) -> ProcessInfo | None:
    machine = charge.means.machine
    root = machine.processes.identify(pane.pid)
    return await machine.offload(partial(machine.processes.program, root)) if root else None


async def _screen_when(charge: Charge, pane: Pane, holds: Callable[[Screen], bool], *, within: float) -> Screen | None:
    host, pause = charge.means.machine.host(charge.agent.socket), _GLANCE
    with trio.move_on_after(within):
        while seen := await host.look(pane):
            if holds(seen[1]):
                return seen[1]
            await trio.sleep(pause := min(2 * pause, 0.3))
    return None
