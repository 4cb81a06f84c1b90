"""What a report is made from, read out of `state.db` by any process."""

import contextlib
from collections.abc import Iterable
from typing import TypeVar

import msgspec

from ..messages.health import Rounds
from ..messages.tasks import Spending
from ..messages.town import Timekeeping
from ..policy.report import History
from ..policy.timeline import TURNING_POINTS
from .journal import Journal

T = TypeVar("T")


def read_history(journal: Journal, agents: Iterable[str], since: float) -> History:
    before = (journal.last_before(since, f"agent:{name}", TURNING_POINTS) for name in agents)
    events = [*filter(None, before), *journal.events(since=since, limit=-1)]
    patrolled = _records(journal, "rounds", Rounds).get("", Rounds()).at
    offset = _records(journal, "timekeeping", Timekeeping).get("", Timekeeping()).offset
    return History(events, _records(journal, "spending", Spending), patrolled and patrolled + offset)


def _records(journal: Journal, kind: str, type: type[T]) -> dict[str, T]:
    found = {}
    for key, body in journal.db.execute("SELECT key, body FROM records WHERE kind = ?", (kind,)):
        with contextlib.suppress(msgspec.DecodeError):  # the daemon reports it
            found[key] = msgspec.json.decode(body, type=type)
    return found
