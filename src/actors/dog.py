"""A Dog: one shutdown dance. Each state is saved before it is acted on, so a successor can take up any of them."""

from typing import Any, assert_never

import trio
from msgspec.structs import replace

from ..messages.custody import Kill
from ..messages.dance import Dance, Finished, Outcome, Result, Seen, Step, ToDog
from ..messages.health import Sight, Unseen
from ..messages.speech import Alert, Interrupt, Type
from ..policy import dance as rules
from ..policy.dance import Found
from ..policy.progress import progress
from ..policy.timestamps import stamp
from ..runtime.mailbox import Mailbox, NoAnswer
from ..store.dogs import DogFiles
from .observer import Observer
from .world import World

MOST_LIVES = 5
OUTCOMES: dict[str, Outcome] = {"pardoned": "pardoned", "complete": "executed", "failed": "failed"}


def conclude(world: World, dance: Dance) -> None:
    """Write the result of a dance that has ended. Safe to repeat. Raises `OSError`."""
    files, warrant, outcome = DogFiles(world.store.files), dance.warrant, OUTCOMES[dance.state]
    duration = round(max(world.clock.now() - dance.began, 0), 3) if dance.began else 0
    files.complete(Result(dance.id, warrant, outcome, duration, dance.details))
    files.dequeue(warrant)
    files.retire(dance.id)
    with world.store.transaction():
        world.record(f"dance.{outcome}", warrant.target, dog=dance.id, warrant=warrant.id, reason=dance.details)
        if outcome == "executed" or (outcome == "failed" and world.running(warrant.target)):
            news = "was killed" if outcome == "executed" else "could not be checked"
            message = f"{warrant.target} {news}: {dance.details} (warrant: {warrant.reason})"
            world.alert(Alert(f"dance:{dance.id}", "high", message, warrant.target, unique=True))


class Dog:
    def __init__(self, world: World, dance: Dance) -> None:
        self._world, self.dance = world, dance
        self._observer = Observer(world, "verdict")
        self._lives = 0
        self.mailbox = Mailbox[ToDog](dance.id, world.post, 8)

    async def run(self) -> None:
        self._lives += 1
        self.mailbox.tell_in(0, Step())
        await self.mailbox.serve(self.handle, within=3 * self._patience())

    def _patience(self) -> float:
        config = self._world.config
        return 30 + config.dogs.kill_grace + 3 * (config.courier.confirm + config.tmux.timeout)

    async def handle(self, message: ToDog) -> None:
        try:
            match message:
                case Seen():
                    # The sweep's picture may be from the middle of our own typing, so it only prompts a look.
                    if self._examine(message.sight).finding in ("spared", "gone"):
                        await self._step()
                case Step():
                    await self._step()
                case _:
                    assert_never(message)
        except (OSError, NoAnswer):
            # A dance that cannot be recorded does not go on.
            self.mailbox.tell_in(self._world.config.patrol.every, Step())

    def _save(self, **changes: Any) -> None:
        DogFiles(self._world.store.files).save(dance := replace(self.dance, **changes))
        self.dance = dance

    async def _step(self) -> None:
        world = self._world
        if self._lives > MOST_LIVES and self.dance.state not in OUTCOMES:
            self._save(state="failed", details="its Dog kept crashing; see daemon/daemon.log")
        if self.dance.state not in OUTCOMES:
            looked_at = world.clock.now()
            sight = await self._observer.look(self.dance.warrant.target)
            await trio.lowlevel.checkpoint_if_cancelled()  # its warrant may have been cancelled in this instant
            if not self.dance.warrant.process and isinstance(sight, Sight):
                self._save(warrant=replace(self.dance.warrant, process=sight.process))
            found = self._examine(sight)
            while self.dance.state not in OUTCOMES:
                if not await self._act(sight, found, looked_at):
                    return
                state, attempt = rules.following(self.dance.state, found.finding, self.dance.attempt)
                details = found.details if state in OUTCOMES else ""
                changes = {"details": details, "gate": 0, "blind_since": 0, "next_timeout": None}
                if state in ("evaluating", "interrogating"):  # nothing is done in these until `_interrogate` has saved
                    self.dance = replace(self.dance, state=state, attempt=attempt, **changes)
                else:
                    self._save(state=state, attempt=attempt, **changes)
        conclude(world, self.dance)
        self.mailbox.finish()
        world.kennel.tell(Finished(self.dance.warrant.target, self.dance.id))

    def _examine(self, sight: Sight | Unseen) -> Found:
        world, dance, warrant = self._world, self.dance, self.dance.warrant
        name, custody, now = warrant.target, self._world.custody(warrant.target), self._world.clock.now()
        if dance.state == "executing" and warrant.process:
            if not world.machine.processes.alive(warrant.process) and not custody.ending:
                return Found("gone", rules.UNANSWERED)
            if custody.ending and custody.launch and custody.launch.process == warrant.process:
                return Found("silent", rules.UNANSWERED)
        if held := world.steward(name).hands_off(name):
            return Found("spared", held)
        if warrant.own and world.muted():
            return Found("spared", "the patrol was muted")
        if warrant.process and custody.launch and custody.launch.process != warrant.process:
            return Found("spared", "it has been restarted since the warrant was filed")
        if isinstance(sight, Sight):
            watch = world.watch(name)
            quiet_for = now - (watch.progress_at if watch else custody.since)
            allowance_left = quiet_for < world.config.patrol.tool_allowance
            return rules.examine(dance, sight, world.typed(name), now, allowance_left=allowance_left)
        if name not in world.config.agents:
            return Found("gone", "there is no such agent")
        about_to_start = custody.want == "running" and custody.due == "first" and not custody.obstacle
        lives = warrant.process and not custody.ending and world.machine.processes.alive(warrant.process)
        if sight == "unknown" or lives or (about_to_start and not warrant.process):
            return Found("blind", "its pane cannot be seen")
        return Found("gone", "it is not running")

    async def _act(self, sight: Sight | Unseen, found: Found, looked_at: float) -> bool:
        """Do what the state calls for. True if it is time for the next state."""
        world, dance, now = self._world, self.dance, self._world.clock.now()
        if found.finding in ("spared", "gone"):
            return True
        gate = dance.gate if world.clock.watching_since() <= dance.asked_at else 0
        if dance.state == "interrogating" and now < gate:
            self.mailbox.tell_in(gate - now, Step())
            return False
        if found.finding == "blind":
            return self._grope(found.details)
        if dance.state == "interrogating" and not gate and isinstance(sight, Sight):
            await self._interrogate(sight)
            return False
        if dance.state == "executing" and (process := dance.warrant.process):
            judged_at = looked_at if isinstance(sight, Sight) else 0  # one that is already being ended is not looked at
            kill = Kill(dance.warrant.target, process, f"executed by {dance.id}: {found.details}", judged_at)
            return await world.keeper.ask(kill, within=self._patience()) or self._grope("it could not be killed")
        return True

    def _grope(self, why: str, *, typed: bool = False) -> bool:
        """Try again soon; this is no unanswered attempt. Give up after as long as a whole dance takes."""
        world, now, timeouts = self._world, self._world.clock.now(), self._world.config.dogs.timeouts
        if not self.dance.blind_since:
            self._save(blind_since=now)
        if now - max(self.dance.blind_since, world.clock.watching_since()) > max(sum(timeouts), 30):
            self._save(state="failed", details=why)
        pause = timeouts[0] if typed else min(timeouts[0] / 4, 10)  # what was typed may yet have arrived
        self.mailbox.tell_in(0 if self.dance.state == "failed" else pause, Step())
        return False

    async def _interrogate(self, sight: Sight) -> None:
        world, warrant, attempt = self._world, self.dance.warrant, self.dance.attempt
        name, began, timeout = warrant.target, world.clock.now(), world.config.dogs.timeouts[attempt - 1]
        escape = attempt == rules.ATTEMPTS and sight.busy and not self.dance.interrupted
        trail = progress(self.dance.trail, sight, world.typed(name), began).trail
        self._save(trail=trail, before=sight.reading, gate=0, interrupted=self.dance.interrupted or escape)
        if escape:
            await world.courier.ask(Interrupt(name, sight.process, timeout / 4, insist=True), within=self._patience())
            await trio.lowlevel.checkpoint_if_cancelled()
        check = rules.health_check(warrant, sight.pane.session, attempt, timeout)
        request = Type(name, check, sight.process, f"system:{self.dance.id}", timeout / 4)
        delivery = await world.courier.ask(request, within=self._patience())
        await trio.lowlevel.checkpoint_if_cancelled()
        if delivery.outcome in ("refused", "unconfirmed"):
            self._grope(f"the health check could not be sent: {delivery.why}", typed=delivery.outcome != "refused")
            return
        gate = max(began + timeout, world.clock.now() + timeout / 2)
        stamps = {
            "last_message_at": stamp(world.clock.to_wall(began)),
            "next_timeout": stamp(world.clock.to_wall(gate)),
        }
        self._save(gate=gate, asked_at=began, blind_since=0, **stamps)
        world.record("dance.interrogated", name, dog=self.dance.id, attempt=attempt, timeout=timeout)
        self.mailbox.tell_in(gate - world.clock.now(), Step())
