"""A Dog: one shutdown dance. Each state is saved before it is acted on, so a successor can take up any of them."""

from dataclasses import dataclass
from typing import NamedTuple, assert_never

import trio
from msgspec.structs import replace

from ...hosts.protocol import Processes
from ...messages.custody import Kill
from ...messages.dance import Dance, Finished, Outcome, Result, Seen, Step, ToDog, ToKennel
from ...messages.sight import Sight, Unseen
from ...messages.speech import Alert, Delivery, Interrupt, ToCourier, Type
from ...policy import dance as rules
from ...policy.dance import Found
from ...policy.progress import progress
from ...policy.timestamps import stamp
from ...runtime.clock import Clock
from ...runtime.mailbox import Mailbox, NoAnswer, Post
from ...store.dogs import DogFiles
from ..shared.addresses import Alerts, Eyes, Keepers
from ..shared.events import Events
from ..shared.views import Launches, Settings, Typing, Watches

MOST_LIVES = 5
_TICK = 1.1
"""A spinner or a clock moves within this time."""
_DELIVERY = 10.0
"""However long a check took to reach its target, no more than this comes off the time to answer."""
OUTCOMES: dict[str, Outcome] = {"pardoned": "pardoned", "complete": "executed", "failed": "failed"}


@dataclass(frozen=True, kw_only=True)
class Ground:
    """What the Kennel and its Dogs are given. Each Dog writes only its own dance's file."""

    files: DogFiles
    kennel: Mailbox[ToKennel]
    courier: Mailbox[ToCourier]
    keepers: Keepers
    eyes: Eyes
    alerts: Alerts
    post: Post
    settings: Settings
    launches: Launches
    watches: Watches
    typing: Typing
    processes: Processes
    events: Events
    clock: Clock


class Advance(NamedTuple):
    """It is time for the next state."""


class Wait(NamedTuple):
    seconds: float


class Blind(NamedTuple):
    """The step could not be taken, which is no unanswered attempt."""

    why: str
    typed: bool = False
    """What was typed may yet have arrived."""


def conclude(ground: Ground, dance: Dance) -> None:
    """Write the result of a dance that has ended. Safe to repeat. Raises `OSError`."""
    files, warrant, outcome = ground.files, dance.warrant, OUTCOMES[dance.state]
    duration = round(max(ground.clock.now() - dance.began, 0), 3) if dance.began else 0
    files.complete(Result(dance.id, warrant, outcome, duration, dance.details))
    files.dequeue(warrant)
    files.retire(dance.id)
    with ground.events.transaction():
        ground.events.record(f"dance.{outcome}", warrant.target, dog=dance.id, warrant=warrant.id, reason=dance.details)
        if outcome == "executed" or (outcome == "failed" and ground.launches.running(warrant.target)):
            news = "was killed" if outcome == "executed" else "could not be checked"
            message = f"{warrant.target} {news}: {dance.details} (warrant: {warrant.reason})"
            ground.alerts.tell(Alert(f"dance:{dance.id}", "high", message, warrant.target, unique=True))


class Dog:
    def __init__(self, ground: Ground, dance: Dance) -> None:
        self._ground, self.dance, self._target = ground, dance, dance.warrant.target
        self._lives = 0
        self.seen: Sight | Unseen = "unknown"
        """What it last examined, and so need not be told again."""
        self.mailbox = Mailbox[ToDog](dance.id, ground.post, 8)

    async def run(self) -> None:
        self._lives += 1
        self.mailbox.tell_in(0, Step())
        await self.mailbox.serve(self.handle, within=3 * self._patience())

    def _patience(self) -> float:
        config = self._ground.settings.config
        return 30 + config.dogs.kill_grace + 3 * (config.courier.confirm + config.tmux.timeout)

    async def handle(self, message: ToDog) -> None:
        # The sweep's picture may be from the middle of our own typing, so it only prompts a look.
        if isinstance(message, Seen) and self._examine(message.sight).finding not in ("spared", "gone"):
            return
        try:
            await self._step()
        except (OSError, NoAnswer):  # a dance that cannot be recorded does not go on
            self.mailbox.tell_in(self._ground.settings.config.patrol.every, Step())

    def _save(self, dance: Dance) -> None:
        self._ground.files.save(dance)
        self.dance = dance

    async def _step(self) -> None:
        if self._lives > MOST_LIVES and self.dance.state not in OUTCOMES:
            self._save(replace(self.dance, state="failed", details="its Dog kept crashing; see daemon/daemon.log"))
        if self.dance.state not in OUTCOMES and (wait := await self._go_on()):
            self.mailbox.tell_in(wait.seconds, Step())
            return
        conclude(self._ground, self.dance)
        self.mailbox.finish()
        self._ground.kennel.tell(Finished(self._target, self.dance.id))

    async def _go_on(self) -> Wait | None:
        """Look once, and go through as many states as that look allows. None when the dance is over."""
        looked_at, sight = self._ground.clock.now(), await self._ground.eyes.look(self._target, "verdict")
        await trio.lowlevel.checkpoint_if_cancelled()  # its warrant may have been cancelled in this instant
        if not self.dance.warrant.process and isinstance(sight, Sight):
            self._save(replace(self.dance, warrant=replace(self.dance.warrant, process=sight.process)))
        found = self._examine(sight)
        while self.dance.state not in OUTCOMES:
            match step := await self._act(sight, found, looked_at):
                case Advance():
                    self._advance(found)
                case Wait():
                    return step
                case Blind():
                    return self._retry_or_fail(step)
                case _:
                    assert_never(step)
        return None

    def _advance(self, found: Found) -> None:
        state, attempt = rules.following(self.dance.state, found.finding, self.dance.attempt)
        details = found.details if state in OUTCOMES else ""
        dance = replace(
            self.dance, state=state, attempt=attempt, details=details, gate=0, blind_since=0, next_timeout=None
        )
        if state in ("evaluating", "interrogating"):  # nothing is done in these until `_interrogate` has saved
            self.dance = dance
        else:
            self._save(dance)

    def _retry_or_fail(self, blind: Blind) -> Wait | None:
        """Give up after as long as a whole dance takes."""
        clock, timeouts = self._ground.clock, self._ground.settings.config.dogs.timeouts
        if not self.dance.blind_since:
            self._save(replace(self.dance, blind_since=clock.now()))
        if clock.now() - max(self.dance.blind_since, clock.watching_since()) > max(sum(timeouts), 30):
            self._save(replace(self.dance, state="failed", details=blind.why))
            return None
        return Wait(timeouts[0] if blind.typed else min(timeouts[0] / 4, 10))

    def _examine(self, sight: Sight | Unseen) -> Found:
        ground, dance, warrant, name = self._ground, self.dance, self.dance.warrant, self._target
        self.seen = sight
        settings, custody, now = ground.settings, ground.launches.custody(name), ground.clock.now()
        if dance.state == "executing" and warrant.process:
            if not ground.processes.alive(warrant.process) and not custody.ending:
                return Found("gone", rules.UNANSWERED)
            if custody.ending and custody.launch and custody.launch.process == warrant.process:
                return Found("silent", rules.UNANSWERED)
        if held := settings.steward(name).hands_off(name):
            return Found("spared", held)
        if warrant.own and settings.muted():
            return Found("spared", "the patrol was muted")
        if warrant.process and custody.launch and custody.launch.process != warrant.process:
            return Found("spared", "it has been restarted since the warrant was filed")
        if isinstance(sight, Sight):
            watch = ground.watches.of(name)
            quiet_for = now - (watch.activity.progress_at if watch else custody.since)
            allowance_left = quiet_for < settings.config.patrol.tool_allowance
            return rules.examine(dance, sight, ground.typing.of(name), now, allowance_left=allowance_left)
        if name not in settings.config.agents:
            return Found("gone", "there is no such agent")
        about_to_start = custody.want == "running" and custody.due == "first" and not custody.obstacle
        lives = warrant.process and not custody.ending and ground.processes.alive(warrant.process)
        if sight != "gone" or lives or (about_to_start and not warrant.process):
            return Found("blind", "its pane cannot be seen")
        return Found("gone", "it is not running")

    async def _act(self, sight: Sight | Unseen, found: Found, looked_at: float) -> Advance | Wait | Blind:
        """Do what the state calls for."""
        clock, dance, now = self._ground.clock, self.dance, self._ground.clock.now()
        if found.finding in ("spared", "gone"):
            return Advance()
        gate = dance.gate if clock.watching_since() <= dance.asked_at else 0
        if dance.state == "interrogating" and now < gate:
            return Wait(gate - now)
        if found.finding == "blind":
            return Blind(found.details)
        if dance.state == "interrogating" and not gate and isinstance(sight, Sight):
            return await self._interrogate(sight)
        if (
            dance.state == "interrogating"
            and dance.unread
            and dance.attempt == rules.ATTEMPTS
            and isinstance(sight, Sight)
        ):
            # It may have come back to its prompt since the check was taken back.
            if isinstance(step := await self._interrogate(sight), Blind) or not self.dance.unread:
                return step
            self._save(replace(self.dance, unread=False, gate=now))
            return Wait(0)
        if dance.state == "executing" and (process := dance.warrant.process):
            judged_at = looked_at if isinstance(sight, Sight) else 0  # one that is already being ended is not looked at
            kill = Kill(self._target, process, f"executed by {dance.id}: {found.details}", judged_at)
            if not await self._ground.keepers[self._target].ask(kill, within=self._patience()):
                return Blind("it could not be killed")
        return Advance()

    async def _interrogate(self, sight: Sight) -> Wait | Blind:
        ground, clock, name, was = self._ground, self._ground.clock, self._target, self.dance
        began, timeout = clock.now(), ground.settings.config.dogs.timeouts[was.attempt - 1]
        escape = was.attempt == rules.ATTEMPTS and sight.busy and not (was.interrupted or sight.one_shot)
        trail = progress(was.trail, sight, ground.typing.of(name), began).trail
        self._save(replace(was, trail=trail, before=sight.reading, gate=0, interrupted=was.interrupted or escape))
        if escape:
            await ground.courier.ask(Interrupt(name, sight.process, timeout / 4, insist=True), within=self._patience())
            await trio.lowlevel.checkpoint_if_cancelled()
        check = rules.health_check(was.warrant, sight.pane.session, was.attempt, timeout)
        request = Type(name, check, sight.process, f"system:{was.id}", timeout / 4)
        # One that takes no messages can show that it is alive only by getting on.
        takes_none = sight.one_shot or (sight.reading.between_prompts and not escape)
        delivery = Delivery("ignored") if takes_none else await ground.courier.ask(request, within=self._patience())
        await trio.lowlevel.checkpoint_if_cancelled()
        if delivery.outcome in ("refused", "unconfirmed"):
            return Blind(f"the health check could not be sent: {delivery.why}", typed=delivery.outcome != "refused")
        if sight.generic and not sight.by_lines and delivery.outcome == "submitted":
            await self._discount_the_queue()
        gate = max(began + timeout, clock.now() + max(timeout / 2, timeout - _DELIVERY))
        asked, due = stamp(clock.to_wall(began)), stamp(clock.to_wall(gate))
        self._save(
            replace(
                self.dance,
                gate=gate,
                asked_at=began,
                blind_since=0,
                unread=delivery.taken_back,
                last_message_at=asked,
                next_timeout=due,
            )
        )
        ground.events.record("dance.interrogated", name, dog=was.id, attempt=was.attempt, timeout=timeout)
        return Wait(gate - clock.now())

    async def _discount_the_queue(self) -> None:
        """A busy agent shows our check as queued, in words of its own. It is known to be busy by its spinner."""
        ground, looks = self._ground, list[Sight | Unseen]()
        for pause in (0.5, _TICK):
            await trio.sleep(pause)
            looks.append(await ground.eyes.look(self._target, "verdict"))
            await trio.lowlevel.checkpoint_if_cancelled()
        first, second = looks
        if isinstance(first, Sight) and isinstance(second, Sight) and first.digest != second.digest:
            trail = progress(self.dance.trail, first, ground.typing.of(self._target), ground.clock.now() - _TICK).trail
            self.dance = replace(self.dance, trail=trail)
