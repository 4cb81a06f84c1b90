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
STATUS = """
import select, subprocess, sys, trio, trio.testing
from townwatch.hosts.processes import local, tables

class Old(select.kqueue):
    def control(self, changes, *rest):
        if changes and changes[0][1] != select.KQ_NOTE_EXIT:
            raise PermissionError
        return super().control(changes, *rest)

async def main():
    processes = local.LocalProcesses(tables.local_table())
    with subprocess.Popen(["sh", "-c", f"read line; {sys.argv[1]}"], stdin=subprocess.PIPE) as child:
        process, alive, looks = processes.identify(child.pid), processes.alive, []
        processes.alive = lambda process: looks.append(1) or alive(process)
        async def end():
            await trio.testing.wait_all_tasks_blocked(0.02)
            print(len(looks))
            child.stdin.close()
        async with trio.open_nursery() as nursery:
            nursery.start_soon(end)
            exit = await processes.wait(process)
        print(exit.code, exit.signal)

if sys.argv[2] == "old":
    select.kqueue = Old
trio.run(main)
"""
imitated = pytest.mark.skipif(sys.platform != "linux", reason="imitates macOS by changing psutil's Linux module")


def printed(*arguments):
    env = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1] / "e2e/like_macos")}
    return subprocess.check_output([sys.executable, "-c", *arguments], env=env, timeout=60, text=True).split()


@imitated
def test_a_death_is_awaited_without_polling_and_lines_are_shorter():
    assert printed(WAITS) == ["2", "1000"]


@imitated
@pytest.mark.parametrize(
    ("script", "kernel", "told"),
    [("exit 3", "new", "3 None"), ("kill -9 $$", "new", "None 9"), ("exit 0", "old", "None None")],
)
def test_the_exit_status_is_asked_for_and_a_refusal_leaves_it_unknown(script, kernel, told):
    assert printed(STATUS, script, kernel) == ["2", *told.split()]


def test_a_walk_reads_every_process_once_and_passes_over_a_pid_that_was_used_again(monkeypatch):
    us, reads = psutil.Process(), []
    monkeypatch.setattr(psutil, "_ppid_map", lambda: reads.append(1) or {us.pid: us.ppid(), 1: us.pid})
    children = PsutilTable().tree()
    assert (children(us.ppid()), children(us.pid), reads) == ([us.pid], [], [1])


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
