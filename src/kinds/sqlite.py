"""Looking into an agent's own SQLite database."""

import contextlib
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from .files import Unreadable


@contextlib.contextmanager
def read_only(path: str) -> Iterator[sqlite3.Connection]:
    """It writes nothing, not even beside the database, and keeps no writer waiting. Raises `Unreadable`."""
    # Without a write-ahead log nobody has it open, and even a reader would create one.
    how = "readonly_shm" if os.path.exists(f"{path}-wal") else "immutable"
    try:
        connection = sqlite3.connect(f"{Path(path).as_uri()}?mode=ro&{how}=1", uri=True, timeout=0.2)
        with contextlib.closing(connection):
            yield connection
    except sqlite3.Error as error:
        raise Unreadable(f"{Path(path).name} cannot be read ({error.sqlite_errorname})") from None
