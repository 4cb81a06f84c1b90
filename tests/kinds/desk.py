"""A made-up process table beside real files."""

import os
import time
from datetime import UTC, datetime
from pathlib import Path

from tests.screens.drawn import PROFILES
from townwatch.kinds.records import follow
from townwatch.kinds.subject import Running
from townwatch.messages.host import Process

RECORDED = datetime(2025, 12, 24, 8, 59, 10, tzinfo=UTC).timestamp()
"""When the programs that wrote the excerpts started."""


def excerpt(name):
    return (Path(__file__).parent / "excerpts" / name).read_text().splitlines(keepends=True)


class Desk:
    """One HOME, which is also the directory of all its agents."""

    def __init__(self, path):
        self.path, self.table, self._environs = path, {}, {}

    def start(self, kind, *argv, at=RECORDED, **env):
        """Its follower."""
        pid = len(self._environs) + 1
        self.table[pid] = Running(Process(pid, "born"), argv or (kind,), at, pid)
        self._environs[pid] = {"HOME": str(self.path), **env}
        return follow(PROFILES[kind], self.table[pid].process, str(self.path), self._environs[pid], self)

    def append(self, path, lines, ago=0.0):
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a") as file:
            file.writelines(lines)
        os.utime(path, (time.time() - ago,) * 2)

    def running(self, pid):
        return self.table.get(pid)

    def tree(self):
        return self.children

    def children(self, pid):
        return []

    def everyone(self):
        return iter(self.table.values())

    def environ(self, pid):
        return self._environs[pid]

    def cwd(self, pid):
        return str(self.path)


def fields(turn, wanted):
    return {key: getattr(turn, key) for key in wanted}
