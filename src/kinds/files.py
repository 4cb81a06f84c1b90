"""Lenient reading of the files that agents write."""

import contextlib
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import msgspec

T = TypeVar("T")

ID = re.compile(r"\w[\w-]*", re.ASCII)


def first_records(path: Path, shape: type[T], limit: int = 200) -> Iterator[T]:
    """Those of the first lines of a file that have this shape."""
    if path.is_file():
        with path.open("rb") as file:
            for line in islice(file, limit):
                with contextlib.suppress(msgspec.DecodeError):
                    yield msgspec.json.decode(line, type=shape)


def read_header(path: Path, shape: type[T]) -> T | None:
    return next(first_records(path, shape, limit=1), None)


def read_document(path: Path, shape: type[T]) -> T | None:
    if path.is_file():
        with contextlib.suppress(msgspec.DecodeError):
            return msgspec.json.decode(path.read_bytes(), type=shape)
    return None


class Entry(msgspec.Struct):
    type: str
    content: Any = None
