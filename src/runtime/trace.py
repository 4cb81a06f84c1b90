"""The record of every message and lifecycle change."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

import msgspec
import trio

from ..messages.trace import FORMAT, PRIVATE, VERSION, Entry, Header, Kind

log = logging.getLogger("townwatch")

acting: ContextVar[tuple[str, int]] = ContextVar("acting", default=("outside", 0))
"""The actor that this task works for, and the entry that it is acting on."""

_Raw = tuple[int, float, Kind, str, str, int, str, object]


class Tracer:
    """Keeps the latest entries as they are, and encodes them only when somebody reads."""

    def __init__(
        self, started: float, *, sink: Callable[[bytes], object] | None = None, private: bool = False, keep: int = 5000
    ) -> None:
        self._header = msgspec.json.encode(Header(FORMAT, VERSION, started)) + b"\n"
        self._origin = trio.current_time()
        self._recent: deque[_Raw] = deque(maxlen=keep)
        self._last = 0
        self._private = private
        self._sink = sink
        self._write(self._header)

    def record(self, kind: Kind, receiver: str, data: object, type: str = "") -> int:
        """Add an entry from the acting actor, and return its id."""
        sender, cause = acting.get()
        self._last += 1
        raw = (self._last, trio.current_time(), kind, sender, receiver, cause, type, data)
        self._recent.append(raw)
        if self._sink:
            self._write(self._encode(raw))
        return self._last

    def lines(self, after: int = 0) -> Iterator[bytes]:
        """The recent entries, as a trace file."""
        yield self._header
        yield from (self._encode(raw) for raw in self._recent if raw[0] > after)

    def _write(self, line: bytes) -> None:
        try:
            if self._sink:
                self._sink(line)
        except OSError as error:
            log.warning("the trace file ends here: %s", error)
            self._sink = None

    def _encode(self, raw: _Raw) -> bytes:
        id, at, kind, sender, receiver, cause, type, value = raw
        data = msgspec.to_builtins(value, enc_hook=str)
        if isinstance(value, msgspec.Struct):
            type = type or value.__class__.__name__
            data.pop("type", None)
        entry = Entry(id, round(at - self._origin, 6), kind, sender, receiver, cause, type, self._redact(data))
        return msgspec.json.encode(entry) + b"\n"

    def _redact(self, data: Any) -> Any:
        if self._private:
            return data
        if isinstance(data, dict):
            return {key: "…" if value and key in PRIVATE else self._redact(value) for key, value in data.items()}
        return [self._redact(item) for item in data] if isinstance(data, list | tuple) else data
