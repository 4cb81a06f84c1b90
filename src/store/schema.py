"""Opening `state.db`: its versions, and what happens when it is damaged."""

import contextlib
import sqlite3
from pathlib import Path

from ..messages.errors import TownError

MIGRATIONS = (
    """
    CREATE TABLE records (kind TEXT, key TEXT, body BLOB NOT NULL, PRIMARY KEY (kind, key));
    CREATE TABLE labels (target TEXT, dimension TEXT, value TEXT NOT NULL, PRIMARY KEY (target, dimension));
    CREATE TABLE events (
        id INTEGER PRIMARY KEY AUTOINCREMENT, event_type TEXT NOT NULL, actor TEXT NOT NULL, target TEXT NOT NULL,
        payload TEXT NOT NULL, created_at TEXT NOT NULL);
    CREATE INDEX events_by_target ON events (target, id);
    CREATE TABLE mail (
        id INTEGER PRIMARY KEY AUTOINCREMENT, sender TEXT NOT NULL, recipient TEXT NOT NULL, subject TEXT NOT NULL,
        body TEXT NOT NULL, created_at TEXT NOT NULL, read INTEGER NOT NULL DEFAULT 0);
    CREATE INDEX mail_by_recipient ON mail (recipient, read);
    """,
)
"""Each takes the database to the next version. A released one never changes."""

DATABASE = "daemon/state.db"


def connect(path: Path | None = None) -> sqlite3.Connection:
    """Open a database, or one in memory, at the latest version. Raises `sqlite3.Error` and `TownError`."""
    if path:
        path.touch(0o600)
    db = sqlite3.connect(path or ":memory:", isolation_level=None, timeout=2)
    try:
        db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA cache_size = -512;")
        _migrate(db)
    except (sqlite3.Error, TownError):
        db.close()
        raise
    return db


def _migrate(db: sqlite3.Connection) -> None:
    while (version := db.execute("PRAGMA user_version").fetchone()[0]) != len(MIGRATIONS):
        if version > len(MIGRATIONS):
            raise TownError(f"{DATABASE} is from a newer townwatch (version {version}); upgrade townwatch")
        try:
            db.executescript(f"BEGIN IMMEDIATE; {MIGRATIONS[version]} PRAGMA user_version = {version + 1}; COMMIT;")
        except sqlite3.OperationalError:
            db.rollback()
            if db.execute("PRAGMA user_version").fetchone()[0] == version:  # else another process got there first
                raise


def never_wait(db: sqlite3.Connection) -> sqlite3.Connection:
    """For the event loop: a write fails at once if the database is locked, and `checkpoint` does the slow part."""
    db.executescript("PRAGMA busy_timeout = 0; PRAGMA wal_autocheckpoint = 10000;")
    return db


def checkpoint(path: Path) -> None:
    """Move the write-ahead log into the database. This waits for the disk."""
    uri = f"{path.absolute().as_uri()}?mode=rw"
    with contextlib.suppress(sqlite3.Error), contextlib.closing(sqlite3.connect(uri, uri=True, timeout=0)) as db:
        db.execute("PRAGMA wal_checkpoint(PASSIVE)")


def is_damage(error: sqlite3.Error) -> bool:
    """Whether the file itself is broken, as opposed to busy, full or read-only."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def open_or_replace(path: Path, now: float) -> tuple[sqlite3.Connection, Path | None]:
    """Open a database. A damaged one is set aside, and its new name returned with an empty one."""
    try:
        db = connect(path)
        with contextlib.closing(db):
            if db.execute("PRAGMA quick_check(1)").fetchone() == ("ok",):
                return connect(path), None
    except sqlite3.Error as error:
        if not is_damage(error):
            raise TownError(f"cannot open {path}: {error}; check its permissions and the free space") from error
    aside = path.with_name(f"{path.name}.broken-{now:.0f}")
    path.replace(aside)
    for suffix in ("-wal", "-shm"):
        with contextlib.suppress(FileNotFoundError):
            Path(f"{path}{suffix}").replace(f"{aside}{suffix}")
    return connect(path), aside


def snapshot(path: Path) -> sqlite3.Connection:
    """A copy in memory, for a dry run to scribble on."""
    copy = sqlite3.connect(":memory:", isolation_level=None)
    if path.exists():
        # Without a write-ahead log there is nothing to miss, and `immutable` keeps SQLite from creating one.
        mode = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
        try:
            with contextlib.closing(sqlite3.connect(f"{path.absolute().as_uri()}?{mode}", uri=True)) as db:
                db.backup(copy)
        except sqlite3.Error as error:
            if not is_damage(error):
                raise TownError(f"cannot read {path}: {error}") from error
    _migrate(copy)
    return copy
