"""The record of every message and lifecycle change."""

import logging
from collections import deque
from collections.abc import Callable, Collection, Iterator
from contextvars import ContextVar
from typing import Any

import msgspec
import trio

from ..messages.trace import FORMAT, PRIVATE, VERSION, Entry, Header, Kind

log = logging.getLogger("townwatch")

acting: ContextVar[tuple[str, int]] = ContextVar("acting", default=("outside", 0))
"""The actor that this task works for, and the entry that it is acting on."""

_MOST_REPEATS = 3
"""An actor's timer is caused by its last one, and so on back to its start. Only this many are part of a reason."""
_Raw = tuple[int, float, Kind, str, str, int, str, object]


class Tracer:
    """Keeps the latest entries as they are, and encodes them only when somebody reads."""

    def __init__(
        self,
        started: float,
        *,
        sink: Callable[[bytes], object] | None = None,
        private: bool = False,
        keep: int = 5000,
        after: int = 0,
    ) -> None:
        """Its ids begin `after` those of an earlier run."""
        self._started = started
        self._header = msgspec.json.encode(Header(FORMAT, VERSION, started)) + b"\n"
        self._origin = trio.current_time()
        self._recent: deque[_Raw] = deque(maxlen=keep)
        self._last = after
        self._explained: set[int] = set()
        self._private = private
        self._sink = sink
        self._write(self._header)

    def record(self, kind: Kind, receiver: str, data: object, type: str = "") -> int:
        """Add an entry from the acting actor, and return its id."""
        sender, cause = acting.get()
        self._last += 1
        if not self._private and hasattr(data, "for_trace"):
            data = data.for_trace()
        raw = (self._last, trio.current_time(), kind, sender, receiver, cause, type, data)
        self._recent.append(raw)
        if self._sink:
            self._write(self._encode(raw, 0, private=self._private))
        return self._last

    def lines(self, after: int = 0) -> Iterator[bytes]:
        """The recent entries, as a trace file."""
        yield self._header
        yield from (self._encode(raw, 0, private=self._private) for raw in self._recent if raw[0] > after)

    def explain(self, ids: Collection[int]) -> list[bytes]:
        """What led to these entries, less what an earlier call gave. Times are on the wall clock, and no text is kept.

        That is the chain of their causes, and the questions that were asked along it, with the answers.
        """
        chain, repeats = set(ids), dict[int, int]()
        for id, _, kind, sender, receiver, cause, _, _ in reversed(self._recent):
            repeat = repeats.get(id, 0) + 1 if kind == "tell" and sender == receiver else 0
            if id in chain and repeat <= _MOST_REPEATS:
                chain.add(cause)
                repeats[cause] = repeat
        found, asked = [], set[int]()
        for raw in self._recent:
            id, _, kind, _, _, cause, _, _ = raw
            if kind == "ask" and (id in chain or cause in chain):
                asked.add(id)
            if id in chain or id in asked or (kind in ("reply", "error") and cause in asked):
                found.append(raw)
        new = [self._encode(raw, self._started, private=False) for raw in found if raw[0] not in self._explained]
        self._explained = {id for id in self._explained if id >= self._recent[0][0]} | {raw[0] for raw in found}
        return new

    def _write(self, line: bytes) -> None:
        try:
            if self._sink:
                self._sink(line)
        except OSError as error:
            log.warning("the trace file ends here: %s", error)
            self._sink = None

    def _encode(self, raw: _Raw, shift: float, *, private: bool) -> bytes:
        id, at, kind, sender, receiver, cause, type, value = raw
        data = msgspec.to_builtins(value, enc_hook=str)
        if isinstance(value, msgspec.Struct):
            type = type or value.__class__.__name__
            data.pop("type", None)
        t, data = round(at - self._origin + shift, 6), data if private else _redact(data)
        return msgspec.json.encode(Entry(id, t, kind, sender, receiver, cause, type, data)) + b"\n"


def _redact(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: "…" if value and key in PRIVATE else _redact(value) for key, value in data.items()}
    return [_redact(item) for item in data] if isinstance(data, list | tuple) else data
