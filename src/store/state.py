"""The records that actors keep. Only the holder of the town's lock writes them, so they are read from memory."""

import contextlib
import sqlite3
from collections.abc import Callable, Iterator, KeysView, Mapping
from pathlib import Path
from typing import Any, Generic, TypeVar

import msgspec

from ..messages.base import Record
from ..messages.custody import Custody, LoginHold, Pace, Slot
from ..messages.errors import TownError
from ..messages.health import Mute, Rounds, Watch
from ..messages.host import Process
from ..messages.outbox import Pending
from ..messages.speech import Backoff, Letter, Outgoing, Receipt, Typed
from ..messages.tasks import Pause, Spending, Task
from ..messages.town import Judgements, Roster, Rousing, Timekeeping
from .disk import DiskFiles
from .files import Files, MemoryFiles
from .journal import Journal
from .schema import DATABASE, is_damage, never_wait, open_or_replace, snapshot
from .upgrades import Upgrade, upgrade_watch

T = TypeVar("T", bound=Record)

SPARE = "daemon/state.spare.json"
"""A second copy of the records that say what must and must not run, for when the database is lost."""


_AHEAD = "ahead of the database"
"""A key in the spare copy, for as long as that has changes which could not be written to the database."""


class Table(Mapping[str, T], Generic[T]):
    def __init__(self, store: "Store", kind: str, type: type[T], upgrade: Upgrade | None = None) -> None:
        self._store, self._kind, self._type = store, kind, type
        self._rows: dict[str, T] = {}
        self.changes = 0
        self.get = self._rows.get  # type: ignore[method-assign]  # the hot path of every sweep
        store.tables[kind] = self
        for key, body in store.db.execute("SELECT key, body FROM records WHERE kind = ? ORDER BY key", (kind,)):
            try:
                self._rows[key] = msgspec.json.decode(upgrade(body) if upgrade else body, type=type)
            except msgspec.DecodeError as error:
                store.losses.append(f"the stored {kind} of {key!r} was unreadable ({error})")

    def __getitem__(self, key: str) -> T:
        return self._rows[key]

    def __iter__(self) -> Iterator[str]:
        return iter(list(self._rows))

    def keys(self) -> KeysView[str]:
        return self._rows.keys()

    def __len__(self) -> int:
        return len(self._rows)

    def __setitem__(self, key: str, record: T) -> None:
        if self._rows.get(key) != record:
            self._rows[key] = record
            self.changes += 1
            self._write(key)

    def _write(self, key: str) -> None:
        body = msgspec.json.encode(self._rows[key])
        self._store.write("REPLACE INTO records VALUES (?, ?, ?)", self._kind, key, body, row=(self._kind, key))

    def discard(self, key: str) -> None:
        if self._rows.pop(key, None) is not None:
            self.changes += 1
            self._store.write("DELETE FROM records WHERE kind = ? AND key = ?", self._kind, key, row=(self._kind, key))

    def restore(self, rows: Mapping[str, Any], *, newer: bool) -> None:
        for key in self._rows.keys() - rows.keys() if newer else ():
            self.discard(key)
        for key, row in rows.items():
            if newer or key not in self._rows:
                self[key] = msgspec.convert(row, self._type)

    def rewrite(self) -> None:
        for key in self._rows:
            self._write(key)


class Cell(Generic[T]):
    """A table with one row."""

    def __init__(self, store: "Store", kind: str, default: T) -> None:
        self._table, self._default = Table(store, kind, type(default)), default

    @property
    def value(self) -> T:
        return self._table.get("", self._default)

    @value.setter
    def value(self, record: T) -> None:
        self._table[""] = record


class Store(Journal):
    def __init__(
        self, db: sqlite3.Connection, files: Files, wall: Callable[[], float], path: Path | None = None
    ) -> None:
        super().__init__(db, wall)
        self.path = path
        self._damaged = False
        self.files = files
        self.tables: dict[str, Table[Any]] = {}
        self.losses: list[str] = []
        """What could not be read back, for the daemon to report."""

        self.custody = Table(self, "custody", Custody)
        self.pace = Cell(self, "pace", Pace())
        self.turns = Table(self, "turn", Slot)
        self.login_holds = Table(self, "login-hold", LoginHold)
        self.watches = Table(self, "watch", Watch, upgrade_watch)
        self.rounds = Cell(self, "rounds", Rounds())
        self.mutes = Table(self, "mute", Mute)
        self.letters = Table(self, "letter", Letter)
        self.typed = Table(self, "typed", Typed)
        self.receipts = Table(self, "receipt", Receipt)
        self.tasks = Table(self, "task", Task)
        self.pauses = Table(self, "pause", Pause)
        self.spent = Table(self, "spending", Spending)
        self.alerts = Table(self, "alert", Outgoing)
        self.pending = Table(self, "pending", Pending)
        self.backoffs = Table(self, "backoff", Backoff)
        self.rosters = Table(self, "roster", Roster)
        self.dismissed = Table(self, "dismissed", Process)
        self.rousings = Table(self, "rousing", Rousing)
        self.judgements = Cell(self, "judgements", Judgements())
        self.timekeeping = Cell(self, "timekeeping", Timekeeping())

        self._spare = b""
        self._restore(lost=bool(self.losses) or "" not in self.tables["timekeeping"])

    def table(self, kind: str, type: type[T]) -> Table[T]:
        """For a bridge, whose records are its own business."""
        return Table(self, kind, type)

    def cell(self, kind: str, default: T) -> Cell[T]:
        return Cell(self, kind, default)

    def keep_spare(self) -> None:
        kinds = ("custody", "pace", "login-hold", "mute", "pause")
        mark: dict[str, object] = {_AHEAD: {}} if self.behind else {}
        spare = msgspec.json.encode({kind: dict(self.tables[kind]) for kind in kinds} | mark)
        if spare != self._spare:
            with contextlib.suppress(OSError):  # the last good copy stays
                self.files.write(SPARE, spare)
                self._spare = spare

    def _restore(self, *, lost: bool) -> None:
        try:
            spare = self.files.read(SPARE) or b""
            newer = f'"{_AHEAD}":{{}}}}'.encode() in spare[-40:]
            if spare and (lost or newer):
                with self.transaction():
                    for kind, rows in msgspec.json.decode(spare, type=dict[str, dict[str, Any]]).items():
                        if kind != _AHEAD:
                            self.tables[kind].restore(rows, newer=newer)
            if spare and lost:
                self.losses.append("the database had lost its records, so they were restored from the spare copy")
            if newer:
                self.keep_spare()
        except (OSError, KeyError, msgspec.DecodeError) as error:
            if lost:
                self.losses.append(f"{SPARE} is unreadable ({error})")

    def close(self) -> None:
        """Nothing waits for the event loop any more, so what is still queued may wait a moment for a lock."""
        with contextlib.suppress(sqlite3.Error):
            self.db.execute("PRAGMA busy_timeout = 2000")
        was_behind = self.behind
        self.flush()
        if was_behind:
            self.keep_spare()
        self.db.close()

    def repair(self) -> None:
        """Retry what is unwritten. If the file was damaged under us, go on in a new one with what we remember."""
        self.flush()
        self._damaged |= bool(self.error and is_damage(self.error))
        if self._damaged and self.path:
            self.db.close()
            with contextlib.suppress(OSError, sqlite3.Error, TownError):
                self.db = never_wait(self._reopen(self.path))
                self.error, self._damaged = None, False
                with self.transaction():
                    for table in self.tables.values():
                        table.rewrite()

    def _reopen(self, path: Path) -> sqlite3.Connection:
        db, aside = open_or_replace(path, self._wall())
        self.losses.append(f"{DATABASE} was unreadable" + (f", and is kept as {aside.name}" if aside else ""))
        return db


def open_store(town: Path, wall: Callable[[], float]) -> Store:
    """For the holder of the town's lock."""
    db, aside = open_or_replace(town / DATABASE, wall())
    store = Store(db, DiskFiles(town), wall, town / DATABASE)
    never_wait(db)
    if aside:
        store.losses.insert(0, f"{DATABASE} was unreadable, and is kept as {aside.name}")
    return store


def copy_store(town: Path, wall: Callable[[], float]) -> Store:
    """A copy whose changes go nowhere."""
    return Store(snapshot(town / DATABASE), MemoryFiles(wall, DiskFiles(town)), wall)
