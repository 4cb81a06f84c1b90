"""`townwatch top` in a large town, on a terminal of 160 by 48."""

import contextlib
import os
import subprocess
import termios
import threading
import time
from collections.abc import Iterator
from statistics import median

import psutil

from .figures import Figure, bounded
from .lab import Townwatch, cpu, wait_for

AGENTS, RUNS, WINDOW = 200, 5, 30


@contextlib.contextmanager
def opened(town: Townwatch) -> Iterator[tuple[psutil.Process, float]]:
    """The dashboard, and the seconds that it took to draw its list."""
    (ours, its), listed = os.openpty(), threading.Event()
    termios.tcsetwinsize(its, (48, 160))

    def read() -> None:
        tail = b""
        with contextlib.suppress(OSError):
            while chunk := os.read(ours, 1 << 16):
                if f"1 of {AGENTS}".encode() in (tail := tail[-20:] + chunk):
                    listed.set()

    began, env = time.perf_counter(), town.env | {"TERM": "xterm-256color"}
    top = subprocess.Popen(["townwatch", "top"], stdin=its, stdout=its, stderr=its, env=env)
    os.close(its)
    (reader := threading.Thread(target=read)).start()
    try:
        wait_for(listed.is_set, "the dashboard to list the agents", within=30, every=0.005)
        yield psutil.Process(top.pid), time.perf_counter() - began
    finally:
        top.kill()
        top.wait()
        reader.join()
        os.close(ours)


def _shares(*groups: list[psutil.Process]) -> list[float]:
    """Of one core, in per cent."""
    before = [cpu(group) for group in groups]
    time.sleep(WINDOW)
    return [(cpu(group) - earlier) / WINDOW / 10 for group, earlier in zip(groups, before, strict=True)]


def dashboard() -> Iterator[Figure]:
    with Townwatch.running(["print"] * (AGENTS // 10) + ["idle"] * (AGENTS - AGENTS // 10)) as town:
        town.settle()
        waits, efforts = [], []
        for _ in range(RUNS):
            with opened(town) as (top, seconds):
                efforts.append(cpu([top]))
                waits.append(1000 * seconds)
        [unwatched] = _shares(town.processes())
        with opened(town) as (top, _):
            time.sleep(2)
            own, watched = _shares([top], town.processes())
    yield bounded(f"`top` opens, {AGENTS} agents", median(waits), "ms", 1000)
    yield bounded(f"CPU that `top` takes to open, {AGENTS} agents", median(efforts), "ms", 1000)
    yield bounded(f"CPU of `top`, {AGENTS} agents", own, "%", 3)
    yield Figure("CPU of the daemon and tmux meanwhile", watched, "%", "without `top`", unwatched)
