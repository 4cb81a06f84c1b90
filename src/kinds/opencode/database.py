"""OpenCode's database, which all its processes share. Each query is a short search of an index."""

import contextlib
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..files import Unreadable

BACKLOG = 5000
"""How many of a session's events the first read takes."""


class Session(NamedTuple):
    is_subagent: bool
    created: float
    last_event: int


class Database:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def session(self, id: str) -> Session | None:
        query = """SELECT parent_id IS NOT NULL, time_created / 1000.0,
                          (SELECT coalesce(max(seq), -1) FROM event WHERE aggregate_id = session.id)
                   FROM session WHERE id = ?"""
        row = self._connection.execute(query, (id,)).fetchone()
        return Session(*row) if row else None

    def events(self, session: str, after: int) -> Iterator[tuple[int, str, bytes]]:
        """Each with its number and its type."""
        query = "SELECT seq, type, CAST(data AS BLOB) FROM event WHERE aggregate_id = ? AND seq > ? ORDER BY seq"
        return self._connection.execute(query, (session, after))


@contextlib.contextmanager
def reading(path: str) -> Iterator[Database]:
    """It writes nothing, not even beside the database, and keeps no writer waiting. Raises `Unreadable`."""
    # Without a write-ahead log nobody has it open, and even a reader would create one.
    how = "readonly_shm" if os.path.exists(f"{path}-wal") else "immutable"
    try:
        connection = sqlite3.connect(f"{Path(path).as_uri()}?mode=ro&{how}=1", uri=True, timeout=0.2)
        with contextlib.closing(connection):
            yield Database(connection)
    except sqlite3.Error as error:
        raise Unreadable(f"{Path(path).name} cannot be read ({error.sqlite_errorname})") from None
