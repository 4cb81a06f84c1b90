"""A town on the simulated machine: the production daemon, which can be killed at any step and started again."""

import contextlib
import copy
import errno
import math
import sqlite3
from collections import Counter
from collections.abc import AsyncIterator, Callable, Mapping
from typing import TypeVar, cast

import trio
import trio.testing

from ..actors.shared.views import DISABLED
from ..actors.tree import Tree
from ..messages.base import Message, Request
from ..messages.config import Config
from ..messages.control import AgentStatus, ToControl
from ..messages.custody import Start, Stop
from ..messages.dance import FileWarrant
from ..messages.errors import TownError
from ..messages.host import Checked, Process
from ..messages.report import Peek, Report
from ..messages.speech import Type
from ..messages.tasks import CancelTask, GiveTask, TaskStatus
from ..messages.town import Event, SetMute
from ..policy.awaiting import Outcome, Waiting, overall
from ..policy.durations import parse_duration
from ..policy.report import DEFAULT_SINCE, report
from ..policy.review import ATTENDED
from ..runtime.clock import Clock
from ..runtime.mailbox import Post
from ..runtime.trace import Tracer
from ..screens import Profile, plain
from ..store.dogs import ACTIVE, WARRANTS, DogFiles
from ..store.files import MemoryFiles
from ..store.history import read_history
from ..store.journal import Journal
from ..store.schema import connect
from ..store.state import Store
from .bounds import hung_actor
from .machine import SimMachine
from .program import Program

R = TypeVar("R")
_CHANNEL_BACKOFF = 600
_ROUNDING = 1e-5
"""Town time is a large number, so a deadline worked out in it may be this much late."""


class InjectedCrash(Exception):
    pass


class _Disk(MemoryFiles):
    full = False

    def write(self, path: str, data: bytes) -> None:
        if self.full:
            raise OSError(errno.ENOSPC, "No space left on device")
        super().write(path, data)


class Town:
    """`townwatch.testing` documents which of this is public."""

    def __init__(
        self,
        nursery: trio.Nursery,
        config: Config,
        profiles: Mapping[str, Profile],
        trace: Callable[[bytes], object] | None,
    ) -> None:
        self._nursery, self.config, self._profiles = nursery, config, profiles
        self.machine = SimMachine(config)
        self.referee = self.machine.referee
        self.files = _Disk(self.machine.wall)
        self.tracer = Tracer(self.machine.wall(), sink=trace)
        self.tree: Tree | None = None
        self.crashes: list[tuple[str, Exception]] = []
        """Of actors, other than those that were injected: bugs."""
        self._db = connect()
        self._life = trio.CancelScope()
        self._dead = trio.Event()
        self._dead.set()
        self._sabotage: dict[str, tuple[bool, int]] = {}
        self._hangs = Counter[str]()
        """Those that were injected, by actor."""
        self._muted = False
        self._steps_left = 0
        self.machine.step = self._step

    # What a test looks at.

    def agent(self, name: str) -> Program:
        """The agent's latest process."""
        return self.machine.latest[name]

    def status(self, name: str) -> AgentStatus:
        return next(agent for agent in self._running().control.status().agents if agent.name == name)

    def events(self, type: str = "", agent: str = "") -> list[Event]:
        return Journal(self._db, self.machine.wall).events(type=type, target=agent and f"agent:{agent}")

    def report(self, since: str | float = DEFAULT_SINCE) -> Report:
        """Of so long a time up to now. The simulated agents have no directories, so it has no changes."""
        status, now = self._running().control.status(), self.machine.wall()
        start, journal = now - parse_duration(since), Journal(self._db, self.machine.wall)
        return report(status, read_history(journal, self.config.agents, start), start, now)

    def peek(self, name: str) -> Peek:
        """The agent's screen as plain text, or its last one if it is not running."""
        program = self.agent(name)
        return Peek(name, program.exit is None, plain(program.screen().text))

    @property
    def alerts(self) -> list[str]:
        return self.machine.alerts

    async def advance(self, duration: str | float) -> None:
        """Let time pass, and whatever is due at its very end happen too."""
        await trio.sleep(parse_duration(duration) + _ROUNDING)
        await trio.testing.wait_all_tasks_blocked()

    # What a person does.

    async def ask(self, request: Request[R]) -> R:
        tree, answer, error = self._running(), None, None
        if isinstance(request, Type | FileWarrant):
            self._address(request.agent, 120 if isinstance(request, Type) else 7200)
        if isinstance(request, Type | Start):
            self.referee.ceilings.lifted(request.agent)
        self._muted |= isinstance(request, SetMute) and request.muted
        async with trio.open_nursery() as nursery:

            async def until_killed(dead: trio.Event) -> None:
                await dead.wait()
                nursery.cancel_scope.cancel()

            nursery.start_soon(until_killed, self._dead)
            try:
                answer = await tree.control.answer(cast(ToControl, request))
            except TownError as refusal:
                error = refusal
            nursery.cancel_scope.cancel()
        if isinstance(request, Type | Start):
            self.referee.ceilings.lifted(request.agent)
        if error or self.tree is not tree:
            raise error or TownError("the daemon ended before it answered")
        if isinstance(request, SetMute):
            self._muted = request.muted
        return cast(R, answer)

    async def nudge(self, name: str, text: str) -> bool:
        """Whether the text was submitted."""
        return (await self.ask(Type(name, text))).outcome == "submitted"

    async def file_warrant(self, name: str, reason: str = "a test") -> str:
        self.referee.warrants.add(id := (await self.ask(FileWarrant(name, reason))).id)
        return id

    async def task(
        self,
        name: str,
        text: str,
        *,
        until: Callable[[], int | tuple[int, str]] | None = None,
        rounds: int = 10,
        stop_in: str | float = 0,
        max_tokens: int = 0,
    ) -> TaskStatus:
        """`until` stands for the check. It gives an exit status, or one with the output."""
        command, seconds = f"check-{self.machine.token()}" if until else "", parse_duration(stop_in)

        def check() -> Checked:
            result = until() if until else 0
            return Checked(*result) if isinstance(result, tuple) else Checked(result, "")

        self.machine.checks[command] = check
        referee, stop_at = self.referee, self.machine.wall() + seconds if seconds else 0
        if not ((known := self.status(name).task) and known.state == "open"):
            referee.rounds.give(name, text, command)
        calm = trio.current_time() > referee.calm_since
        referee.ceilings.asked(name, stop_at, max_tokens, calm=calm)
        task = await self.ask(GiveTask(name, text, command, rounds, stop_at, max_tokens))
        referee.ceilings.taken(name, stop_at, max_tokens, calm=calm)
        referee.rounds.given[name].open = task.state == "open"
        return task

    async def cancel_task(self, name: str) -> None:
        self.referee.task_ended(name)
        await self.ask(CancelTask(name))

    async def wait(self, *names: str, timeout: str | float = "24h") -> Outcome:
        """As `townwatch wait` does."""
        waiting = Waiting(names)
        with trio.move_on_after(parse_duration(timeout)):
            while (found := waiting.see(map(self.status, names), trio.current_time()) if self.tree else None) is None:  # noqa: ASYNC110
                await trio.sleep(self.config.patrol.every)
            return overall(found)
        return "timeout"

    async def stop(self, name: str) -> None:
        self.referee.stopping.add(name)
        self.referee.task_ended(name)
        await self.ask(Stop(name))
        self.referee.stopped.add(name)
        self.referee.episodes.pop(name, None)

    async def start(self, name: str) -> None:
        self.referee.stopped.discard(name)
        self.referee.invited.add(name)
        await self.ask(Start(name))
        self.referee.stopping.discard(name)

    async def mute(self, muted: bool = True) -> None:
        await self.ask(SetMute(muted))

    def _address(self, name: str, seconds: float) -> None:
        self.referee.addressed[name] = max(self.referee.addressed.get(name, 0), trio.current_time() + seconds)

    # What goes wrong with the watchdog itself.

    def kill_daemon(self, *, after_steps: int = 0) -> None:
        """As SIGKILL does: the next daemon gets what had been stored by this instant, and nothing more."""
        self._steps_left = after_steps
        if after_steps or not self.tree:
            return
        if self.files.full or self.tree.store.behind:
            self.referee.forget_the_unstored()
        survivor = sqlite3.connect(":memory:", isolation_level=None)
        self._db.backup(survivor)
        self._db, self.files = survivor, copy.deepcopy(self.files, {id(self.machine): self.machine})
        self.fill_disk(self.files.full)
        self.tree, self.machine.fenced = None, True
        self._life.cancel()

    async def start_daemon(self, *, once: bool = False) -> None:
        """With `once`, returns when that run has ended."""
        await self._dead.wait()
        wall, self.machine.fenced, self._steps_left = self.machine.wall, False, 0
        store = Store(self._db, self.files, wall)
        kept = store.timekeeping.value
        self.tree = Tree(
            town="/town",
            me=Process(self.machine.new_pid(), "daemon"),
            machine=self.machine,
            store=store,
            clock=Clock(wall, offset=kept.offset, not_before=kept.latest, continuous=once),
            post=Post(self.tracer, self._before_delivery),
            config=self.config,
            profiles=self._profiles,
            load=lambda: (self.config, self._profiles),
            on_crash=self._crashed,
        )
        self._life, self._dead = trio.CancelScope(), trio.Event()
        self._nursery.start_soon(self._live, self.tree, once)
        await (self._dead.wait() if once else trio.testing.wait_all_tasks_blocked())

    async def _live(self, tree: Tree, once: bool) -> None:
        try:
            with self._life:
                await (tree.run_once() if once else tree.run())
        finally:
            if tree.store.db is not self._db:
                tree.store.db.close()
            self.tree = None
            self._dead.set()

    def sabotage(self, actor: str, *, hang: bool = False, skip: int = 0) -> None:
        """Have an actor ("dog" for any Dog) crash or hang at its next message, or at a later one."""
        self._sabotage[actor] = (hang, skip)

    def fill_disk(self, full: bool = True) -> None:
        self.files.full = full
        self._db.execute(f"PRAGMA query_only = {int(full)}")

    def _step(self) -> None:
        if self._steps_left:
            self.kill_daemon(after_steps=self._steps_left - 1)

    async def _before_delivery(self, actor: str, message: Message) -> None:
        self._step()
        if self._sabotage and (kind := _kind(actor)) in self._sabotage:
            hang, skip = self._sabotage.pop(kind)
            if skip:
                self._sabotage[kind] = (hang, skip - 1)
                return
            self.referee.hinder(self.config.patrol.every)
            if hang:
                self._hangs[kind] += 1
                self.referee.hang_begins(hung_actor(self.config, kind))
                await trio.sleep_forever()
            raise InjectedCrash(f"{actor} at {type(message).__name__}")

    def _crashed(self, name: str, error: BaseException) -> None:
        if isinstance(error, BaseExceptionGroup):
            for each in error.exceptions:
                self._crashed(name, each)
        elif isinstance(error, trio.TooSlowError):
            self._count_hang(_kind(name.removeprefix("tick.")))
        elif isinstance(error, Exception) and not isinstance(error, InjectedCrash):
            self.crashes.append((name, error))

    def _count_hang(self, actor: str) -> None:
        self._hangs[actor] -= 1
        if self._hangs[actor] < 0:
            self.referee.actor_hung(actor)

    async def keep_score(self) -> None:
        """Tell the referee what hinders the watchdog, and have it look for what is overdue."""
        machine, referee, every = self.machine, self.referee, self.config.patrol.every
        while True:
            await trio.sleep(max(every, 1))
            muted = self._muted or self.files.modified(DISABLED) is not None
            if machine.channel_down:
                referee.hinder(_CHANNEL_BACKOFF + every)
            if muted or not self.tree or self.files.full or machine.tmux.trouble or "GT_DEGRADED" in machine.environ:
                referee.hinder(2 * every + self.config.tmux.timeout)
            if muted or (self.tree and self.tree.daemon.settings.mode == "degraded"):
                referee.timers_start_afresh()
            for slot in machine.tmux.slots.values():
                if slot.in_mode or slot.program.draft_since or machine.wall() - slot.touched < ATTENDED:
                    referee.person_at(slot.program.name)
            referee.patrol()

    def _running(self) -> Tree:
        if self.tree is None:
            raise TownError("the daemon is not running")
        return self.tree

    async def daemon_ended(self) -> None:
        await self._dead.wait()

    def calm_down(self) -> None:
        """Disarm whatever has not struck yet."""
        self._sabotage, self._steps_left = {}, 0

    def settled(self) -> bool:
        dogs = self.files.names(ACTIVE) or self.files.names(WARRANTS)
        idle = self.tree and not self.tree.post.in_flight and trio.current_time() > self.referee.calm_since
        return bool(idle and not dogs and self.referee.settled())

    def audit(self, *, in_flight: bool = False) -> None:
        """With `in_flight`, warrants may still be open, and the last minute's actions may not be recorded yet."""
        dogs, now = DogFiles(self.files), trio.current_time()
        known = [result.warrant.id for result in dogs.results()]
        if in_flight:
            known += (each.id for each in (*dogs.warrants()[0].values(), *(each.warrant for each in dogs.dances()[0])))
            known += (event.payload["warrant"] for event in self.events("dance") if "warrant" in event.payload)
        for _ in self.events("deacon.restarted"):
            self._count_hang("deacon")
        unsettled = in_flight and (now <= self.referee.calm_since or not self.tree or self.files.full)
        until = -math.inf if unsettled else now - 60 * in_flight
        self.referee.audit(self.events(), known, until)


def _kind(actor: str) -> str:
    """`dog` for `dog-1f`, and `keeper` for `keeper:api`."""
    return actor.replace(":", "-").partition("-")[0]


@contextlib.asynccontextmanager
async def build(
    config: Config, profiles: Mapping[str, Profile], trace: Callable[[bytes], object] | None = None
) -> AsyncIterator[Town]:
    """A town whose daemon has not been started. An exception in the body comes out as itself, not in a group."""
    error: Exception | None = None
    async with trio.open_nursery() as nursery:
        town = Town(nursery, config, profiles, trace)
        nursery.start_soon(town.machine.keep_time)
        nursery.start_soon(town.keep_score)
        try:
            yield town
        except Exception as failure:
            error = failure
        nursery.cancel_scope.cancel()
    town._db.close()
    if error:
        raise error
