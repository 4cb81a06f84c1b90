"""No test may touch the real home directory or a real tmux server, or leave a process behind."""

import os
import shutil
import sys
import tempfile

import psutil
import pytest

from tests.support import Tmux, end_processes_under

INHERITED = ("TMUX", "TOWNWATCH_", "GT_", "XDG_", "CLAUDE", "CODEX_", "GEMINI_", "NOTIFY_SOCKET")
INHERITED += ("AGENT_DECK_", "TELEGRAM_", "BD_", "BEADS_")

# The tests start the command thousands of times, and without cached bytecode most of that time goes on compiling it.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False


LONG = ("tests/e2e/", "tests/bridges/", "tests/sim/test_nights.py")
"""These take two thirds of the time. Of them, only the README's own examples stay in `make test`."""


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.startswith(LONG) and "test_first_pages" not in item.nodeid:
            item.add_marker("long")


@pytest.fixture(autouse=True)
def home(monkeypatch):
    """A scratch `HOME`, beside a private `TMUX_TMPDIR` whose path is short enough for a socket."""
    scratch = os.path.realpath(tempfile.mkdtemp(prefix="tw", dir="/tmp"))
    for name in [name for name in os.environ if name.startswith(INHERITED) and not name.startswith("TOWNWATCH_TEST_")]:
        monkeypatch.delenv(name)
    os.mkdir(home := f"{scratch}/home")
    monkeypatch.setenv("HOME", home)
    monkeypatch.setenv("TMUX_TMPDIR", scratch)
    yield home
    if os.path.isdir(f"{scratch}/tmux-{os.getuid()}"):
        end_processes_under(scratch)
    shutil.rmtree(scratch, ignore_errors=True)


@pytest.fixture
def tmux(home):
    """A private tmux server. It ends with the test, as does every other process that the test started."""
    yield Tmux("test")
    end_processes_under(os.path.dirname(home))


@pytest.fixture
def correct_clock(monkeypatch):
    """A function that makes psutil add seconds to every start time, as it does on macOS after a correction."""
    real = psutil.Process.create_time
    return lambda seconds: monkeypatch.setattr(psutil.Process, "create_time", lambda self: real(self) + seconds)
