"""What tests of real processes share."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
import trio

POLL = 0.02


def wait_for(condition, timeout=30):
    """Poll until `condition()` is true, and return its value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout} s: {condition}"
        time.sleep(POLL)
    return value


async def eventually(condition, timeout=30):
    """`wait_for` that lets other tasks run. The condition may be async."""
    with trio.fail_after(timeout):
        while True:
            value = condition()
            if value := await value if hasattr(value, "__await__") else value:
                return value
            await trio.sleep(POLL)


class Tmux:
    """A private tmux server, which its first `new-session` starts. `tmux("list-panes", "-a")` returns the output."""

    def __init__(self, socket):
        self.socket = socket
        self._argv = ["tmux", "-u", "-f", os.devnull, "-S" if "/" in socket else "-L", socket]

    def __call__(self, *args, check=True, env=None):
        done = subprocess.run([*self._argv, *args], capture_output=True, text=True, timeout=30, env=env)
        assert done.returncode == 0 or not check, f"tmux {args}: {done.stderr}"
        return done.stdout.rstrip("\n")

    @property
    def pid(self):
        return int(self("display-message", "-p", "#{pid}"))

    def sessions(self):
        """Their names, without the one that holds the watchdog's client. Empty without a server."""
        names = self("list-sessions", "-F", "#{session_name}", check=False).splitlines()
        return sorted(name for name in names if not name.startswith("_townwatch-"))

    def screen(self, target):
        return self("capture-pane", "-p", "-t", target)


def end_processes_under(tmux_tmpdir):
    """Kill what one test started: those processes, and only those, inherited its private `TMUX_TMPDIR`."""
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            if process.pid != os.getpid() and process.environ().get("TMUX_TMPDIR") == tmux_tmpdir:
                process.send_signal(signal.SIGKILL)


def released(directory):
    """Unpacks the first release there, and returns the environment in which `townwatch` is that one."""
    archive = subprocess.run(["git", "archive", "a006072:src"], cwd=Path(__file__).parents[1], capture_output=True)
    if archive.returncode:
        pytest.skip("this copy has no history")
    (directory / "townwatch").mkdir()
    subprocess.run(["tar", "-x", "-C", directory / "townwatch"], input=archive.stdout, check=True)
    env = {"PYTHONPATH": os.pathsep.join(filter(None, [str(directory), os.environ.get("PYTHONPATH")]))}
    subprocess.run([sys.executable, "-Pc", "import townwatch.actors.world"], env=os.environ | env, check=True)
    return env
