"""Boot gets its facts in a message, triages the Deacons, passes on dropped warrants, tidies the mail, and exits."""

import contextlib
from dataclasses import dataclass
from typing import assert_never

import msgspec
import trio
from msgspec.structs import replace

from ...hosts.protocol import HostError
from ...messages.config import HOUR
from ...messages.custody import Check, Kill
from ...messages.dance import Collect, FileWarrant, ToKennel
from ...messages.health import Patrol, ToDeacon
from ...messages.host import Process
from ...messages.sight import Sight
from ...messages.speech import Interrupt, Letter, ToCourier
from ...messages.town import (
    BOOT_MARKER,
    BOOT_MARKER_TTL,
    BOOT_STATUS,
    HANDOFF,
    MONITOR,
    BootStatus,
    Brief,
    Briefing,
    Facts,
    Revive,
    Rouse,
    ToDaemon,
    Tried,
)
from ...policy.dance import EXCUSES
from ...policy.progress import progress
from ...policy.timestamps import parse_stamp, stamp
from ...policy.triage import CHECK_IN, WAKE, Decision, triage
from ...runtime.clock import Clock
from ...runtime.mailbox import Mailbox, NoAnswer
from ...runtime.outbox import Outbox
from ...store.files import Files
from ...store.journal import Mailroom
from ..shared.addresses import Eyes, Keepers, Letters
from ..shared.events import Events
from ..shared.views import Launches, Settings, Typing
from .judge import Judge

STALE_HANDOFF = 24 * HOUR


@dataclass(kw_only=True)
class Boot:
    mailbox: Mailbox[Rouse]
    judge: Judge
    daemon: Mailbox[ToDaemon]
    deacon: Mailbox[ToDeacon]
    kennel: Mailbox[ToKennel]
    courier: Mailbox[ToCourier]
    keepers: Keepers
    outbox: Outbox
    letters: Letters
    eyes: Eyes
    settings: Settings
    launches: Launches
    typing: Typing
    mail: Mailroom
    files: Files
    me: Process
    events: Events
    clock: Clock

    async def run(self) -> None:
        config = self.settings.config.boot
        await self.mailbox.serve(self.handle, within=max(BOOT_MARKER_TTL, 3 * config.look + config.judge_timeout))

    async def handle(self, message: Rouse) -> BootStatus:
        briefing, started = message.briefing, stamp(self.clock.wall())
        self.mailbox.finish()
        self._write(BOOT_MARKER, self.me)
        try:
            self.kennel.tell(Collect())
            outcomes = [("deacon", await self._triage_monitor(briefing.monitor))]
            if briefing.deacon:
                outcomes.append((briefing.deacon, await self._triage_agent(briefing)))
            self._clean_mail()
            target, decision = max(reversed(outcomes), key=lambda outcome: outcome[1].action != "nothing")
            assert decision.action != "judge"
            status = BootStatus(started, stamp(self.clock.wall()), decision.action, target, decision.reason)
            self._write(BOOT_STATUS, status)
            return status
        finally:
            with contextlib.suppress(OSError):
                self.files.remove(BOOT_MARKER)

    def _write(self, path: str, value: object) -> None:
        with contextlib.suppress(OSError):  # the Deacon needs its triage on a full disk too
            self.files.write(path, msgspec.json.encode(value))

    def _decided(self, subject: str, decision: Decision) -> Decision:
        if decision.action != "nothing":
            self.daemon.tell(Tried(subject, decision.action))
            target = "deacon" if subject == MONITOR else subject
            self.events.record(f"boot.{decision.action}", target, reason=decision.reason)
        return decision

    async def _triage_monitor(self, facts: Facts) -> Decision:
        """An actor has no pane, so a wake is a request to patrol, and the look is the wait for its answer."""
        config = self.settings.config
        decision = self._decided(MONITOR, triage(facts, config.heartbeat))
        if decision.action == "nudge":
            self.deacon.tell(Patrol())
        elif decision.action == "wake":
            try:
                await self.deacon.ask(Patrol(), within=config.boot.look)
            except NoAnswer:
                unmoved = replace(facts, tried=(*facts.tried, "wake"), muted=self.settings.muted())
                if (second := triage(unmoved, config.heartbeat)).action == "interrupt":
                    decision = self._decided(MONITOR, second)
        if decision.action in ("start", "interrupt"):
            self.daemon.tell(Revive(decision.reason))
        return decision

    async def _triage_agent(self, briefing: Briefing) -> Decision:
        name, limits = briefing.deacon, self.settings.config.heartbeat
        if (decision := triage(briefing.facts, limits)).action == "start":
            self.keepers[name].tell(Check(name))
        if decision.action in ("nothing", "start"):
            return self._decided(name, decision)
        try:
            sight, seen_at, facts = await self._look(name)
        except HostError as error:
            return Decision("nothing", str(error))
        if (decision := triage(facts, limits)).action == "judge":
            decision = triage(replace(facts, unclear=False, waiting=not sight.reading.safe_to_type), limits)
            if (
                briefing.may_judge
                and "judge" not in facts.tried
                and not self.events.skip_if_dry_run("ask the judge", name, "unclear")
            ):
                self.daemon.tell(Tried(name, "judge"))
                if verdict := await self.judge.ask(name, sight, facts):
                    decision = Decision(verdict, "the judge said so")
        if name not in self.settings.config.agents or self.settings.muted():
            return Decision("nothing", "the patrol is muted")
        self._act(name, decision, sight, seen_at)
        return self._decided(name, decision)

    async def _look(self, name: str) -> tuple[Sight, float, Facts]:
        """Watch the pane for a while before anything disruptive. Gives the last look, its time, and what it showed."""
        first, began = await self.eyes.look(name, "verdict"), self.clock.now()
        await trio.sleep(self.settings.config.boot.look)
        facts = (await self.daemon.ask(Brief(), within=60)).facts
        seen_at, last, typed = self.clock.now(), await self.eyes.look(name, "verdict"), self.typing.of(name)
        if isinstance(first, str) or isinstance(last, str) or first.process != last.process:
            raise HostError("its pane cannot be seen")
        made, moved = (
            progress(progress(None, first, typed, began).trail, last, typed, seen_at),
            first.digest != last.digest,
        )
        facts = replace(
            facts,
            waiting=facts.waiting or last.reading.state in EXCUSES,
            progress=facts.progress or bool(made.sign) or (moved and not last.pane.server),
            busy=last.busy,
            unclear=last.reading.state == "unknown" or made.looped or (moved and last.busy),
        )
        return last, seen_at, facts

    def _act(self, name: str, decision: Decision, sight: Sight, seen_at: float) -> None:
        match decision.action:
            case "nudge" | "wake":
                text, now = WAKE if decision.action == "wake" else CHECK_IN, self.clock.now()
                self.letters.post(Letter(name, "boot", text, sight.process, ("idle", "working", "api-error"), now))
            case "interrupt":
                self.courier.tell(Interrupt(name, sight.process))
            case "restart":
                self.keepers[name].tell(Kill(name, sight.process, decision.reason, seen_at))
            case "warrant":
                self.outbox.send(
                    "kennel", FileWarrant(name, "Boot's judge found it stuck", "boot", sight.process, own=True)
                )
            case "nothing" | "start" | "judge":
                pass
            case _:
                assert_never(decision.action)

    def _clean_mail(self) -> None:
        """A handoff note is stale once a newer one has followed it, or its successor has long done without it."""
        notes = self.mail.unread(HANDOFF)
        newest = {note.to: note for note in notes}
        for note in notes:
            old = self.clock.wall() - (parse_stamp(note.timestamp) or 0) > STALE_HANDOFF
            awaited = note.to in self.settings.config.agents and not self.launches.running(note.to)
            if note is not newest[note.to] or (old and not awaited):
                self.mail.mark_read(note.id)
                self.events.record("mail.discarded", note.to, reason="a stale handoff note", mail=note.id)
