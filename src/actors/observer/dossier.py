"""What the Observer keeps about one launch from one look to the next, whatever the purpose of the look."""

import threading

from ...kinds.records import Follower
from ...messages.host import Process
from ...messages.records import Turn


class Dossier:
    def __init__(self, process: Process, follower: Follower | None, *, one_shot: bool) -> None:
        self.process, self.one_shot, self._follower = process, one_shot, follower
        self._lock = threading.Lock()
        self._last: tuple[Turn | None, str] = None, ""
        self._disputed_since: float | None = None
        self.paths: tuple[str, ...] = ()
        """What changes when its records have news, as of the last read."""

    def read(self) -> tuple[Turn | None, str]:
        """What its records say, and the place that has been reached in them. It blocks."""
        with self._lock:
            if self._follower and (turn := self._follower.read()) != self._last[0]:
                self._last = turn, self._follower.cursor()
            self.paths = tuple(self._follower.paths()) if self._follower else ()
            return self._last

    def disputed_for(self, now: float, *, disputed: bool) -> float:
        """For how long every look has found its records and its screen in contradiction."""
        since = self._disputed_since
        self._disputed_since = since = (now if since is None else since) if disputed else None
        return 0 if since is None else now - since
