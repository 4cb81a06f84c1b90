"""What a report is made from, read out of `state.db` by any process."""

import contextlib
from collections.abc import Iterable
from typing import TypeVar

import msgspec

from ..messages.health import Rounds
from ..messages.tasks import Spending
from ..messages.town import Timekeeping
from ..policy.lives import LAUNCHES, REMOVED
from ..policy.report import History
from ..policy.timeline import TURNING_POINTS
from .journal import Journal

T = TypeVar("T")


def read_history(journal: Journal, agents: Iterable[str], since: float) -> History:
    recent, spent = journal.events(since=since, limit=-1), _records(journal, "spending", Spending)
    targets = {f"agent:{name}" for name in (*agents, *spent)}
    targets |= {event.target for event in recent if event.event_type in TURNING_POINTS}
    before = [journal.last_before(since, target, TURNING_POINTS) for target in targets]
    before += [journal.last_before(since, event.target, LAUNCHES) for event in recent if event.event_type == REMOVED]
    earlier = {event.id: event for event in before if event}
    events = [*(earlier[id] for id in sorted(earlier)), *recent]
    patrolled = _records(journal, "rounds", Rounds).get("", Rounds()).at
    offset = _records(journal, "timekeeping", Timekeeping).get("", Timekeeping()).offset
    return History(events, spent, patrolled and patrolled + offset)


def _records(journal: Journal, kind: str, type: type[T]) -> dict[str, T]:
    found = {}
    for key, body in journal.db.execute("SELECT key, body FROM records WHERE kind = ?", (kind,)):
        with contextlib.suppress(msgspec.DecodeError):  # the daemon reports it
            found[key] = msgspec.json.decode(body, type=type)
    return found
