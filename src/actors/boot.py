"""Boot: fresh on each tick. It triages the Deacons, passes on dropped warrants, tidies the mail, and exits."""

import contextlib
from typing import assert_never

import msgspec
import trio

from ..hosts.protocol import HostError
from ..messages.config import HOUR, MINUTE
from ..messages.custody import Check, Kill
from ..messages.dance import Collect, FileWarrant
from ..messages.health import Patrol, Sight
from ..messages.host import Process
from ..messages.speech import Interrupt, Letter
from ..messages.town import BOOT_MARKER, BOOT_STATUS, HANDOFF, BootStatus, Revive, Triage
from ..policy.dance import EXCUSES
from ..policy.progress import progress
from ..policy.timestamps import parse_stamp, stamp
from ..policy.triage import CHECK_IN, WAKE, Decision, Facts, triage
from ..runtime.mailbox import Mailbox
from ..store.files import Files
from . import deacons
from .deacons import MONITOR
from .judge import judge
from .observer import Observer
from .world import World

MARKER_TTL = 5 * MINUTE
STALE_HANDOFF = 24 * HOUR


def marker_held(world: World) -> bool:
    """Whether somebody else's Boot is at work. A marker that is old, or whose owner is dead or is us, is stale."""
    written = world.store.files.modified(BOOT_MARKER)
    if written is None or abs(world.clock.wall() - written) >= MARKER_TTL:
        return False
    try:
        owner = msgspec.json.decode(world.store.files.read(BOOT_MARKER) or b"", type=Process)
    except (OSError, msgspec.DecodeError):
        return True
    return owner != world.me and world.machine.processes.alive(owner)


def _write(files: Files, path: str, value: object) -> None:
    with contextlib.suppress(OSError):  # the Deacon needs its triage on a full disk too
        files.write(path, msgspec.json.encode(value))


class Boot:
    def __init__(self, world: World, mailbox: Mailbox[Triage], monitor_alive: bool) -> None:
        self._world, self._mailbox, self._monitor_alive = world, mailbox, monitor_alive

    async def run(self) -> None:
        config = self._world.config.boot
        await self._mailbox.serve(self.handle, within=max(MARKER_TTL, 3 * config.look + config.judge_timeout))

    async def handle(self, message: Triage) -> BootStatus:
        world, files, started = self._world, self._world.store.files, stamp(self._world.clock.wall())
        self._mailbox.finish()
        _write(files, BOOT_MARKER, world.me)
        try:
            world.kennel.tell(Collect())
            outcomes = [("deacon", await self._triage_monitor())]
            if name := world.ai_deacon():
                outcomes.append((name, await self._triage_agent(name)))
            self._clean_mail()
            target, decision = max(reversed(outcomes), key=lambda outcome: outcome[1].action != "nothing")
            assert decision.action != "judge"
            status = BootStatus(started, stamp(world.clock.wall()), decision.action, target, decision.reason)
            _write(files, BOOT_STATUS, status)
            return status
        finally:
            with contextlib.suppress(OSError):
                files.remove(BOOT_MARKER)

    def _decided(self, subject: str, decision: Decision) -> Decision:
        if decision.action != "nothing":
            deacons.tried(self._world, subject, decision.action)
            target = "deacon" if subject == MONITOR else subject
            self._world.record(f"boot.{decision.action}", target, reason=decision.reason)
        return decision

    async def _triage_monitor(self) -> Decision:
        """An actor has no pane, so a wake is a message, and the look is for a heartbeat in answer."""
        world = self._world

        def decide() -> Decision:
            return self._decided(MONITOR, triage(deacons.monitor(world, self._monitor_alive), world.config.heartbeat))

        decision = decide()
        if decision.action in ("nudge", "wake"):
            world.deacon.tell(Patrol())
        if decision.action == "wake":
            await trio.sleep(world.config.boot.look)
            decision = second if (second := decide()).action == "interrupt" else decision
        if decision.action in ("start", "interrupt"):
            world.daemon.tell(Revive(decision.reason))
        return decision

    async def _triage_agent(self, name: str) -> Decision:
        world, limits = self._world, self._world.config.heartbeat
        decision, sight, seen_at = triage(deacons.agent(world, name), limits), None, 0.0
        if decision.action not in ("nothing", "start"):
            try:
                sight, seen_at, facts = await self._look(name)
            except HostError as error:
                return Decision("nothing", str(error))
            decision = triage(facts, limits)
            if decision.action == "judge":
                verdict = None if "judge" in facts.tried else await judge(world, name, sight, facts)
                rules = triage(facts._replace(unclear=False, waiting=not sight.reading.safe_to_type), limits)
                decision = Decision(verdict, "the judge said so") if verdict else rules
        if name not in world.config.agents or world.muted():
            return Decision("nothing", "the patrol is muted")
        self._act(name, decision, sight, seen_at)
        return self._decided(name, decision)

    async def _look(self, name: str) -> tuple[Sight, float, Facts]:
        """Watch the pane for a while before anything disruptive."""
        world, observer = self._world, Observer(self._world, "verdict")
        first, began = await observer.look(name), world.clock.now()
        await trio.sleep(world.config.boot.look)
        seen_at, last = world.clock.now(), await observer.look(name)
        if isinstance(first, str) or isinstance(last, str) or first.process != last.process:
            raise HostError("its pane cannot be seen")
        made = progress(
            progress(None, first, world.typed(name), began).trail, last, world.typed(name), world.clock.now()
        )
        facts, state = deacons.agent(world, name), last.reading.state
        return (
            last,
            seen_at,
            facts._replace(
                waiting=facts.waiting or state in EXCUSES,
                progress=facts.progress or bool(made.sign) or (not last.pane.server and first.digest != last.digest),
                busy=last.busy,
                unclear=state == "unknown" or made.looped or (last.busy and first.digest != last.digest),
            ),
        )

    def _act(self, name: str, decision: Decision, sight: Sight | None, seen_at: float) -> None:
        world, now = self._world, self._world.clock.now()
        if sight is None:
            if decision.action == "start":
                world.keeper.tell(Check(name))
            return
        match decision.action:
            case "nudge" | "wake":
                text = WAKE if decision.action == "wake" else CHECK_IN
                world.send(Letter(name, "boot", text, sight.process, ("idle", "working", "api-error"), now))
            case "interrupt":
                world.courier.tell(Interrupt(name, sight.process))
            case "restart":
                world.keeper.tell(Kill(name, sight.process, decision.reason, seen_at))
            case "warrant":
                world.kennel.tell(FileWarrant(name, "Boot's judge found it stuck", "boot", sight.process, own=True))
            case "nothing" | "start" | "judge":
                pass
            case _:
                assert_never(decision.action)

    def _clean_mail(self) -> None:
        """A handoff note is stale once a newer one has followed it, or its successor has long done without it."""
        world, notes = self._world, self._world.store.unread(HANDOFF)
        newest = {note.to: note for note in notes}
        for note in notes:
            old = world.clock.wall() - (parse_stamp(note.timestamp) or 0) > STALE_HANDOFF
            awaited = note.to in world.config.agents and not world.running(note.to)
            if note is not newest[note.to] or (old and not awaited):
                world.store.mark_read(note.id)
                world.record("mail.discarded", note.to, reason="a stale handoff note", mail=note.id)
