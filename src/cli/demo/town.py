"""The demo's throw-away town: a real daemon, with a home and a tmux server that nothing else uses."""

import contextlib
import os
import shutil
import signal
import site
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import psutil
import tomlkit

from ...config.read import FILE
from ...messages.errors import TownError
from ...store.town import socket_path
from . import agent as demo_agent
from .acts import Act

SOCKET = "demo"
_ENDINGS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_SETTINGS = {
    "tmux": {"socket": SOCKET, "size": "74x24"},
    "patrol": {"every": 0.5, "startup_grace": 5, "stalled_after": 5, "step": 2},
    "heartbeat": {"stale": 5},
    "courier": {"confirm": 1.5},
    "restart": {"cooldown": 0, "gap": 0},
    "dogs": {"timeouts": [3, 3, 4], "kill_grace": 1},
    "tasks": {"keep_awake": False},
    "notify": {"command": [sys.executable, "-Sc", ""]},
}


@contextlib.contextmanager
def throwaway_town(acts: Sequence[Act], *, tmux: bool, trace: Path | None = None) -> Iterator[Path]:
    """A town whose daemon listens. SIGTERM and SIGHUP raise `KeyboardInterrupt`, so that they clean up too."""
    handlers = {number: signal.signal(number, signal.default_int_handler) for number in _ENDINGS}
    short = len(tempfile.gettempdir()) < 40  # tmux's socket goes in it
    town, daemon = Path(tempfile.mkdtemp(prefix="townwatch-demo-", dir=None if short else "/tmp")).resolve(), None
    try:
        _furnish(town, acts, tmux)
        with tempfile.TemporaryFile() as errors:
            daemon = _start(town, errors.fileno(), tmux, trace)
            while not os.path.exists(socket_path(town)):
                if daemon.poll() is not None:
                    errors.seek(0)
                    said = errors.read().decode(errors="replace").strip().removeprefix("Error: ")
                    raise TownError(f"the demo's daemon did not start: {said}")
                time.sleep(0.05)
        yield town
    finally:
        for number in _ENDINGS:
            signal.signal(number, signal.SIG_IGN)
        _raze(town, daemon)
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _furnish(town: Path, acts: Sequence[Act], tmux: bool) -> None:
    play, kind = [sys.executable, "-I", "-X", "utf8", demo_agent.__file__], "scripted" if tmux else "generic"
    agents = {
        act.agent: {"command": [*play, act.part, str(act.after)], "resume": [*play, "resume", "0"], "kind": kind}
        for act in acts
    }
    for name in (act.agent for act in acts if act.task):
        (town / f".{name}").mkdir()  # hidden, or its files would show as the others' too
        agents[name]["cwd"] = f".{name}"
    (town / "profiles").mkdir()
    (town / "profiles/scripted.toml").write_text(f'extends = "{demo_agent.DRAWS_LIKE}"\n')
    (town / FILE).write_text(tomlkit.dumps(_SETTINGS | {"agents": agents}), "utf-8")


def _start(town: Path, errors: int, tmux: bool, trace: Path | None) -> subprocess.Popen[bytes]:
    theirs = ("GIT_", "GT_", "TOWNWATCH_", "XDG_", "NOTIFY_SOCKET")
    env = {name: value for name, value in os.environ.items() if not name.startswith(theirs)}
    env |= {"HOME": str(town), "TMUX_TMPDIR": str(town), "PYTHONUSERBASE": site.getuserbase()}
    env |= {} if tmux else {"GT_DEGRADED": "true"}
    command = [sys.executable, "-P", "-m", "townwatch", "run", "--detached", "--town", str(town)]
    command += ["--trace", str(trace.absolute())] if trace else []
    quiet = subprocess.DEVNULL
    return subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=errors, env=env, start_new_session=True)


def _raze(town: Path, daemon: subprocess.Popen[bytes] | None) -> None:
    if daemon:  # first, or it would bring the others back
        daemon.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            daemon.wait(5)
    deadline = time.monotonic() + 5
    # The daemon, tmux and the agents inherited this variable, and nothing else did.
    while time.monotonic() < deadline and (
        left := [each for each in psutil.process_iter() if _environment(each).get("TMUX_TMPDIR") == str(town)]
    ):
        for process in left:
            with contextlib.suppress(psutil.Error):
                process.kill()
        time.sleep(0.02)
    shutil.rmtree(town, ignore_errors=True)


def _environment(process: psutil.Process) -> dict[str, str]:
    with contextlib.suppress(psutil.Error, OSError):
        return process.environ()
    return {}


def screen(town: Path, agent: str) -> list[str]:
    """The rows of an agent's pane. Empty if it cannot be seen at the moment."""
    command = ["tmux", "-u", "-S", f"{town}/tmux-{os.getuid()}/{SOCKET}", "capture-pane", "-p", "-t", f"={agent}:"]
    with contextlib.suppress(OSError, subprocess.TimeoutExpired):
        return (
            subprocess.run(command, capture_output=True, timeout=1)
            .stdout.decode(errors="replace")
            .rstrip()
            .splitlines()
        )
    return []
