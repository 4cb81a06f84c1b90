"""Gathering a report from the database and the agents' directories. It blocks, and needs no daemon."""

import os
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from msgspec.structs import replace

from ..hosts import workdir
from ..messages.control import Status
from ..messages.report import Changes, Report
from ..policy.report import report
from ..store.history import read_history
from ..store.journal import open_journal

_PATIENCE = 5.0
"""For all the directories together."""
_AT_ONCE = 8
_OF_THE_TOWN = ("daemon", "deacon", "profiles", ".runtime", "townwatch.toml")


def gather(town: Path, status: Status, since: float) -> Report:
    with open_journal(town) as journal:
        history = read_history(journal, (agent.name for agent in status.agents), since)
    night = report(status, history, since, time.time())

    sharing = defaultdict[str, list[str]](list)
    for agent, told in zip(status.agents, night.agents, strict=True):
        if agent.cwd and any(span.use != "off" for span in told.timeline):
            sharing[os.path.realpath(agent.cwd)].append(agent.name)
    deadline, ignore = time.monotonic() + _PATIENCE, [f"{town}/{name}" for name in _OF_THE_TOWN]

    def read(directory: str) -> Changes:
        found = workdir.changes(directory, since, deadline=deadline, ignore=ignore)
        return replace(found, agents=tuple(sharing[directory]))

    with ThreadPoolExecutor(_AT_ONCE) as threads:
        changes = {name: found for found in threads.map(read, sharing) for name in found.agents}
    return replace(night, agents=tuple(replace(agent, changes=changes.get(agent.name)) for agent in night.agents))
