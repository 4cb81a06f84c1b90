"""Running `townwatch` as a user would, for the tests of the demo, traces, services, metrics and the doctor."""

import contextlib
import json
import os
import subprocess
import sys
from pathlib import Path

from tests.support import wait_for
from townwatch.store.town import socket_path

TOWNWATCH = [sys.executable, "-m", "townwatch"]


def townwatch(*arguments, code=0, **env):
    done = subprocess.run([*TOWNWATCH, *map(str, arguments)], capture_output=True, text=True, env=os.environ | env)
    assert done.returncode == code, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def report(*arguments, **options):
    return json.loads(townwatch(*arguments, "--json", **options).stdout)


def configure(text, name=".townwatch"):
    (town := Path.home() / name).mkdir(0o700, exist_ok=True)
    (town / "townwatch.toml").write_text(text)
    return town


@contextlib.contextmanager
def running(*arguments, output=None, **env):
    """A command in the background, with all that it prints in the file `output`."""
    with open(output or os.devnull, "wb") as file:
        process = subprocess.Popen([*TOWNWATCH, *map(str, arguments)], stdout=file, stderr=file, env=os.environ | env)
    try:
        yield process
    finally:
        process.terminate()
        process.wait(60)


@contextlib.contextmanager
def daemon(town, **env):
    with running("run", "--town", town, **env) as process:
        wait_for(lambda: os.path.exists(socket_path(town)))
        yield process


def fake_programs(directory, monkeypatch, **scripts):
    """Shell scripts that come first on the PATH. Returns the file in which each call is noted."""
    (calls := directory / "calls").touch()
    for name, script in scripts.items():
        (directory / name).write_text(f'#!/bin/sh\necho {name} "$@" >> "{calls}"\n{script}\n')
        (directory / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{directory}:{os.environ['PATH']}")
    return calls
