"""Gathering a report from the database and the agents' directories. It blocks, and needs no daemon."""

import math
import os
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from ..hosts import workdir
from ..messages.control import Status
from ..messages.report import AgentReport, Changes, Report
from ..policy.report import report
from ..policy.timestamps import parse_stamp
from ..store.history import read_history
from ..store.journal import open_journal

_PATIENCE = 5.0
"""For all the directories together."""
_AT_ONCE = 8
_OF_THE_TOWN = ("daemon", "deacon", "profiles", ".runtime", "townwatch.toml")
_NOTED_WITHIN = 1.0
"""A program is already running when its start is recorded."""


class Stay(NamedTuple):
    """A time for which a directory had agents in it. They are given by their places in the report."""

    directory: str
    began: float
    ended: float
    agents: tuple[int, ...]


def gather(town: Path, status: Status, since: float) -> Report:
    with open_journal(town) as journal:
        history = read_history(journal, (agent.name for agent in status.agents), since)
    night = report(status, history, since, time.time())

    deadline, ignore = time.monotonic() + _PATIENCE, [f"{town}/{name}" for name in _OF_THE_TOWN]

    def read(stay: Stay) -> Changes:
        began = max(stay.began - _NOTED_WITHIN, since)
        found = workdir.changes(stay.directory, began, until=stay.ended, deadline=deadline, ignore=ignore)
        return replace(found, agents=tuple(night.agents[at].label for at in sorted(stay.agents)))

    stays = _stays(night.agents)
    with ThreadPoolExecutor(_AT_ONCE) as threads:
        changes = {at: found for stay, found in zip(stays, threads.map(read, stays), strict=True) for at in stay.agents}
    return replace(night, agents=tuple(replace(each, changes=changes.get(at)) for at, each in enumerate(night.agents)))


def _stays(agents: Sequence[AgentReport]) -> list[Stay]:
    """Those who were in one directory at the same time share a stay."""
    own = []
    for at, agent in enumerate(agents):
        if agent.directory and (there := [span for span in agent.timeline if span.use != "off"]):
            began, last = (parse_stamp(span.began) or 0 for span in (there[0], there[-1]))
            ended = last + there[-1].seconds if agent.left or agent.timeline[-1].use == "off" else math.inf
            own.append(Stay(os.path.realpath(agent.directory), began, ended, (at,)))
    stays: list[Stay] = []
    for stay in sorted(own):
        if stays and (was := stays[-1]).directory == stay.directory and stay.began < was.ended:
            stays[-1] = was._replace(ended=max(was.ended, stay.ended), agents=was.agents + stay.agents)
        else:
            stays.append(stay)
    return stays
