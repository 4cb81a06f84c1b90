"""The Daemon's end of the watchdog chain: briefing Boot, reporting a silent Deacon, and the last fallback.

No single store of heartbeats is trusted.
"""

import contextlib
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from functools import partial

import msgspec
import trio
from msgspec.structs import replace

from ...hosts.protocol import DIRECT, Processes
from ...messages.config import HOUR
from ...messages.dance import FileWarrant
from ...messages.errors import NotNow
from ...messages.health import Rounds
from ...messages.host import Process
from ...messages.speech import Alert, Letter
from ...messages.town import (
    BOOT_MARKER,
    BOOT_MARKER_TTL,
    LIFECYCLE,
    MONITOR,
    BootStatus,
    Briefing,
    Facts,
    Judgements,
    Rouse,
    Rousing,
)
from ...policy.dance import EXCUSES
from ...policy.durations import show_duration
from ...policy.triage import fallback, unresponsive
from ...runtime.clock import Clock
from ...runtime.mailbox import Mailbox, Post
from ...runtime.outbox import Outbox
from ...runtime.supervisor import Child, Supervisor
from ...runtime.trace import acting
from ...store.files import Files
from ...store.heartbeats import read_beat, read_deacon
from ...store.journal import Labels, Mailroom
from ...store.state import Cell, Table
from ..shared.addresses import Alerts, Letters
from ..shared.events import Events
from ..shared.views import Launches, Settings, Watches


@dataclass(kw_only=True)
class Chain:
    rounds: Cell[Rounds]
    rousings: Table[Rousing]
    judgements: Cell[Judgements]
    supervisor: Supervisor
    run_boot: Callable[[Mailbox[Rouse]], Awaitable[None]]
    post: Post
    outbox: Outbox
    alerts: Alerts
    letters: Letters
    settings: Settings
    launches: Launches
    watches: Watches
    mail: Mailroom
    labels: Labels
    files: Files
    processes: Processes
    me: Process
    events: Events
    clock: Clock
    _one_boot: trio.Lock = field(default_factory=trio.Lock)

    def __post_init__(self) -> None:
        self._began = self.clock.now()

    def count_round(self, at: float) -> None:
        self.rounds.value = Rounds(at, self.rounds.value.cycle + 1)

    def revive(self, reason: str) -> None:
        self.events.record("deacon.restarted", "deacon", reason=reason)
        self.supervisor.cancel("deacon")

    def tried(self, subject: str, action: str) -> None:
        rousing = self.rousings.get(subject, Rousing(0))
        if action not in rousing.tried:
            self.rousings[subject] = replace(rousing, tried=(*rousing.tried, action))
        if action == "judge":
            self.judgements.value = Judgements((*self._judged_today(), self.clock.now()))

    def briefing(self) -> Briefing:
        name, boot = self.settings.ai_deacon(), self.settings.config.boot
        may_judge = bool(boot.judge) and len(self._judged_today()) < boot.judge_daily
        return Briefing(self._monitor_facts(), name, self._agent_facts(name) if name else Facts(), may_judge)

    async def boot_unless_busy(self) -> None:
        if not self._one_boot.locked():
            await self.boot()

    async def boot(self) -> BootStatus:
        acting.set(("daemon", acting.get()[1]))  # also from a step of the tick, which has a name of its own
        async with self._one_boot:
            if self._marker_is_held():
                raise NotNow("another Boot is running: its marker is less than 5 minutes old")
            self.supervisor.stop("boot")
            mailbox = Mailbox[Rouse]("boot", self.post, 1)
            self.supervisor.start(Child("boot", partial(self.run_boot, mailbox), "temporary"))
            with contextlib.closing(mailbox):
                return await mailbox.ask(Rouse(self.briefing()), within=2 * BOOT_MARKER_TTL - 1)

    async def fall_back(self) -> None:
        """Recover once, then tell a person."""
        config = self.settings.config
        for subject, facts in self._deacons().items():
            dance = 0 if subject == MONITOR else sum(config.dogs.timeouts)
            if (action := fallback(facts, config.heartbeat, config.daemon.tick + dance)) == "nothing":
                continue
            why, launch = f"no heartbeat for {show_duration(facts.age)}", self.launches.running(subject)
            with self.events.transaction():
                self.tried(subject, action)
                self.events.record(f"fallback.{action}", "deacon" if subject == MONITOR else subject, reason=why)
                if action == "alert":
                    who = "The Deacon monitor" if subject == MONITOR else subject
                    news = f"{who} has had {why}, despite an attempt to bring it back"
                    self.alerts.tell_anew(Alert(f"deacon:{subject}", "critical", news, subject if launch else ""))
                elif subject == MONITOR:
                    self.revive(why)
                elif launch and self.settings.agent(subject).on_stall == "recover":
                    self.outbox.send("kennel", FileWarrant(subject, why, "daemon", launch.process, own=True))

    async def report_silence(self) -> None:
        """Second-order monitoring. The Mayor and the person hear once of each silence, and not again too soon."""
        config, now = self.settings.config, self.clock.now()
        for subject, facts in self._deacons().items():
            # The monitor is not to blame for the time between two runs of `run --once`.
            age = min(facts.age, now - self._began) if subject == MONITOR else facts.age
            if not unresponsive(replace(facts, age=age), config.heartbeat) or "report" in facts.tried:
                continue
            rousing = self.rousings[subject]
            if not rousing.reported_at or now - rousing.reported_at >= config.patrol.nudge_gap:
                with self.events.transaction():
                    self.rousings[subject] = Rousing(rousing.beat, (*rousing.tried, "report"), now)
                    self._report(subject, f"no heartbeat in any store for {show_duration(age)}, and no progress")

    def _report(self, subject: str, why: str) -> None:
        agent = "" if subject == MONITOR else subject
        who = {MONITOR: "Deacon monitor", "deacon": "Deacon"}.get(subject, f"Deacon {subject}")
        mayor, now, news = self.settings.mayor(), self.clock.now(), f"{who} is unresponsive: {why}"
        self.events.record("deacon.unresponsive", agent or "deacon", reason=why, mayor=mayor)
        self.alerts.tell(Alert(f"unresponsive:{subject}:{now}", "medium", f"The {news}", agent, unique=True))
        if mayor and (launch := self.launches.running(mayor)) and launch.place != DIRECT:
            text = f"townwatch: your {news}. The overseer has been told."
            self.letters.post(Letter(mayor, "deacon", text, launch.process, ("idle", "working"), now, patient=True))
        elif mayor:
            self.mail.send_mail("townwatch", mayor, f"The {who} is unresponsive", f"It has had {why}.")

    def _deacons(self) -> dict[str, Facts]:
        briefing = self.briefing()
        return {MONITOR: briefing.monitor} | ({briefing.deacon: briefing.facts} if briefing.deacon else {})

    def _marker_is_held(self) -> bool:
        """Whether somebody else's Boot is at work. A marker that is old, or whose owner is dead or is us, is stale."""
        written = self.files.modified(BOOT_MARKER)
        if written is None or abs(self.clock.wall() - written) >= BOOT_MARKER_TTL:
            return False
        try:
            owner = msgspec.json.decode(self.files.read(BOOT_MARKER) or b"", type=Process)
        except (OSError, msgspec.DecodeError):
            return True
        return owner != self.me and self.processes.alive(owner)

    def _monitor_facts(self) -> Facts:
        beat, clock = self.rounds.value.at, self.clock
        return Facts(
            alive=self.supervisor.running("deacon"),
            age=max(clock.now() - max(beat + self.settings.config.patrol.every, clock.watching_since()), 0),
            mail=self._has_mail("deacon") and not self.settings.ai_deacon(),
            muted=self.settings.muted(),
            busy=True,
            tried=self._tried_since(MONITOR, beat),
        )

    def _agent_facts(self, name: str) -> Facts:
        settings, config, clock, now = self.settings, self.settings.config, self.clock, self.clock.now()
        launch, watch, steward = self.launches.running(name), self.watches.of(name), settings.steward(name)
        if launch is None or not self.processes.alive(launch.process):
            custody = self.launches.custody(name)
            # One that was stopped, is on its way, or is held back by the guard is not Boot's to start.
            on_its_way = not launch and (custody.intent or custody.due == "first")
            return Facts(
                alive=bool(custody.want != "running" or on_its_way or custody.obstacle), muted=settings.muted()
            )
        beat = self._freshest_beat(name)
        age = min(clock.wall() - beat, now - max(launch.at, clock.watching_since()))
        activity = watch.activity if watch else None
        return Facts(
            age=0 if now - launch.at < config.patrol.startup_grace else age,
            mail=self._has_mail("deacon") or self._has_mail(name) or steward.has_mail(name),
            muted=settings.muted() or bool(steward.hands_off(name)),
            waiting=not settings.reachable(launch.place) or bool(watch and watch.state in EXCUSES),
            progress=bool(activity and activity.sign and now - activity.progress_at < config.heartbeat.stale),
            busy=bool(activity and activity.busy),
            reachable=launch.place != DIRECT,
            tried=self._tried_since(name, max(beat, launch.at)),
        )

    def _freshest_beat(self, name: str) -> float:
        files, label = self.settings.heartbeats(name), self.labels.labels("agent:deacon").get("agent:deacon", {})
        epoch = label.get("heartbeat", "")
        labelled = int(epoch) if epoch.isdecimal() and int(epoch) <= self.clock.wall() + 60 else 0
        beats = (read_deacon(files), read_beat(files, self.settings.agent(name).session))
        return max(labelled, *(beat.at if beat else 0 for beat in beats))

    def _tried_since(self, subject: str, beat: float) -> tuple[str, ...]:
        """Each remedy is tried once for each silence."""
        if (rousing := self.rousings.get(subject)) is None or rousing.beat != beat:
            self.rousings[subject] = rousing = Rousing(beat, reported_at=rousing.reported_at if rousing else 0)
        return rousing.tried

    def _judged_today(self) -> tuple[float, ...]:
        return tuple(at for at in self.judgements.value.times if self.clock.now() - at < 24 * HOUR)

    def _has_mail(self, to: str) -> bool:
        return any(not mail.subject.upper().startswith(LIFECYCLE) for mail in self.mail.inbox(to))
