"""What it takes to start exactly the program that was asked for."""

import os
import shutil
from collections.abc import Mapping

from ..messages.host import Spawn
from .protocol import CannotStart

_ENV = "/usr/bin/env"
_SET_BY_TMUX = ("TERM", "TERM_PROGRAM", "TERM_PROGRAM_VERSION", "TMUX", "TMUX_PANE")


def check(spawn: Spawn) -> None:
    """Raise `CannotStart` for what tmux would not report: given a missing directory, it just picks another."""
    if not spawn.argv:
        raise CannotStart("the command is empty")
    if "\0" in "".join([spawn.cwd, *spawn.argv, *spawn.env, *spawn.env.values()]):
        raise CannotStart("the command, its directory or its environment contains a NUL character")
    for name in spawn.env:
        if not name or "=" in name:
            raise CannotStart(f"{name!r} cannot be the name of an environment variable")
    if not os.path.isdir(spawn.cwd):
        raise CannotStart(f"the directory {spawn.cwd} does not exist: create it, or change `cwd`")
    if not os.access(spawn.cwd, os.X_OK):
        raise CannotStart(f"the directory {spawn.cwd} cannot be entered: check its permissions")
    program = spawn.argv[0]
    directories = [""] if "/" in program else os.get_exec_path(spawn.env)
    found = False
    for directory in directories:
        if os.path.isfile(path := os.path.join(spawn.cwd, directory, program)):
            if os.access(path, os.X_OK):
                return
            found = True
    if found:
        raise CannotStart(f"the command {program} is not executable: check its permissions")
    where = "does not exist" if "/" in program else "is not on the PATH"
    raise CannotStart(f"the command {program} {where}: install it, or change `command`")


def pane_arguments(spawn: Spawn, inherited: Mapping[str, str]) -> list[str]:
    """The arguments of `respawn-pane` that give a program its own environment and nothing else.

    tmux adds the server's and the session's variables, overrides SHELL and PATH, and hands a lone argument to a shell.
    So each `NAME=value` travels in a numbered variable, and `env -S` unpacks those into an empty environment before it
    becomes the program. No value is ever in a process's arguments.
    """
    if os.path.islink(_ENV) and os.readlink(_ENV).endswith("busybox"):
        raise CannotStart(f"{_ENV} is BusyBox's, which has no -S: install coreutils")
    env = {
        name: value for name, value in spawn.env.items() if name not in _SET_BY_TMUX or value != inherited.get(name)
    } | {"PWD": os.path.abspath(spawn.cwd)}
    carriers = [word for n, (name, value) in enumerate(env.items()) for word in ("-e", f"_{n}={name}={value}")]
    unpack = ["-i", *(f"{name}=${{{name}}}" for name in _SET_BY_TMUX), *(f"${{_{n}}}" for n in range(len(env)))]
    # `env` would take a program with "=" in its name for one more variable.
    via = [shutil.which("nice", path=os.defpath) or "nice", "-n", "0", "--"] if "=" in spawn.argv[0] else []
    # `env` starts sooner with no locale to load. The program gets its own from the carriers.
    return [*carriers, "-e", "LC_ALL=C", "--", _ENV, "-S", " ".join(unpack), *via, *spawn.argv]
