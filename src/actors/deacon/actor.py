"""The patrol. All that the monitor knows is stored, so a fresh self loses nothing."""

import contextlib
import math
from dataclasses import dataclass
from typing import NamedTuple, assert_never

import trio
from msgspec.structs import replace

from ...hosts.protocol import OWN, Processes
from ...messages.custody import Check, Kill, Launch
from ...messages.dance import FileWarrant
from ...messages.health import Activity, Note, Patrol, Round, Stirred, ToDeacon, Watch
from ...messages.sight import Sight, Unseen
from ...messages.speech import Alert, ChooseWait, Deliver, Interrupt, Letter, ToCourier
from ...messages.tasks import Attend, Pause, Task, ToTasks
from ...messages.town import ToDaemon
from ...policy.health import assess
from ...policy.review import Action, Review
from ...runtime.clock import Clock
from ...runtime.mailbox import Mailbox
from ...runtime.outbox import Outbox
from ...runtime.trace import log
from ...store.heartbeats import read_deacon
from ...store.state import Table
from ..shared.addresses import Alerts, Eyes, Faults, Keepers, Letters
from ..shared.events import Events
from ..shared.secrets import Secrets
from ..shared.views import Counted, Launches, Settings, Typing, Watches
from .publishing import Publisher

_WHY_UNSEEN: dict[Unseen, str] = {
    "gone": "its pane cannot be found",
    "unknown": "tmux is not answering",
    "faulty": "townwatch's work on it fails; see daemon/daemon.log",
}

_LONGEST_LOOK = 2.0
"""A look between patrols is given up after this long, and so are all others at that server until the next patrol."""
_MOST_LOOKS, _BETWEEN_LOOKS = 6, 0.4


class _Verdict(NamedTuple):
    """Time alone changes a verdict only at a moment that a rule has named."""

    sight: Sight
    stands_until: float


@dataclass(kw_only=True)
class Deacon:
    mailbox: Mailbox[ToDeacon]
    records: Table[Watch]
    sights: dict[str, Sight]
    """The last that was judged of each agent, for `status`. They hold the agents' words, so they are not stored."""
    publisher: Publisher
    daemon: Mailbox[ToDaemon]
    courier: Mailbox[ToCourier]
    keepers: Keepers
    to_tasks: Mailbox[ToTasks]
    outbox: Outbox
    eyes: Eyes
    alerts: Alerts
    letters: Letters
    settings: Settings
    launches: Launches
    watches: Watches
    typing: Typing
    tasks: Counted[Task]
    pauses: Counted[Pause]
    secrets: Secrets
    processes: Processes
    faults: Faults
    events: Events
    clock: Clock

    def __post_init__(self) -> None:
        self._verdicts: dict[str, _Verdict] = {}
        self._circumstances: object = None
        self._slow_places: set[str] = set()
        self._cycles, self._pause, self._muted = 0, 0.0, False

    async def run(self) -> None:
        self.mailbox.tell_in(0, Patrol())
        await self.mailbox.serve(self.handle)

    async def handle(self, message: ToDeacon) -> None:
        match message:
            case Patrol():
                await self._patrol_all()
            case Stirred():
                with self.faults.contain(message.agent):
                    await self._judge_now(message)
            case _:
                assert_never(message)

    async def _judge_now(self, stirred: Stirred) -> None:
        """An agent that cannot be seen is left to the patrol."""
        name, self._muted = stirred.agent, self.settings.muted()
        if not (launch := self.launches.running(name)) or launch.place in self._slow_places:
            return
        with trio.move_on_after(_LONGEST_LOOK) as patience:
            sight, seen_at = await self._look_again(name)
        if patience.cancelled_caught:
            self._slow_places.add(launch.place)
        if patience.cancelled_caught or isinstance(sight, str):
            return
        self._verdicts.pop(name, None)
        await self._judge(name, sight, seen_at)
        unsettled = sight.disputed or sight.reading.state == "unknown" or (sight.turn and sight.turn.read_again)
        if unsettled and stirred.looks < _MOST_LOOKS:
            self.mailbox.tell_in(_BETWEEN_LOOKS, Stirred(name, stirred.looks + 1))

    async def _patrol_all(self) -> None:
        config, began = self.settings.config, self.clock.now()
        self._pause, self._muted = config.patrol.every, self.settings.muted()
        self._slow_places.clear()
        circumstances = self.settings.edition, self.clock.watching_since(), self._muted, self.pauses.changes
        if self._circumstances != circumstances:
            self._circumstances, self._verdicts = circumstances, {}
        for name in self.records.keys() - self.launches.names():
            self.records.discard(name)
        for name in self.sights.keys() - self.records.keys():
            del self.sights[name]
        places = self.eyes.by_place(config.agents)
        async with trio.open_nursery() as nursery:
            for place, names in places.items():
                nursery.start_soon(self._patrol, place, names)
        self.daemon.tell(Round(began))
        with contextlib.suppress(OSError):  # the Daemon has the round too, and reports a full disk
            self.publisher.publish(running=sum(map(len, places.values())), muted=self._muted)
        self.mailbox.tell_in(self._pause, Patrol())
        self._cycles += 1
        if self._cycles >= config.patrol.handoff_cycles:
            self.events.record("deacon.handoff", "deacon", reason=f"{self._cycles} cycles done")
            self.mailbox.finish()

    async def _patrol(self, place: str, names: tuple[str, ...]) -> None:
        sights = await self.eyes.sweep(place, names, "patrol")
        for name, sight in sights.of.items():
            last, held = self._verdicts.get(name), self.settings.steward(name).hands_off(name)
            if last and last.sight is sight and self.clock.now() < last.stands_until and not held:
                continue
            await trio.lowlevel.checkpoint()  # a large town takes long to judge, and gates and restarts cannot wait
            self._verdicts.pop(name, None)
            judged = False
            with self.faults.contain(name):
                await self._judge(name, sight, sights.at)
                judged = True
            if not judged and (launch := self.launches.running(name)):
                self._unseen(name, launch, "faulty")

    async def _judge(self, name: str, sight: Sight | Unseen, seen_at: float) -> None:
        review = self._review(name, sight, seen_at)
        if review and any(isinstance(action, Kill | Interrupt | FileWarrant) for action in review.actions):
            # What disturbs an agent rests on a look of its own, which the trace then has.
            review = self._review(name, *await self._look_again(name))
        if review:
            self._act_on(review)

    async def _look_again(self, name: str) -> tuple[Sight | Unseen, float]:
        seen_at = self.clock.now()
        return await self.eyes.look(name, "patrol"), seen_at

    def _review(self, name: str, sight: Sight | Unseen, seen_at: float) -> Review | None:
        """None if there is nothing to judge. What there is to record instead has then been recorded."""
        launch, now = self.launches.running(name), self.clock.now()
        if not launch or (isinstance(sight, Sight) and sight.process != launch.process):
            return None
        agent, before = self.settings.agent(name), self._watch(name, launch)
        if held := self.settings.steward(name).hands_off(name):
            self.records[name] = replace(before, why=held, activity=replace(before.activity, progress_at=now), next="")
        elif isinstance(sight, str):
            self._unseen(name, launch, sight)
        elif sight.reading.state == "shell" and not self.processes.alive(launch.process):
            self._unseen(name, launch, "gone")
        elif (since := self.clock.watching_since()) <= seen_at:
            pause, task = self.pauses.get(name), self.tasks.get(name)
            review = Review(
                name=name,
                agent=agent,
                config=self.settings.config,
                profile=self.settings.profile(name),
                custody=self.launches.custody(name),
                sight=sight,
                typed=self.typing.of(name),
                before=before,
                parent=self.watches.of(agent.parent),
                now=now,
                seen_at=seen_at,
                wall=self.clock.local(),
                started=launch.at,
                watched_since=since,
                muted=self._muted or self.settings.edition.muted or pause is not None,
                paused=pause.why if pause else "",
                has_task=bool(
                    task and (task.state == "open" or self.clock.to_wall(before.activity.busy_since) < task.ended)
                ),
                metered=bool(agent.max_tokens or (task and task.state == "open" and task.max_tokens)),
                is_stewarded=bool(self.settings.steward(name).name),
                deacon_beat=read_deacon(self.settings.heartbeats(name)) if agent.role == "deacon" else None,
                secrets=lambda: self.secrets.of(name),
            )
            assess(review)
            return review
        return None

    def _watch(self, name: str, launch: Launch) -> Watch:
        return self.watches.of(name) or Watch(launch.process, launch.process.pid, launch.at, Activity(launch.at))

    def _act_on(self, review: Review) -> None:
        name = review.name
        self.sights[name] = review.sight
        with self.events.transaction():
            self._keep(name, review.before, review.watch)
            self._clear_alerts(review)
            for action in review.actions:
                self._perform(name, action)
        passing = review.actions or review.agent.role == "deacon"  # its heartbeat file is no part of a sight
        self._verdicts[name] = _Verdict(review.sight, 0 if passing else review.next_at or math.inf)
        if review.next and review.next != review.before.next:
            log.debug("%s: the next step is in %.0f s: %s", name, review.next_at - review.now, review.next)
        if review.sight.reading.state == "shell":
            self.keepers[name].tell(Check(name))
        if review.state == "starting" and review.now - review.started < 30:
            self._pause = min(self._pause, 1)

    def _clear_alerts(self, review: Review) -> None:
        """Of trouble that this look shows to be over."""
        name, kind = review.name, review.agent.kind
        if review.before.state == "unknown" and (launch := review.custody.launch):
            self.alerts.clear(f"unseen:{launch.place}")
            self.alerts.clear(f"fault:{name}")
        if review.progress.output and review.state not in ("auth-error", "rate-limited"):
            self.alerts.clear(f"limit:{name}")
            if self.alerts.stands(f"login:{kind}") and not self._any_logged_out(kind):
                self.alerts.clear(f"login:{kind}")

    def _any_logged_out(self, kind: str) -> bool:
        watches = (self.watches.of(name) for name, agent in self.settings.config.agents.items() if agent.kind == kind)
        return any(watch and watch.state == "auth-error" for watch in watches)

    def _unseen(self, name: str, launch: Launch, sight: Unseen) -> None:
        """Time that we could not watch counts against nobody."""
        patrol, before, now = self.settings.config.patrol, self._watch(name, launch), self.clock.now()
        why = _WHY_UNSEEN[sight]
        if sight == "gone":
            self.keepers[name].tell(Check(name, doubt=True))
            if not self.processes.alive(launch.process):
                return
            if self.processes.identify(server := launch.pane.server):
                why += f"; if its tmux server has lost its socket, `kill -USR1 {server}` makes a new one"
        if before.state == "starting" and now < launch.at + patrol.startup_grace and sight != "faulty":
            return
        since, activity = before.since if before.state == "unknown" else now, replace(before.activity, progress_at=now)
        watch = replace(before, state="unknown", why=why, since=since, activity=activity, next="", next_at=0)
        # A fault has an alert of its own, and so has the town's own server, for all its agents together.
        covered = sight == "faulty" or self.settings.mode == "degraded" or (sight == "unknown" and launch.place == OWN)
        with self.events.transaction():
            if not covered and "unknown" not in watch.told and now - since >= 2 * patrol.every:
                watch = replace(watch, told=(*watch.told, "unknown"))
                self.alerts.tell(Alert(f"unseen:{launch.place}", "high", f"{name} cannot be watched: {why}", name))
            self._keep(name, before, watch)

    def _keep(self, name: str, before: Watch, watch: Watch) -> None:
        self.records[name] = watch
        if (watch.state, watch.ladder.rung) != (before.state, before.ladder.rung):
            self.publisher.note_change()
        if (watch.state, watch.tokens or 0) != (before.state, before.tokens or 0) or self.pauses.get(name):
            self.to_tasks.tell(Attend(name))
        if watch.state != before.state:
            payload: dict[str, object] = {"state": watch.state, "reason": watch.why}
            if began := {"stalled": watch.activity.progress_at, "looping": watch.activity.repeating_since}.get(
                watch.state
            ):
                payload["unnoticed"] = round(self.clock.now() - began, 3)
            self.events.record("agent.state", name, by="", label=f"status:{watch.state}", **payload)

    def _perform(self, name: str, action: Action) -> None:
        match action:
            case Note():
                self.events.record(action.event_type, name, reason=action.reason)
            case Alert():
                self.alerts.tell(action)
            case Letter():
                self.letters.post(action)
            case Deliver() | Interrupt() | ChooseWait():
                self.courier.tell(action)
            case FileWarrant():
                self.outbox.send("kennel", action)
            case Kill():
                self.keepers[name].tell(action)
            case _:
                assert_never(action)
