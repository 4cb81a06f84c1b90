"""The only wiring: which actor owns which records, and whose addresses and views it is given."""

import contextlib
import math
from collections.abc import AsyncIterator, Callable, Mapping, Sequence

import trio
from trio_util import AsyncValue

from ..hosts.protocol import Machine
from ..messages.config import HOUR, Config
from ..messages.custody import ToKeeper, ToPacer
from ..messages.dance import ToKennel
from ..messages.errors import TownError
from ..messages.health import Patrol, ToDeacon
from ..messages.host import Process
from ..messages.sight import Sight, ToObserver, ToScout
from ..messages.speech import Alert, ToCourier, ToNotifier
from ..messages.tasks import ToTasks
from ..messages.town import BOOT_MARKER_TTL, Rouse, ToDaemon
from ..runtime.clock import Clock
from ..runtime.group import Group
from ..runtime.mailbox import Mailbox, Post
from ..runtime.outbox import Outbox
from ..runtime.supervisor import Child, GaveUp, Supervisor
from ..runtime.trace import log
from ..screens import Profile
from ..store.dogs import DogFiles
from ..store.state import Store
from .boot import Boot, Judge
from .control import Control
from .courier import Courier, Desk
from .daemon import Chain, Daemon, Load, Requests, Standing
from .deacon import Deacon, Publisher
from .keeper import Keeper, Means
from .kennel import Ground, Kennel
from .notifier import Notifier
from .observer import Observer, Scout
from .shared.addresses import Alerts, Eyes, Faults, Letters, OnCrash
from .shared.events import Events
from .shared.sayings import Sayings
from .shared.secrets import Secrets
from .shared.steward import Steward
from .shared.ties import Ties
from .shared.views import Edition, Launches, OfLaunch, Settings
from .shared.writer import Writer
from .tasks import Brakes, Checker, Tasks

CRASH_TRACE = "daemon/crashes/{}.jsonl"
_KEEP_CRASH_TRACES = 10
_CROWD = 20_000
"""Room for a few messages about each agent of the largest town."""
_MOST_CRASHES, _WITHIN = 20, 900
"""More than this, and every actor is started afresh. The third time in an hour, the daemon gives up."""


class Tree:
    """One town's actors. They are handed the parts of this, and never the whole."""

    def __init__(
        self,
        *,
        town: str,
        me: Process,
        machine: Machine,
        store: Store,
        clock: Clock,
        post: Post,
        config: Config,
        profiles: Mapping[str, Profile],
        load: Load,
        bridges: Callable[[Ties], Sequence[Steward]] = lambda ties: (),
        dry_run: bool = False,
        on_crash: OnCrash = lambda name, error: None,
    ) -> None:
        self.store, self.post, self.machine, self.clock = store, post, machine, clock
        self._on_crash, self._trace_saved, files = on_crash, -math.inf, store.files

        # Addresses.
        self.to_daemon = daemon = Mailbox[ToDaemon]("daemon", post)
        self.to_courier = courier = Mailbox[ToCourier]("courier", post, _CROWD)
        self.to_deacon = deacon = Mailbox[ToDeacon]("deacon", post, 16)
        self.to_kennel = kennel = Mailbox[ToKennel]("kennel", post, _CROWD)
        self.to_tasks = to_tasks = Mailbox[ToTasks]("tasks", post, _CROWD)
        self.keepers = keepers = Group[ToKeeper]("keeper", post, 256)
        pacer, notifier = Mailbox[ToPacer]("keeper", post, _CROWD), Mailbox[ToNotifier]("notifier", post, _CROWD)
        lookouts, scout = Group[ToObserver]("observer", post, _CROWD), Mailbox[ToScout]("scout", post)
        self.mailboxes = (daemon, keepers, courier, notifier, deacon, kennel, to_tasks, lookouts)
        self.outbox = outbox = Outbox(store.pending, {each.name: each for each in (notifier, courier, kennel)})

        # Views, and what all may use.
        editions, warnings = AsyncValue(Edition(config, profiles)), dict[str, str]()
        self.settings = settings = Settings(editions, files, town=town, dry_run=dry_run)
        self.launches = launches = Launches(store.custody, settings)
        watches, typing = OfLaunch(store.watches, launches), OfLaunch(store.typed, launches)
        self.secrets = secrets = Secrets(machine, settings, launches, watches)
        sights = dict[str, Sight]()
        writer, dogs = Writer(store, machine), DogFiles(files)
        self.events = events = Events(store, post.tracer, dry_run=dry_run)
        self._alerts = alerts = Alerts(outbox, store.alerts, secrets, clock)
        self.letters = letters = Letters(outbox, store.letters)
        self.eyes = eyes = Eyes(lookouts, settings, launches, clock)
        faults = Faults(events, alerts, on_crash)

        # fmt: off
        self.stewards = stewards = bridges(Ties(
            shelf=store, journal=store, daemon=daemon, keepers=keepers, alerts=alerts, post=post,
            settings=settings, launches=launches, rosters=store.rosters, mutes=store.mutes,
            machine=machine, events=events, clock=clock,
        ))
        self.observer = Observer(
            children=lookouts, turns=eyes.turns, daemon=daemon, deacon=deacon, scout=scout,
            faults=faults, on_crash=self._crashed,
            settings=settings, launches=launches, watches=watches, typing=typing, rounds=store.rounds,
            files=files, machine=machine, clock=clock,
        )
        self._scout = Scout(
            mailbox=scout, dismissed=store.dismissed, daemon=daemon, keepers=keepers, to_tasks=to_tasks, eyes=eyes,
            settings=settings, launches=launches, tasks=store.tasks, rosters=store.rosters,
            machine=machine, events=events, clock=clock,
        )
        self.keeper = Keeper(
            mailbox=pacer, children=keepers, pace=store.pace, turns=store.turns, login_holds=store.login_holds,
            faults=faults, on_crash=self._crashed,
            means=Means(
                custody=store.custody, pacer=pacer, daemon=daemon, deacon=deacon,
                eyes=eyes, alerts=alerts, letters=letters,
                settings=settings, launches=launches, watches=watches, tasks=store.tasks, secrets=secrets,
                mail=store, labels=store, files=files, writer=writer, machine=machine, events=events, clock=clock,
            ),
        )
        self._courier = Courier(
            mailbox=courier, alerts=alerts, faults=faults, watches=watches, tasks=store.tasks, pauses=store.pauses,
            desk=Desk(
                typed=store.typed, letters=store.letters, receipts=store.receipts, eyes=eyes,
                settings=settings, launches=launches, typing=typing,
                mail=store, machine=machine, events=events, clock=clock,
            ),
        )
        self._notifier = Notifier(
            mailbox=notifier, alerts=store.alerts, backoffs=store.backoffs,
            settings=settings, launches=launches, stewards=stewards,
            mail=store, machine=machine, events=events, clock=clock,
        )
        self.new_deacon: Callable[[], Deacon] = lambda: Deacon(
            mailbox=deacon, records=store.watches, sights=sights, daemon=daemon, courier=courier, keepers=keepers,
            to_tasks=to_tasks, outbox=outbox, eyes=eyes, alerts=alerts, letters=letters, faults=faults,
            tasks=store.tasks, pauses=store.pauses,
            settings=settings, launches=launches, watches=watches, typing=typing, secrets=secrets,
            processes=machine.processes, events=events, clock=clock,
            publisher=Publisher(
                files=files, labels=store, settings=settings, launches=launches, watches=watches, clock=clock
            ),
        )
        self.new_kennel: Callable[[], Kennel] = lambda: Kennel(
            Ground(
                files=dogs, kennel=kennel, courier=courier, keepers=keepers, eyes=eyes, alerts=alerts, post=post,
                settings=settings, launches=launches, watches=watches, typing=typing,
                processes=machine.processes, events=events, clock=clock,
            ),
            secrets=secrets, new_id=machine.token, on_crash=self._crashed,
        )
        self._tasks = Tasks(
            mailbox=to_tasks, tasks=store.tasks, daemon=daemon, deacon=deacon,
            letters=letters, alerts=alerts, eyes=eyes, faults=faults,
            settings=settings, launches=launches, watches=watches, typing=typing, receipts=store.receipts,
            secrets=secrets, machine=machine, events=events, clock=clock,
            checker=Checker(settings=settings, launches=launches, machine=machine),
            brakes=Brakes(
                pauses=store.pauses, spent=store.spent, courier=courier, alerts=alerts,
                settings=settings, launches=launches, watches=watches, machine=machine, events=events, clock=clock,
            ),
        )

        async def run_boot(mailbox: Mailbox[Rouse]) -> None:
            await Boot(
                mailbox=mailbox, daemon=daemon, deacon=deacon, kennel=kennel, courier=courier, keepers=keepers,
                outbox=outbox, letters=letters, eyes=eyes,
                settings=settings, launches=launches, typing=typing,
                mail=store, files=files, me=me, events=events, clock=clock,
                judge=Judge(settings=settings, secrets=secrets, files=files, machine=machine, events=events),
            ).run()

        self._core = Supervisor(
            "supervisor", post.tracer,
            [
                Child("writer", writer.run),
                Child("notifier", self._notifier.run),
                Child("outbox", outbox.run),
                Child("observer", self.observer.run),
                Child("keeper", self.keeper.run),
                Child("scout", self._scout.run),
                Child("courier", self._courier.run),
                Child("kennel", lambda: self.new_kennel().run()),
                Child("deacon", lambda: self.new_deacon().run()),
                Child("tasks", self._tasks.run),
                Child("daemon", lambda: self.daemon.run()),
            ],
            intensity=_MOST_CRASHES, period=_WITHIN, on_crash=self._crashed,
        )
        self.daemon: Daemon = Daemon(
            mailbox=daemon, timekeeping=store.timekeeping, supervisor=self._core, to_tasks=to_tasks,
            keepers=keepers, deacon=deacon, kennel=kennel, notifier=notifier, scout=scout, alerts=alerts,
            settings=settings, launches=launches, files=files, writer=writer, events=events, clock=clock,
            standing=Standing(
                editions=editions, mutes=store.mutes, rosters=store.rosters, warnings=warnings,
                load=load, announce=lambda: self.daemon.announce(), stewards=stewards, town=town, alerts=alerts,
                labels=store, files=files, writer=writer, machine=machine, events=events, clock=clock,
            ),
            chain=Chain(
                rounds=store.rounds, rousings=store.rousings, judgements=store.judgements,
                supervisor=self._core, run_boot=run_boot, post=post, outbox=outbox, alerts=alerts, letters=letters,
                settings=settings, launches=launches, watches=watches,
                mail=store, labels=store, files=files, processes=machine.processes, me=me, events=events, clock=clock,
            ),
            requests=Requests(
                mail=store, keepers=keepers, settings=settings, launches=launches, events=events, clock=clock
            ),
        )
        self.control = Control(
            to_tasks=to_tasks, tasks=store.tasks, pauses=store.pauses,
            daemon=daemon, deacon=deacon, kennel=kennel, courier=courier, keepers=keepers, scout=scout,
            settings=settings, launches=launches, watches=watches, rounds=store.rounds, mutes=store.mutes,
            backoffs=store.backoffs, warnings=warnings, failing=self.keeper.failing, stewards=stewards,
            eyes=eyes, sayings=Sayings(sights, launches, secrets), tidings=store,
            dogs=dogs, secrets=secrets, tracer=post.tracer, processes=machine.processes, me=me, clock=clock,
        )
        # fmt: on

    async def run(self, edges: Sequence[Child] = (), *, once: bool = False) -> None:
        """Until `Shutdown`. Raises `GaveUp` if the actors cannot stop crashing.

        `edges` are the children that need a real machine, such as the control socket. Like the bridges, they may
        crash for ever without taking the supervision of the agents down.
        """
        tracer, outer = self.post.tracer, [*(Child(each.name, each.run) for each in self.stewards), *edges]
        fringe = Supervisor("edges", tracer, outer, intensity=math.inf, on_crash=self._crashed)
        children = [Child("supervisor", self._core.run), Child("edges", fringe.run)]
        with self.daemon.life:
            self.daemon.open()
            if not once:  # which a timer may start every minute
                self.daemon.record_start()
            self.daemon.standing.obey_environment()
            try:
                await Supervisor("root", tracer, children, intensity=2, period=HOUR, on_crash=self._crashed).run()
            finally:
                self.daemon.tidy()

    async def run_once(self, edges: Sequence[Child] = ()) -> None:
        """One patrol, one tick, and whatever follows from them without waiting for a timer."""
        async with trio.open_nursery() as nursery:
            nursery.start_soon(lambda: self.run(edges, once=True))
            await self._settle()
            with contextlib.suppress(TownError):
                await self.to_deacon.ask(Patrol(), within=60)
            await self._settle()
            for steward in self.stewards:
                await steward.refresh()
                await self._settle()
            nursery.cancel_scope.cancel()

    @contextlib.asynccontextmanager
    async def standing_in(self) -> AsyncIterator[None]:
        """For a command while the daemon is down: the actors that it needs, which start nothing."""
        error = None
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self.observer.run)
            nursery.start_soon(lambda: self.keeper.run(starts=False))
            nursery.start_soon(lambda: self._scout.run(patrols=False))
            nursery.start_soon(self.daemon.stand_in)
            try:
                yield
            except TownError as refusal:
                error = refusal  # the caller expects no group
            nursery.cancel_scope.cancel()
        if error:
            raise error

    async def _settle(self) -> None:
        quiet = 0
        with trio.move_on_after(BOOT_MARKER_TTL):
            while quiet < 3:
                await trio.sleep(0.02)
                busy = self.post.in_flight or any(self._core.running(f"tick.{step}") for step in self.daemon.steps)
                quiet = 0 if busy else quiet + 1

    def _crashed(self, name: str, error: Exception) -> None:
        self._on_crash(name, error)
        log.error("%s crashed", name, exc_info=error)
        self.events.record("actor.crashed", actor=name)
        kind, files = name.replace(":", "-").partition("-")[0], self.store.files
        if isinstance(error, GaveUp):
            news = "townwatch's actors keep crashing, so all were started afresh; see daemon/daemon.log"
            self._alerts.tell_anew(Alert("crashes", "critical", news))
        else:
            self._alerts.tell(Alert(f"crash:{kind}", "medium", f"townwatch's {kind} crashed; see daemon/daemon.log"))
        if self.clock.now() - self._trace_saved > 60:
            self._trace_saved = self.clock.now()
            with contextlib.suppress(OSError):
                files.write(CRASH_TRACE.format(f"{self.clock.wall():.0f}-{kind}"), b"".join(self.post.tracer.lines()))
                for old in files.names("daemon/crashes")[:-_KEEP_CRASH_TRACES]:
                    files.remove(f"daemon/crashes/{old}")
