"""Giving a pane's program its own environment and nothing else.

tmux adds the server's and the session's variables, overrides SHELL and PATH, and hands a lone argument to a shell. So
each `NAME=value` travels in a numbered variable, and a launcher unpacks those into an empty environment before it
becomes the program. No value is ever in a process's arguments.

The launcher is `env -S` where that proves to work, since it takes a millisecond. Elsewhere it is our own Python.
"""

import contextlib
import os
import shutil
import signal
import sys
from collections.abc import Mapping, Sequence

import trio

from ...messages.host import Ran, Spawn
from .. import commands
from ..protocol import HostError

ENV = "/usr/bin/env"
_SET_BY_TMUX = ("TERM", "TERM_PROGRAM", "TERM_PROGRAM_VERSION", "TMUX", "TMUX_PANE")

# Python ignores two signals, which the program would inherit. And `execvp` gives a script without "#!" to the shell.
_IN_PYTHON = f"""\
import _signal as signal, errno, os, sys
count, *argv = sys.argv[1:]
env = {{name: os.environ.get(name, "") for name in {_SET_BY_TMUX}}}
env.update(os.environ["_" + str(n)].split("=", 1) for n in range(int(count)))
for number in signal.SIGPIPE, signal.SIGXFSZ:
    signal.signal(number, signal.SIG_DFL)
try:
    os.execvpe(argv[0], argv, env)
except OSError as error:
    if error.errno == errno.ENOEXEC:
        import shutil
        os.execve("/bin/sh", ["/bin/sh", "--", shutil.which(argv[0], path=env.get("PATH")), *argv[1:]], env)
    print(argv[0] + ":", error.strerror, file=sys.stderr)
    sys.exit(127 if error.errno == errno.ENOENT else 126)
"""


class Launcher:
    def __init__(self, inherited: Mapping[str, str]) -> None:
        self._inherited = inherited
        self._env_works: bool | None = None
        self._one_trial = trio.Lock()

    async def arguments(self, spawn: Spawn) -> list[str]:
        """For `respawn-pane`."""
        if self._env_works is None:
            async with self._one_trial:
                self._env_works = await _env_works() if self._env_works is None else self._env_works
        env = self._environment(spawn)
        carriers = [word for n, (name, value) in enumerate(env.items()) for word in ("-e", f"_{n}={name}={value}")]
        launch = _through_env if self._env_works else _through_python
        # It starts sooner with no locale to load. The program gets its own from the carriers.
        return [*carriers, "-e", "LC_ALL=C", "--", *launch(len(env), spawn.argv)]

    def _environment(self, spawn: Spawn) -> dict[str, str]:
        return {
            name: value
            for name, value in spawn.env.items()
            if name not in _SET_BY_TMUX or value != self._inherited.get(name)
        } | {"PWD": os.path.abspath(spawn.cwd)}


def _through_env(count: int, argv: Sequence[str]) -> list[str]:
    unpack = ["-i", *(f"{name}=${{{name}}}" for name in _SET_BY_TMUX), *(f"${{_{n}}}" for n in range(count))]
    # `env` would take a program with "=" in its name for one more variable.
    via = [shutil.which("nice", path=os.defpath) or "nice", "-n", "0", "--"] if "=" in argv[0] else []
    return [ENV, "-S" + " ".join(unpack), *via, *argv]  # One word: uutils takes a lone -S for an empty string.


def _through_python(count: int, argv: Sequence[str]) -> list[str]:
    return [sys.executable, "-IS", "-Xutf8", "-c", _IN_PYTHON, str(count), *argv]


async def _env_works() -> bool:
    """Whether it unpacks a value exactly, drops the rest, becomes the program, and leaves SIGPIPE as it was.

    BusyBox's has no -S, and early versions of uutils' stay as the program's parent.
    """
    value, script = "a  ${b} \\c '\"\n#\udcff", 'printf %s "$PPID ${_0-}$V"; kill -PIPE $$'
    argv, env = _through_env(1, ["/bin/sh", "-c", script]), {"_0": f"V={value}", "LC_ALL": "C"}
    expected = Ran(-signal.SIGPIPE, f"{os.getpid()} {os.fsencode(value).decode(errors='replace')}", "")
    with contextlib.suppress(HostError):
        return await commands.run(argv, timeout=5, env=env, cwd="/") == expected
    return False
