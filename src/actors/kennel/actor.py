"""The queue of warrants, the pool of Dogs, and the one sweep that watches all their targets."""

import contextlib
from collections.abc import Callable, Mapping
from typing import assert_never

import trio
from msgspec.structs import replace
from trio_util import move_on_when

from ...messages.base import LONGEST_REASON
from ...messages.dance import (
    Allocate,
    CancelWarrant,
    Collect,
    Dance,
    FileWarrant,
    Finished,
    Seen,
    ToKennel,
    Warrant,
)
from ...messages.errors import NotNow, TownError, TryAgain
from ...messages.sight import Sight, Unseen
from ...messages.speech import Alert
from ...policy.timestamps import stamp
from ...runtime.supervisor import Child, Supervisor
from ...runtime.together import side_by_side
from ...store.dogs import Broken
from ..shared.addresses import OnCrash
from ..shared.secrets import Secrets
from .dog import OUTCOMES, Dog, Ground, conclude

SHORTEST_PAUSE, LONGEST_PAUSE = 0.05, 0.5
"""Between these, the pause between two sweeps is a tenth of the first gate."""
LONGEST_QUEUE = 10_000
_STILL_WRITING = 2.0


class Kennel:
    def __init__(self, ground: Ground, *, secrets: Secrets, new_id: Callable[[], str], on_crash: OnCrash) -> None:
        self._ground, self._secrets, self._new_id, self._on_crash = ground, secrets, new_id, on_crash
        self._files, self._mailbox, self._settings = ground.files, ground.kennel, ground.settings
        self._queue: dict[str, Warrant] = {}
        self._open: dict[str, dict[str, Warrant]] = {}
        """Queued and dancing warrants, by target and id."""
        self._dogs: dict[str, Dog] = {}
        """By target: one dance for each."""
        self._pack: Supervisor | None = None
        """None while the dances are parked."""
        self._last_sweeps: dict[str, Mapping[str, Sight | Unseen]] = {}
        self._any_dog = trio.Event()
        self._position = self._begun = self._finished = 0

    def recover(self) -> None:
        dances, broken = self._files.dances()
        for dance in dances:
            self._files.dequeue(dance.warrant)
            if dance.warrant.target in self._dogs:
                conclude(self._ground, replace(dance, state="failed", details="another dance has the same target"))
            else:
                self._dogs[dance.warrant.target] = Dog(self._ground, dance)
                self._open.setdefault(dance.warrant.target, {})[dance.warrant.id] = dance.warrant
        self._set_aside(broken)
        self._collect()

    async def run(self) -> None:
        self.recover()
        try:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._dance_unless_degraded)
                await self._mailbox.serve(self.handle, within=120)
        finally:
            for dog in self._dogs.values():
                dog.mailbox.close()

    async def _dance_unless_degraded(self) -> None:
        """Parking a dance is cancelling its Dog. Its file stays, and it goes on from there."""
        while True:
            await self._settings.wait_for_mode("normal")
            async with move_on_when(self._settings.wait_for_mode, "degraded"), trio.open_nursery() as nursery:
                nursery.start_soon(self._watch_targets)
                self._pack = Supervisor("kennel", self._ground.post.tracer, intensity=200, on_crash=self._on_crash)
                for dog in list(self._dogs.values()):
                    dog.mailbox.close()
                    self._unleash(dog.dance)
                self._dispatch()
                await self._pack.run()
            self._pack = None
            for dog in self._dogs.values():
                dog.mailbox.close()

    async def handle(self, message: ToKennel) -> object:
        try:
            match message:
                case FileWarrant():
                    return self._file(message)
                case CancelWarrant():
                    return self._cancel(message.id)
                case Allocate():
                    return self._allocate(message.id)
                case Collect():
                    return self._collect()
                case Finished():
                    self._release(message.target, message.dog)
                    return None
                case _:
                    assert_never(message)
        except OSError as error:
            raise TryAgain(f"deacon/dogs cannot be written ({error}); free some space") from error

    def _file(self, request: FileWarrant) -> Warrant:
        launch = self._ground.launches.running(request.agent)
        process = request.process or (launch.process if launch else None)
        for warrant in self._open.get(request.agent, {}).values():
            if warrant.process in (None, process):
                return warrant
        if (want := self._ground.launches.custody(request.agent).want) != "running":
            raise NotNow(f"{request.agent} is {want}, so there is nobody to check")
        if len(self._queue) >= LONGEST_QUEUE:
            raise NotNow(f"{LONGEST_QUEUE:,} warrants are already waiting; cancel some, or wait")
        id = self._new_id()[-8:]
        with self._ground.events.transaction():
            warrant = self._accept(
                Warrant(request.agent, id, request.reason, request.requester, "", 0, process, request.own)
            )
            self._dispatch()
        return warrant

    def _accept(self, warrant: Warrant, path: str = "") -> Warrant:
        agents = self._settings.config.agents
        if not warrant.position:
            target = warrant.target.removeprefix("agent:")
            if target not in agents:
                in_session = [name for name, agent in agents.items() if agent.session == target]
                target = in_session[0] if len(in_session) == 1 else target
            launch = self._ground.launches.running(target)
            warrant = replace(
                warrant,
                target=target if target in agents else self._secrets.tidy(target, 200),
                reason=self._secrets.tidy(warrant.reason, LONGEST_REASON, target),
                requester=self._secrets.tidy(warrant.requester, 100, target),
                filed_at=warrant.filed_at or stamp(self._ground.clock.wall()),
                position=self._position + 1,
                process=warrant.process or (launch.process if launch else None),
            )
            self._files.enqueue(warrant, instead_of=path)
            by = warrant.requester if ":" in warrant.requester else f"system:{warrant.requester}"
            self._ground.events.record(
                "warrant.filed", warrant.target, by=by, warrant=warrant.id, reason=warrant.reason
            )
        elif path != self._files.warrant_path(warrant.id):
            self._files.enqueue(warrant, instead_of=path)
        self._position = max(self._position, warrant.position)
        self._queue[warrant.id] = self._open.setdefault(warrant.target, {})[warrant.id] = warrant
        return warrant

    def _collect(self) -> int:
        warrants, broken = self._files.warrants(self._queue)
        ids, taken = {id for open in self._open.values() for id in open}, 0
        with contextlib.suppress(OSError):  # they are still there next time
            for path, warrant in warrants.items():
                if warrant.id in ids:
                    broken.append((path, f"another open warrant has the id {warrant.id}"))
                elif len(self._queue) < LONGEST_QUEUE:
                    ids.add(self._accept(warrant, path).id)
                    taken += 1
            self._files.prune()
        self._set_aside(
            [each for each in broken if self._files.age(each[0], self._ground.clock.wall()) > _STILL_WRITING]
        )
        for target, dog in list(self._dogs.items()):
            # In degraded mode a Dog that has stopped is being parked, and its dance goes on later.
            if self._pack and self._settings.mode == "normal" and not self._pack.running(dog.dance.id):
                self._release(target, dog.dance.id)
        self._dispatch()
        return taken

    def _set_aside(self, broken: Broken) -> None:
        for path, why in broken:
            with contextlib.suppress(OSError):
                aside = self._files.set_aside(path, self._ground.clock.wall())
                news = f"{path} is unusable ({why}), and was moved to {aside}"
                self._ground.events.record("file.set_aside", reason=news)
                self._ground.alerts.tell(Alert(f"broken:{path}", "medium", news))

    def _dispatch(self) -> None:
        """First in, first out, except that a warrant waits while its target is in another dance."""
        while self._pack and len(self._dogs) < self._settings.config.dogs.pool:
            warrant = next((each for each in self._queue.values() if each.target not in self._dogs), None)
            try:
                if not warrant or not self._begin(warrant):
                    return None
            except OSError:
                return self._mailbox.tell_in(self._settings.config.patrol.every, Collect())
        return None

    def _begin(self, warrant: Warrant) -> Dance:
        dance = Dance(
            f"dog-{warrant.id}", warrant, started_at=stamp(self._ground.clock.wall()), began=self._ground.clock.now()
        )
        self._files.save(dance)
        del self._queue[warrant.id]
        self._unleash(dance)
        self._ground.events.record(
            "dance.started", warrant.target, dog=dance.id, warrant=warrant.id, reason=warrant.reason
        )
        self._files.dequeue(warrant)
        return dance

    def _unleash(self, dance: Dance) -> None:
        assert self._pack
        self._dogs[dance.warrant.target] = dog = Dog(self._ground, dance)
        self._pack.start(Child(dance.id, dog.run, "transient"))
        self._begun += 1
        self._any_dog.set()

    def _release(self, target: str, id: str) -> None:
        if (dog := self._dogs.get(target)) and dog.dance.id == id:
            self._dogs.pop(target).mailbox.close()
            self._close(dog.dance.warrant)
            self._finished += 1
            if self._finished % 500 == 0:
                self._mailbox.tell(Collect())
        self._dispatch()

    def _close(self, warrant: Warrant) -> None:
        self._open[warrant.target].pop(warrant.id)
        if not self._open[warrant.target]:
            del self._open[warrant.target]

    def _allocate(self, id: str) -> str:
        self._collect()
        if dog := self._dog(id):
            return dog.dance.id
        if not (warrant := self._queue.get(id)):
            raise TownError(f"no warrant {id} is waiting; see `townwatch dog warrants`")
        first = replace(warrant, position=min(*(each.position for each in self._queue.values()), 0) - 1)
        self._files.enqueue(first)
        self._queue = {id: first} | self._queue | {id: first}
        raise NotNow(f"no dog is free for {id}, so it was moved to the front of the queue")

    def _dog(self, id: str) -> Dog | None:
        return next((dog for dog in self._dogs.values() if id in (dog.dance.id, dog.dance.warrant.id)), None)

    def _cancel(self, id: str) -> str:
        """The Dog is stopped and not asked, since it may be in the middle of a step that leads to the kill."""
        if id not in self._queue and not self._dog(id):
            self._collect()
        if dog := self._dog(id):
            if dog.dance.state == "executing":
                raise NotNow("it is too late: the warrant is being executed")
            if dog.dance.state in OUTCOMES:
                raise NotNow("it is too late: the dance is over")
            conclude(self._ground, replace(dog.dance, state="pardoned", details="the warrant was cancelled"))
            if self._pack:
                self._pack.stop(dog.dance.id)
            self._release(dog.dance.warrant.target, dog.dance.id)
        elif warrant := self._queue.get(id):
            conclude(self._ground, Dance(f"dog-{id}", warrant, "pardoned", details="the warrant was cancelled"))
            self._close(self._queue.pop(id))
        else:
            raise TownError(f"there is no open warrant or dance {id}; see `townwatch dog warrants` and `dog dances`")
        return f"cancelled {id}"

    async def _watch_targets(self) -> None:
        """One sweep for all dances. A Dog hears of its target only when that has changed."""
        ground, circumstances, places = self._ground, None, {}
        while True:
            await self._any_dog.wait()
            if not self._dogs:
                self._any_dog = trio.Event()
                continue
            await trio.sleep(min(max(self._settings.config.dogs.timeouts[0] / 10, SHORTEST_PAUSE), LONGEST_PAUSE))
            if circumstances != (circumstances := (self._begun, self._finished, ground.launches.changes)):
                places = ground.eyes.by_place(self._dogs)
                self._pass_on(dict.fromkeys(self._dogs.keys() - set().union(*places.values()), "gone"))
            await side_by_side(self._sweep, places.items())

    async def _sweep(self, place: str, targets: tuple[str, ...]) -> None:
        sights = (await self._ground.eyes.sweep(place, targets, "verdict")).of
        if sights is not self._last_sweeps.get(place) and self._pass_on(sights):
            self._last_sweeps[place] = sights

    def _pass_on(self, sights: Mapping[str, Sight | Unseen]) -> bool:
        """False if a Dog was too busy to be told."""
        told_all = True
        for target, sight in sights.items():
            if not (dog := self._dogs.get(target)) or _gist(sight) == _gist(dog.seen):
                continue
            if dog.mailbox.depth < 2:
                dog.mailbox.tell(Seen(sight))
            else:
                told_all = False
        return told_all


def _gist(sight: Sight | Unseen) -> object:
    """The part of a sight that can decide a dance."""
    return (sight.reading, sight.beat, sight.transcript, sight.commit, sight.cpu) if isinstance(sight, Sight) else sight
