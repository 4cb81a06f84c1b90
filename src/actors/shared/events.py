"""The event log, to which every actor adds what it has done and why."""

import logging
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager

from ...runtime.trace import Tracer, acting, log
from ...store.journal import Journal

TOWN = "town"
"""The target of events and labels that concern no one agent."""
_NO_ACTIONS = ("agent.state", "deacon.handoff", "daemon.started")


class Events:
    def __init__(self, journal: Journal, tracer: Tracer, *, dry_run: bool) -> None:
        self._journal, self._tracer, self._dry_run = journal, tracer, dry_run
        self._pretended: dict[str, tuple[str, str]] = {}
        self.tally = Counter[str]()
        """By type, since this daemon started."""
        self.on_action: Callable[[int], object] = lambda entry: None
        """Gets the trace entry of each event whose causes are worth keeping."""

    def transaction(self) -> AbstractContextManager[None]:
        """Store all records, events and messages inside at once. There must be no `await` in it."""
        return self._journal.transaction()

    def record(self, event_type: str, agent: str = "", *, by: str = "", label: str = "", **payload: object) -> None:
        """Write an event to the database, the trace and the log."""
        target, actor = f"agent:{agent}" if agent else TOWN, acting.get()[0].partition(":")[0]
        self._journal.record(event_type, by or f"system:{actor}", target, payload, label)
        self.tally[event_type] += 1
        entry = self._tracer.record("event", target, {"agent": agent, **payload}, event_type)
        if event_type not in _NO_ACTIONS:
            self.on_action(entry)
        if log.isEnabledFor(logging.INFO):
            log.info("%s %s %s", event_type, agent or "-", " ".join(f"{k}={v!r}" for k, v in payload.items()))

    def skip_if_dry_run(self, action: str, agent: str, reason: str) -> bool:
        """Whether this is a dry run, in which the action is named and not taken."""
        if self._dry_run and self._pretended.get(agent) != (action, reason):
            self._pretended[agent] = action, reason
            self.record("dry_run.would", agent, action=action, reason=reason)
        return self._dry_run
