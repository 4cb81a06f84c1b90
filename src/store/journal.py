"""Events, labels and mail: the tables that any process may read, and write."""

import sqlite3
import time
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, closing, contextmanager
from itertools import count
from pathlib import Path
from typing import Any, Protocol

import msgspec

from ..messages.errors import TownError
from ..messages.town import OVERSEER, Event, Mail
from ..policy.timestamps import stamp
from .schema import DATABASE, connect
from .town import prepare

KEEP_EVENTS = 100_000
KEEP_MAIL = 10_000
_MOST_UNWRITTEN = 20_000
_MAIL = ("id", "from", "to", "subject", "body", "timestamp", "read")


class Mailroom(Protocol):
    def send_mail(self, sender: str, to: str, subject: str, body: str) -> None: ...
    def inbox(self, to: str, *, unread: bool = True) -> list[Mail]: ...
    def unread(self, subject_start: str) -> list[Mail]: ...
    def mark_read(self, id: int) -> None: ...


class Tidings(Protocol):
    def count_unread(self) -> int: ...
    def last_event(self) -> int: ...


class Labels(Protocol):
    def label(self, target: str, label: str) -> None: ...
    def unlabel(self, target: str) -> None: ...
    def labels(self, target: str = "") -> dict[str, dict[str, str]]: ...


class Journal:
    """A write that fails is kept, and goes in with the next one that succeeds. Meanwhile `error` says why."""

    def __init__(self, db: sqlite3.Connection, wall: Callable[[], float]) -> None:
        self.db = db
        self.error: sqlite3.Error | None = None
        self.on_write: Callable[[], object] = lambda: None
        """Called after each attempt to write, whether or not it succeeded."""
        self._wall = wall
        self._unwritten: dict[Hashable, tuple[str, tuple[object, ...]]] = {}
        self._serial = count()
        self._depth = 0

    def transaction(self) -> AbstractContextManager[None]:
        """Write everything inside at once. There must be no `await` in it."""
        return self

    def __enter__(self) -> None:
        self._depth += 1

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        self.flush()

    def write(self, sql: str, *values: object, row: Hashable = None) -> None:
        """Writes keep their order. Of two unwritten changes to one `row`, only the later is kept."""
        self._unwritten.pop(row, None)
        if row or len(self._unwritten) < _MOST_UNWRITTEN:
            self._unwritten[row or next(self._serial)] = (sql, values)
        self.flush()

    def flush(self) -> None:
        if self._depth or not self._unwritten:
            return
        try:
            with self.db:
                if len(self._unwritten) > 1:  # one statement is a transaction by itself
                    self.db.execute("BEGIN IMMEDIATE")
                for sql, values in self._unwritten.values():
                    self.db.execute(sql, values)
        except sqlite3.Error as error:
            self.error = error
        else:
            self.error = None
            self._unwritten.clear()
        self.on_write()

    @property
    def behind(self) -> bool:
        return bool(self._unwritten)

    def _read(self, sql: str, *values: object) -> list[Any]:
        try:
            return self.db.execute(sql, values).fetchall()
        except sqlite3.Error as error:
            self.error = error
            return []

    def record(
        self, event_type: str, actor: str, target: str, payload: Mapping[str, object], label: str | None = None
    ) -> None:
        """Add an event and, in the same transaction, the target's `dimension:value` label."""
        with self.transaction():
            self.write(
                "INSERT INTO events (event_type, actor, target, payload, created_at) VALUES (?, ?, ?, ?, ?)",
                *(event_type, actor, target, msgspec.json.encode(payload).decode(), stamp(self._wall())),
            )
            if label:
                self.label(target, label)

    def events(
        self, *, type: str = "", target: str = "", after: int = 0, since: float = 0, limit: int = KEEP_EVENTS
    ) -> list[Event]:
        """The latest that match, oldest first. A type also matches those below it: `agent` finds `agent.started`."""
        rows = self._read(
            "SELECT * FROM events WHERE id > ?1 AND (?2 = '' OR instr(event_type || '.', ?2 || '.') = 1)"
            f" AND {'target = ?3' if target else '?3 IS NOT NULL'} AND created_at >= ?5 ORDER BY id DESC LIMIT ?4",
            *(after, type, target, limit, stamp(max(since, 0))),
        )
        return _events(reversed(rows))

    def last_before(self, moment: float, target: str, types: Collection[str]) -> Event | None:
        rows = self._read(
            "SELECT * FROM events WHERE target = ? AND created_at < ?"
            f" AND event_type IN ({', '.join('?' * len(types))}) ORDER BY id DESC LIMIT 1",
            *(target, stamp(max(moment, 0)), *types),
        )
        return next(iter(_events(rows)), None)

    def last_event(self) -> int:
        return sum(id or 0 for (id,) in self._read("SELECT max(id) FROM events"))

    def label(self, target: str, label: str) -> None:
        dimension, _, value = label.partition(":")
        self.write("REPLACE INTO labels VALUES (?, ?, ?)", target, dimension, value, row=("label", target, dimension))

    def unlabel(self, target: str) -> None:
        self.write("DELETE FROM labels WHERE target = ?", target)

    def labels(self, target: str = "") -> dict[str, dict[str, str]]:
        """Values by target and dimension."""
        found: dict[str, dict[str, str]] = {}
        for owner, dimension, value in self._read("SELECT * FROM labels WHERE ? IN ('', target) ORDER BY 1, 2", target):
            found.setdefault(owner, {})[dimension] = value
        return found

    def send_mail(self, sender: str, to: str, subject: str, body: str) -> None:
        self.write(
            "INSERT INTO mail (sender, recipient, subject, body, created_at) VALUES (?, ?, ?, ?, ?)",
            *(sender, to, subject, body, stamp(self._wall())),
        )

    def inbox(self, to: str, *, unread: bool = True) -> list[Mail]:
        return self._mail("recipient = ? AND read <= ?", to, not unread)

    def unread(self, subject_start: str) -> list[Mail]:
        return self._mail("recipient != ? AND NOT read AND subject LIKE ? || '%'", OVERSEER, subject_start)

    def count_unread(self) -> int:
        """Of the overseer's mail, which is where alerts go."""
        return sum(n for (n,) in self._read("SELECT count(*) FROM mail WHERE recipient = ? AND read = 0", OVERSEER))

    def _mail(self, where: str, *values: object) -> list[Mail]:
        rows = self._read(f"SELECT * FROM mail WHERE {where} ORDER BY id", *values)
        return [
            msgspec.convert(dict(zip(_MAIL, row, strict=True)), Mail, strict=False)
            for row in rows
            if ("read", row[0]) not in self._unwritten
        ]

    def mark_read(self, id: int) -> None:
        self.write("UPDATE mail SET read = 1 WHERE id = ?", id, row=("read", id))

    def prune(self) -> None:
        for table, keep in (("events", KEEP_EVENTS), ("mail", KEEP_MAIL)):
            self.write(f"DELETE FROM {table} WHERE id <= (SELECT max(id) FROM {table}) - ?", keep, row=table)


def _events(rows: Iterable[Any]) -> list[Event]:
    return [Event(id, kind, actor, target, msgspec.json.decode(data), at) for id, kind, actor, target, data, at in rows]


@contextmanager
def open_journal(town: Path, *, write: bool = False) -> Iterator[Journal]:
    """Events, labels and mail, with or without a daemon. Raises `TownError`."""
    if write:
        prepare(town)
    try:
        with closing(connect(town / DATABASE if write or (town / DATABASE).exists() else None)) as db:
            yield (opened := Journal(db, time.time))
            if opened.error:
                raise opened.error
    except sqlite3.Error as error:
        fix = "free some space if the disk is full; `townwatch up` sets a damaged database aside"
        raise TownError(f"cannot use {town / DATABASE}: {error}; {fix}") from error
