"""The files under `deacon/dogs/`: the queue of warrants, the dances under way, and the finished ones."""

import re
from collections.abc import Collection
from typing import TypeVar

import msgspec
from msgspec.structs import replace

from ..messages.dance import Dance, Result, Warrant
from ..messages.errors import BadInput
from ..policy.timestamps import parse_stamp
from .files import Files
from .text import decode

WARRANTS, ACTIVE, COMPLETED, BROKEN = (f"deacon/dogs/{name}" for name in ("warrants", "active", "completed", "broken"))
KEEP_COMPLETED = 1000
ID = re.compile(r"\w[\w.-]{0,99}", re.ASCII)

T = TypeVar("T", Warrant, Dance, Result)
Broken = list[tuple[str, str]]
"""Paths that could not be read, each with the reason."""


def _parse(text: str, type: type[T]) -> T:
    """Other programs write warrants too, and their `null` means what a missing key does."""
    if type is not Warrant:
        return msgspec.json.decode(text, type=type)
    fields = msgspec.json.decode(text, type=dict[str, object])
    return msgspec.convert({key: value for key, value in fields.items() if value is not None}, type)


class DogFiles:
    """Writing raises `OSError`."""

    def __init__(self, files: Files) -> None:
        self._files = files
        self._queued: dict[str, Warrant] = {}

    def _read(self, directory: str, type: type[T], skip: Collection[str] = ()) -> tuple[dict[str, T], Broken]:
        records: dict[str, T] = {}
        broken: Broken = []
        for name in self._files.names(directory):
            path = f"{directory}/{name}"
            if name.lower().endswith(".json") and not name.startswith(".") and path not in skip:
                try:
                    if (data := self._files.read(path)) is not None:
                        records[path] = _parse(decode(data, name), type)
                except (OSError, BadInput, msgspec.DecodeError, RecursionError) as error:
                    broken.append((path, str(error)))
        return records, broken

    def warrants(self, known: Collection[str] = ()) -> tuple[dict[str, Warrant], Broken]:
        """The queue in order, by path, less the warrants with these ids."""
        found, broken = self._read(WARRANTS, Warrant, {self.warrant_path(id) for id in known})
        warrants: dict[str, Warrant] = {}
        for path, warrant in found.items():
            id = warrant.id.strip() or path.rpartition("/")[2][:-5].removeprefix("warrant-")
            if ID.fullmatch(id):
                warrants[path] = replace(warrant, id=id, target=warrant.target.strip())
            else:
                broken.append((path, "its id must be at most 100 letters, digits, dots, dashes and underscores"))

        def order(path: str) -> tuple[bool, int, float, str]:
            warrant = warrants[path]
            filed = parse_stamp(warrant.filed_at) or self._files.modified(path) or 0
            return not warrant.position, warrant.position, filed, path

        return {path: warrants[path] for path in sorted(warrants, key=order)}, broken

    def queued(self) -> list[Warrant]:
        """In no order, and cheap enough to ask often: a file is read only once."""
        paths = {f"{WARRANTS}/{name}" for name in self._files.names(WARRANTS)}
        self._queued = {path: warrant for path, warrant in self._queued.items() if path in paths}
        if len(paths) > len(self._queued):
            self._queued |= self._read(WARRANTS, Warrant, self._queued)[0]
        return list(self._queued.values())

    def dances(self) -> tuple[list[Dance], Broken]:
        found, broken = self._read(ACTIVE, Dance)
        strays = [path for path, dance in found.items() if path != f"{ACTIVE}/{dance.id}.json"]
        broken += [(path, "its id is not its file's name") for path in strays]
        return [dance for path, dance in found.items() if path not in strays], broken

    def results(self) -> list[Result]:
        """Oldest first."""
        found, _ = self._read(COMPLETED, Result)
        return [found[path] for path in sorted(found, key=lambda path: self._files.modified(path) or 0)]

    def warrant_path(self, id: str) -> str:
        return f"{WARRANTS}/warrant-{id}.json"

    def enqueue(self, warrant: Warrant, *, instead_of: str = "") -> None:
        self._files.write(path := self.warrant_path(warrant.id), msgspec.json.encode(warrant))
        if instead_of not in ("", path):
            self._files.remove(instead_of)

    def dequeue(self, warrant: Warrant) -> None:
        self._files.remove(self.warrant_path(warrant.id))

    def save(self, dance: Dance) -> None:
        self._files.write(f"{ACTIVE}/{dance.id}.json", msgspec.json.encode(dance))

    def complete(self, result: Result) -> None:
        self._files.write(f"{COMPLETED}/{result.dog_id}.json", msgspec.json.encode(result))
        self._files.write(f"{COMPLETED}/{result.dog_id}.done", b"")

    def retire(self, dog: str) -> None:
        self._files.remove(f"{ACTIVE}/{dog}.json")

    def age(self, path: str, wall: float) -> float:
        return abs(wall - (self._files.modified(path) or 0))

    def set_aside(self, path: str, wall: float) -> str:
        self._files.move(path, aside := f"{BROKEN}/{wall:.0f}-{path.rpartition('/')[2][-200:]}")
        return aside

    def prune(self) -> None:
        dogs = [name[:-5] for name in self._files.names(COMPLETED) if name.endswith(".json")]
        if len(dogs) > KEEP_COMPLETED:
            dogs.sort(key=lambda dog: self._files.modified(f"{COMPLETED}/{dog}.json") or 0)
            for dog in dogs[:-KEEP_COMPLETED]:
                self._files.remove(f"{COMPLETED}/{dog}.done")
                self._files.remove(f"{COMPLETED}/{dog}.json")
