"""What it takes to start exactly the program that was asked for."""

import os

from ..messages.host import Spawn
from .protocol import CannotStart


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
