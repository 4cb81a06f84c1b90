"""What macOS does otherwise, by its headers and psutil's source."""

import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from townwatch.hosts.processes.tables import PsutilTable

WAITS = """
import os, subprocess, trio, trio.testing
from townwatch.hosts.processes import local, tables, waiting

async def main():
    waiting._BACKSTOP = 600
    processes, looks = local.LocalProcesses(tables.local_table()), []
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as child:
        process, alive = processes.identify(child.pid), processes.alive
        processes.alive = lambda process: looks.append(1) or alive(process)
        async with trio.open_nursery() as nursery:
            nursery.start_soon(processes.wait, process)
            await trio.testing.wait_all_tasks_blocked(0.15)
            print(len(looks), processes.terminal(os.ttyname(os.openpty()[1])).longest_line)
            child.stdin.close()

trio.run(main)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="imitates macOS by changing psutil's Linux module")
def test_a_death_is_awaited_without_polling_and_lines_are_shorter():
    env = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1] / "e2e/like_macos")}
    assert subprocess.check_output([sys.executable, "-c", WAITS], env=env, timeout=60).split() == [b"2", b"1000"]


def test_a_process_whose_times_are_hidden_is_there_all_the_same(monkeypatch):
    def denied(self):
        raise psutil.AccessDenied(self.pid)

    monkeypatch.setattr(psutil._psplatform.Process, "cpu_times", denied)
    assert not PsutilTable().entry(os.getpid()).ended


def test_the_kernel_is_in_nobodys_session(monkeypatch):
    us = psutil.Process()
    monkeypatch.setattr(psutil, "Process", lambda pid: us)
    assert PsutilTable().entry(0) is None


@pytest.mark.parametrize("error", [OSError(5, "sysctl"), SystemError()])
def test_arguments_that_cannot_be_read_are_empty(monkeypatch, error):
    def fail(self):
        raise error

    for name in "cmdline", "environ":
        monkeypatch.setattr(psutil.Process, name, fail)
    assert (PsutilTable().argv(os.getpid()), PsutilTable().environ(os.getpid())) == ((), {})
