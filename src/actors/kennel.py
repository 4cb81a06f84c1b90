"""The Kennel: the queue of warrants, the pool of Dogs, and the one sweep that watches all their targets."""

import contextlib
from collections.abc import Callable
from typing import assert_never

import trio
from msgspec.structs import replace
from trio_util import move_on_when

from ..messages.base import LONGEST_REASON
from ..messages.dance import (
    Allocate,
    CancelWarrant,
    Collect,
    Dance,
    FileWarrant,
    Finished,
    Seen,
    Sweep,
    ToKennel,
    Warrant,
)
from ..messages.errors import NotNow, TownError
from ..messages.health import Sight, Unseen
from ..messages.speech import Alert
from ..policy.timestamps import stamp
from ..runtime.supervisor import Child, Supervisor
from ..store.dogs import Broken, DogFiles
from .dog import OUTCOMES, Dog, conclude
from .observer import Observer
from .world import World

SHORTEST_PAUSE, LONGEST_PAUSE = 0.05, 0.5
"""Between these, the pause between two sweeps is a tenth of the first gate."""
LONGEST_QUEUE = 10_000
_STILL_WRITING = 2.0


class Kennel:
    def __init__(self, world: World, on_crash: Callable[[str, Exception], None] = lambda name, error: None) -> None:
        self._world, self._on_crash = world, on_crash
        self._files = DogFiles(world.store.files)
        self._observer = Observer(world, "verdict")
        self._queue: dict[str, Warrant] = {}
        self._open: dict[str, dict[str, Warrant]] = {}
        """Queued and dancing warrants, by target and id."""
        self._dogs: dict[str, Dog] = {}
        """By target: one dance for each."""
        self._seen: dict[str, Sight | Unseen] = {}
        self._pack: Supervisor | None = None
        """None while the dances are parked."""
        self._position = self._finished = 0

    def recover(self) -> None:
        dances, broken = self._files.dances()
        for dance in dances:
            self._files.dequeue(dance.warrant)
            if dance.warrant.target in self._dogs:
                conclude(self._world, replace(dance, state="failed", details="another dance has the same target"))
            else:
                self._dogs[dance.warrant.target] = Dog(self._world, dance)
                self._open.setdefault(dance.warrant.target, {})[dance.warrant.id] = dance.warrant
        self._set_aside(broken)
        self._collect()

    async def run(self) -> None:
        self.recover()
        try:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._dance_unless_degraded)
                await self._world.kennel.serve(self.handle, lane=lambda m: "sweep" * isinstance(m, Sweep), within=120)
        finally:
            for dog in self._dogs.values():
                dog.mailbox.close()

    async def _dance_unless_degraded(self) -> None:
        """Parking a dance is cancelling its Dog. Its file stays, and it goes on from there."""
        world = self._world
        while True:
            await world.mode.wait_value("normal")
            async with move_on_when(world.mode.wait_value, "degraded"):
                self._pack = Supervisor("kennel", world.post.tracer, intensity=200, on_crash=self._on_crash)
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
                case Sweep():
                    return await self._sweep()
                case Finished():
                    return self._release(message.target, message.dog)
                case _:
                    assert_never(message)
        except OSError as error:
            if isinstance(message, FileWarrant) and message.own:  # the ladder files it only once
                self._world.kennel.tell_in(self._world.config.patrol.every, message)
            raise TownError(f"deacon/dogs cannot be written ({error}); free some space") from error

    def _file(self, request: FileWarrant) -> Warrant:
        world = self._world
        launch = world.running(request.agent)
        process = request.process or (launch.process if launch else None)
        for warrant in self._open.get(request.agent, {}).values():
            if warrant.process in (None, process):
                return warrant
        if (want := world.custody(request.agent).want) != "running":
            raise NotNow(f"{request.agent} is {want}, so there is nobody to check")
        if len(self._queue) >= LONGEST_QUEUE:
            raise NotNow(f"{LONGEST_QUEUE:,} warrants are already waiting; cancel some, or wait")
        id = world.machine.token()[-8:]
        warrant = self._accept(
            Warrant(request.agent, id, request.reason, request.requester, "", 0, process, request.own)
        )
        self._dispatch()
        return warrant

    def _accept(self, warrant: Warrant, path: str = "") -> Warrant:
        world, agents = self._world, self._world.config.agents
        if not warrant.position:
            target = warrant.target.removeprefix("agent:")
            if target not in agents:
                target = next((name for name, agent in agents.items() if agent.session == target), target)
            launch = world.running(target)
            warrant = replace(
                warrant,
                target=world.tidy(target, 200),
                reason=world.tidy(warrant.reason, LONGEST_REASON, target),
                requester=world.tidy(warrant.requester, 100, target),
                filed_at=warrant.filed_at or stamp(world.clock.wall()),
                position=self._position + 1,
                process=warrant.process or (launch.process if launch else None),
            )
            self._files.enqueue(warrant, instead_of=path)
            by = warrant.requester if ":" in warrant.requester else f"system:{warrant.requester}"
            world.record("warrant.filed", warrant.target, by=by, warrant=warrant.id, reason=warrant.reason)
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
            [each for each in broken if self._files.age(each[0], self._world.clock.wall()) > _STILL_WRITING]
        )
        for target, dog in list(self._dogs.items()):
            if self._pack and not self._pack.running(dog.dance.id):
                self._release(target, dog.dance.id)
        self._dispatch()
        return taken

    def _set_aside(self, broken: Broken) -> None:
        for path, why in broken:
            with contextlib.suppress(OSError):
                aside = self._files.set_aside(path, self._world.clock.wall())
                news = f"{path} is unusable ({why}), and was moved to {aside}"
                self._world.record("file.set_aside", reason=news)
                self._world.alert(Alert(f"broken:{path}", "medium", news))

    def _dispatch(self) -> None:
        """First in, first out, except that a warrant waits while its target is in another dance."""
        while self._pack and len(self._dogs) < self._world.config.dogs.pool:
            warrant = next((each for each in self._queue.values() if each.target not in self._dogs), None)
            try:
                if not warrant or not self._begin(warrant):
                    return None
            except OSError:
                return self._world.kennel.tell_in(self._world.config.patrol.every, Collect())
        return None

    def _begin(self, warrant: Warrant) -> Dance:
        world = self._world
        dance = Dance(f"dog-{warrant.id}", warrant, started_at=stamp(world.clock.wall()), began=world.clock.now())
        self._files.save(dance)
        del self._queue[warrant.id]
        self._unleash(dance)
        world.record("dance.started", warrant.target, dog=dance.id, warrant=warrant.id, reason=warrant.reason)
        self._files.dequeue(warrant)
        return dance

    def _unleash(self, dance: Dance) -> None:
        assert self._pack
        self._dogs[dance.warrant.target] = dog = Dog(self._world, dance)
        self._pack.start(Child(dance.id, dog.run, "transient"))
        self._sweep_soon()

    def _release(self, target: str, id: str) -> None:
        if (dog := self._dogs.get(target)) and dog.dance.id == id:
            self._dogs.pop(target).mailbox.close()
            self._seen.pop(target, None)
            self._close(dog.dance.warrant)
            self._finished += 1
            if self._finished % 500 == 0:
                self._world.kennel.tell(Collect())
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
            conclude(self._world, replace(dog.dance, state="pardoned", details="the warrant was cancelled"))
            if self._pack:
                self._pack.stop(dog.dance.id)
            self._release(dog.dance.warrant.target, dog.dance.id)
        elif warrant := self._queue.get(id):
            conclude(self._world, Dance(f"dog-{id}", warrant, "pardoned", details="the warrant was cancelled"))
            self._close(self._queue.pop(id))
        else:
            raise TownError(f"there is no open warrant or dance {id}; see `townwatch dog warrants` and `dog dances`")
        return f"cancelled {id}"

    def _sweep_soon(self) -> None:
        pause = self._world.config.dogs.timeouts[0] / 10
        self._world.kennel.tell_in(min(max(pause, SHORTEST_PAUSE), LONGEST_PAUSE), Sweep())

    async def _sweep(self) -> None:
        if not (self._dogs and self._pack):
            return
        if (sights := await self._observer.sweep(self._dogs)) == self._seen:
            self._seen = sights  # the very same objects compare much faster than equal ones
        else:
            for target, sight in sights.items():
                if (dog := self._dogs.get(target)) and dog.mailbox.depth < 2:
                    if _gist(sight) != _gist(self._seen.get(target)):
                        dog.mailbox.tell(Seen(sight))
                    self._seen[target] = sight
        self._sweep_soon()


def _gist(sight: Sight | Unseen | None) -> object:
    """The part of a sight that can decide a dance."""
    return (sight.reading, sight.beat, sight.transcript, sight.commit, sight.cpu) if isinstance(sight, Sight) else sight
