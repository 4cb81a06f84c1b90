"""OpenCode's database, which all its processes share. Each query is a short search of an index."""

import contextlib
import sqlite3
from collections.abc import Iterator
from typing import NamedTuple

from ..sqlite import read_only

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
    """Raises `Unreadable`."""
    with read_only(path) as connection:
        yield Database(connection)
