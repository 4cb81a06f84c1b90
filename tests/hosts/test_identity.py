"""What tells one process from another must not move with the clock, as psutil's `create_time()` does on macOS."""

import os
import subprocess

import psutil
import pytest

from townwatch.hosts.processes.local import LocalProcesses
from townwatch.hosts.processes.tables import PsutilTable
from townwatch.messages.host import Process
from townwatch.store import hook_events


@pytest.fixture
def child():
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as child:
        yield child


@pytest.mark.parametrize(
    ("stored", "same"),
    [
        ("steady-1798054195.699123", True),
        ("1798054195.699123", True),
        ("1798057795.699123", True),
        ("1798054194.699123", False),
        ("1798057795.699124", False),
        ("steady-1798057795.699123", False),
        ("5eed5eed:699123", False),
        ("", False),
    ],
)
def test_a_stored_identity_equals_the_present_one_only_if_it_could_be_that_process(stored, same):
    old, now = Process(7, stored), Process(7, "steady-1798054195.699123")
    assert (old == now, now == old, not old != now, old in {now}) == (same,) * 4  # noqa: SIM202
    assert Process(8, stored) != now


def test_a_process_keeps_its_identity_and_its_age(child, correct_clock):
    processes = LocalProcesses(PsutilTable())
    before = processes.program(processes.identify(child.pid))
    correct_clock(3600)
    after = processes.program(before.process)
    assert after.process.born == before.process.born and 0 < after.age < 180


def test_a_child_that_began_after_the_clock_was_put_back_is_still_a_child(child, monkeypatch):
    real = psutil.Process.create_time
    monkeypatch.setattr(psutil.Process, "create_time", lambda self: real(self) - 3600 * (self.pid == child.pid))
    assert child.pid in PsutilTable().tree()(os.getpid())


def test_a_conversation_keeps_its_owner(child, correct_clock, monkeypatch):
    monkeypatch.setattr(hook_events, "_PROC", "/nowhere")
    monkeypatch.setattr(os, "getppid", lambda: child.pid)
    stored_by_the_release = f"{child.pid}@{psutil.Process(child.pid).create_time():.0f}"
    assert hook_events._processes(stored_by_the_release) == (stored_by_the_release, True)
    owner, _ = hook_events._processes("")
    correct_clock(3600)
    assert hook_events._processes(owner) == (owner, True)
