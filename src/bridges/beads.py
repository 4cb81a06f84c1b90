"""A mirror of the town's events and labels in beads. The event log is the outbox, and a stored cursor its head."""

import re
from collections import deque

import msgspec
from msgspec.structs import replace

from ..actors.shared.ties import Ties
from ..hosts.protocol import HostError
from ..messages.base import Record
from ..messages.config import HOUR
from ..messages.errors import BadInput
from ..messages.town import BeadClosed, Event
from ..policy.timestamps import stamp
from ..screens import mask
from .bridge import Bridge
from .program import Failed, Program, Unreadable

_LONGEST_TEXT = 2000
"""A payload travels as one argument, whose size the kernel limits."""
_CLOSED_AT_ONCE = 20
_NOT_MIRRORED = "heartbeat"
"""Every write is a commit in beads, and Gas Town keeps this label itself."""


class Bead(Record, frozen=True):
    id: str
    title: str = ""
    status: str = ""
    labels: tuple[str, ...] = ()


class _State(Record, frozen=True):
    issue_id: str


class Cursor(Record, frozen=True):
    town: str = ""
    """Tells our events from those of another town, or of a database that was replaced."""
    after: int = 0
    closes: bool = False
    """An earlier version left its beads open."""


class Doubt(Record, frozen=True):
    """A `bd create` that may or may not have happened."""

    at: float


class Mirrored(Record, frozen=True):
    bead: str
    labels: dict[str, str]


def bd(ties: Ties, directory: str, **env: str) -> Program:
    config = ties.settings.config.beads
    return Program(ties.machine, config.bin, config.timeout, directory, {"BD_JSON_ENVELOPE": "0", **env})


class Beads(Bridge):
    name = "beads"

    def __init__(self, ties: Ties) -> None:
        super().__init__(ties)
        self._config = config = ties.settings.config.beads
        self._bd = bd(ties, config.dir)
        self._cursor = ties.shelf.cell("beads-cursor", Cursor())
        self._doubts = ties.shelf.table("beads-doubt", Doubt)
        self._mirrored = ties.shelf.table("beads-labels", Mirrored)
        self._backlog = deque[Event]()
        """Kept between tries, so that an absent `bd` does not have the whole log read on every patrol."""
        self._left_open: list[str] | None = None

    async def look(self) -> None:
        store = self.ties.journal
        if self.ties.settings.dry_run:
            return
        while self._backlog or self._read_on():
            await self._mirror_event(self._backlog[0])
            self._backlog.popleft()
        labels = store.labels()
        for target in sorted(labels.keys() | self._mirrored.keys()):
            with self.attempt(target, Failed):  # a wrong id in `beads.ids` holds up no other target
                await self._mirror_labels(target, labels.get(target, {}))
        if not self._cursor.value.closes:
            await self._close_some_left_open()

    async def _close_some_left_open(self) -> None:
        """A batch at each look, so that thousands of them hold up no new event."""
        if self._left_open is None:
            mark = f" (townwatch {self._cursor.value.town}"
            listed = await self._bd.ask(list[Bead], "list", "--type=event", "--limit", "0")
            self._left_open = [bead.id for bead in listed if mark in bead.title and bead.status == "open"]
        left, self._left_open = self._left_open, None  # after a failure, they are listed afresh
        if left:
            await self._close(*left[:_CLOSED_AT_ONCE])
        self._left_open = left[_CLOSED_AT_ONCE:]
        if not self._left_open:
            self._cursor.value = replace(self._cursor.value, closes=True)

    async def is_closed(self, bead: str) -> bool:
        try:
            found = await self._bd.ask(list[Bead], "show", bead)
        except Failed as error:
            if re.search(r"no issues? found", error.output):
                raise BadInput(f"{bead!r} is neither a time nor a bead that bd knows in {self._config.dir}") from error
            raise
        if not found or not found[0].status:
            raise Unreadable(f"`bd show {bead}` printed no status")
        return found[0].status == "closed"

    async def errands(self) -> None:
        """Only a bead that is seen to be closed ends its mute. Any other answer is trouble, of which a person hears."""
        with self.attempt("mute"):
            for bead in [mute.bead for mute in self.ties.mutes.values() if mute.bead]:
                try:
                    if not self.ties.settings.dry_run and await self.is_closed(bead):
                        self.ties.daemon.tell(BeadClosed(bead))
                except BadInput as error:
                    raise HostError(f"{bead} is gone, so the patrol stays muted until `patrol unmute`") from error

    def _read_on(self) -> bool:
        store, cursor = self.ties.journal, self._cursor.value
        if not cursor.town or any(latest.id < cursor.after for latest in store.events(limit=1)):
            self._cursor.value = cursor = Cursor(self.ties.machine.token(), closes=True)
        self._backlog.extend(store.events(after=cursor.after))
        return bool(self._backlog)

    async def _mirror_event(self, event: Event) -> None:
        cursor, wanted = self._cursor.value, self._config.events
        title = f"{event.event_type} {event.target} at {event.created_at} (townwatch {cursor.town}/{event.id})"
        if not wanted or any(f"{event.event_type}.".startswith(f"{each}.") for each in wanted):
            payload = {k: mask(v)[:_LONGEST_TEXT] if isinstance(v, str) else v for k, v in event.payload.items()}
            await self._create(title, event.event_type, event.actor, event.target, payload)
        with self.ties.journal.transaction():
            self._cursor.value = replace(cursor, after=event.id)
            self._doubts.discard(title)

    async def _mirror_labels(self, target: str, labels: dict[str, str]) -> None:
        known = self._mirrored.get(target, Mirrored("", {}))
        if (chosen := self._config.ids.get(target, known.bead)) != known.bead:
            known = Mirrored(chosen, {})
        # A label that has gone must not go on saying that an agent works.
        for dimension, value in (dict.fromkeys(known.labels, "none") | labels).items():
            if dimension == _NOT_MIRRORED or known.labels.get(dimension) == value:
                continue
            if not known.bead:
                title = f"state of {target} (townwatch {self._cursor.value.town})"
                bead = await self._create(title, "townwatch.state", "system:beads", target, {})
                self._mirrored[target] = known = Mirrored(bead, {})
                self._doubts.discard(title)
            await self._bd.ask(_State, "set-state", known.bead, f"{dimension}={value}")
            self._mirrored[target] = known = replace(known, labels=known.labels | {dimension: value})

    async def _create(self, title: str, category: str, actor: str, target: str, payload: object) -> str:
        """Returns the bead's id. However a call has failed, it may have been carried out, so the next one looks."""
        if doubt := self._doubts.get(title):
            day = stamp(doubt.at - 48 * HOUR)[:10]  # early enough in whichever time zone bd reads it
            listing = ("list", "--type=event", "--all", "--limit", "0", f"--created-after={day}")
            for bead in await self._bd.ask(list[Bead], *listing):
                if bead.title == title:
                    if bead.status != "closed":
                        await self._close(bead.id)
                    return bead.id
        else:
            self._doubts[title] = Doubt(self.ties.clock.wall())
        created = await self._bd.ask(
            Bead,
            *("create", title, "--type=event", f"--event-category={category}", f"--event-actor={actor}"),
            *(f"--event-target={target}", f"--event-payload={msgspec.json.encode(payload).decode()}"),
        )
        await self._close(created.id)
        return created.id

    async def _close(self, *ids: str) -> None:
        """`bd ready` offers an open bead to agents as work, whatever its type."""
        closed = {bead.id for bead in await self._bd.ask(list[Bead], "close", *ids)}
        if left := set(ids) - closed:
            raise Unreadable(f"`bd close` did not close {min(left)}")
