"""One seeded night: agents that work and fail, a person who meddles, and a watchdog that is sabotaged throughout."""

import contextlib
import logging
import random
import traceback
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import get_args

import msgspec
import trio
import trio.testing
from msgspec.structs import replace

from ..messages.config import HOUR, MINUTE, Agent, Config, Notify
from ..messages.errors import TownError
from ..messages.trace import Entry
from ..runtime.trace import acting
from ..screens import Profile
from .bounds import longest_bound
from .host import Trouble
from .program import BUSY, DIALOGS, UNKNOWN_PROGRAM, Program
from .records import Quality
from .referee import Violation
from .town import Town, build

_ACTORS = ("keeper", "courier", "notifier", "kennel", "deacon", "daemon", "boot", "dog", "observer", "tasks")
_TROUBLES: tuple[Trouble, ...] = ("slow", "errors", "hung", "late")
_CEILING = 20_000
"""What a simulated agent spends in about an hour."""


@dataclass
class Report:
    seed: int
    faults: Counter[str] = field(default_factory=Counter)
    recoveries: dict[str, list[float]] = field(default_factory=dict)
    violations: list[Violation] = field(default_factory=list)
    bugs: list[str] = field(default_factory=list)
    """Tracebacks of actors that crashed by themselves."""
    evidence: list[Entry] = field(default_factory=list)
    """The messages that led to the first violation."""


def simulate(
    seed: int,
    config: Config,
    profiles: Mapping[str, Profile],
    *,
    agents: int,
    hours: float,
    trace: Callable[[bytes], object] | None = None,
) -> Report:
    """Only the thresholds of `config` are used."""
    cast = {f"agent{n}": _cast(f"agent{n}", (seed + n) % 6) for n in range(1, agents + 1)}
    config = replace(config, agents=cast, notify=Notify(("sim://",)), boot=replace(config.boot, judge=()))

    async def main() -> Report:
        async with build(config, profiles, trace) as town:
            return await _Night(town, seed).run(hours * HOUR)

    with _seeded(seed):
        return trio.run(main, clock=trio.testing.MockClock(autojump_threshold=0))


def _cast(name: str, part: int) -> Agent:
    if part == 0:
        return Agent((UNKNOWN_PROGRAM,), session=name)
    agent = Agent(("claude",), kind="claude", session=name, socket="theirs" if part == 3 else "")
    return replace(agent, max_tokens=_CEILING, on_loop="pause") if part == 5 else agent


@contextlib.contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Trio shuffles its run queue. These private switches are the ones that pytest-trio uses to seed that."""
    core, log = trio._core._run, logging.getLogger("townwatch")
    before = core._ALLOW_DETERMINISTIC_SCHEDULING, log.disabled
    core._ALLOW_DETERMINISTIC_SCHEDULING = log.disabled = True  # type: ignore[misc]
    core._r.seed(seed)
    try:
        yield
    finally:
        core._ALLOW_DETERMINISTIC_SCHEDULING, log.disabled = before  # type: ignore[misc]


class _Night:
    def __init__(self, town: Town, seed: int) -> None:
        self._town, self._machine, self._referee = town, town.machine, town.referee
        self._random = random.Random(seed)
        self._report = Report(seed)
        self._dawn = 0.0
        self._referee.on_violation = self._gather_evidence

    async def run(self, length: float) -> Report:
        town, self._dawn = self._town, trio.current_time() + length
        self._machine.has_tripwires = self._report.seed % 4 == 3  # they make a night slower to run
        bystander = self._machine.start("bystander")
        self._machine.tmux.open("agent1-notes", bystander)
        bystander.hang()
        for name, agent in town.config.agents.items():
            self._machine.records[name] = self._random.choice(("right", "right", *get_args(Quality)))
            for each in (name, f"the sibling of {name}") if agent.socket else ():
                self._machine.tmux.open(agent.session, program := self._machine.start(each))
                program.finish()
        async with trio.open_nursery() as always:
            always.start_soon(self._keep_daemon)
            async with trio.open_nursery() as nursery:
                for name in town.config.agents:
                    nursery.start_soon(self._now_and_then, 12 * MINUTE, lambda name=name: self._live(name))
                nursery.start_soon(self._now_and_then, 20 * MINUTE, self._meddle)
                nursery.start_soon(self._now_and_then, 25 * MINUTE, self._trouble_machine)
                nursery.start_soon(self._now_and_then, 25 * MINUTE, self._trouble_watchdog)
                await self._wait_until(lambda: False, self._dawn)
            # The morning is left in peace until all that is pending has had its time.
            town.calm_down()
            await self._wait_until(
                town.settled, max(self._referee.calm_since, self._dawn) + 2 * longest_bound(town.config)
            )
            always.cancel_scope.cancel()
        town.audit()
        self._report.violations, self._report.recoveries = self._referee.violations, dict(self._referee.recoveries)
        self._report.bugs = [f"{name}: {''.join(traceback.format_exception(error))}" for name, error in town.crashes]
        return self._report

    def _gather_evidence(self) -> None:
        if not self._referee.violations:
            recent = [msgspec.json.decode(line, type=Entry) for line in list(self._town.tracer.lines())[1:]]
            by_id, chain, cause = {each.id: each for each in recent}, list[Entry](), acting.get()[1]
            while cause in by_id and len(chain) < 8:
                chain.append(by_id[cause])
                cause = by_id[cause].cause
            events = [each for each in recent if each.kind in ("event", "crashed")][-12:]
            self._report.evidence = sorted({each.id: each for each in chain + events}.values(), key=lambda e: e.id)

    async def _wait_until(self, done: Callable[[], bool], deadline: float) -> None:
        while trio.current_time() < deadline:
            await trio.sleep_until(min(trio.current_time() + MINUTE, deadline))
            if done():
                return

    async def _keep_daemon(self) -> None:
        while True:
            await self._town.start_daemon()
            await self._town.daemon_ended()
            self._referee.hinder(pause := self._random.choice((0.1, 5, 5, 120, 900)))
            await trio.sleep(pause)

    async def _now_and_then(self, mean: float, act: Callable[[], Awaitable[None]]) -> None:
        while trio.current_time() + (pause := self._random.expovariate(1 / mean)) < self._dawn:
            await trio.sleep(pause)
            with contextlib.suppress(TownError):
                await act()

    def _pick(self, weights: Mapping[str, float]) -> str:
        return self._random.choices(list(weights), list(weights.values()))[0]

    def _minutes(self, least: float, most: float) -> float:
        return self._random.uniform(least, most) * MINUTE

    def _inject(self, fault: str) -> str:
        self._report.faults[fault] += 1
        return fault

    async def _live(self, name: str) -> None:
        agent, minutes, chance = self._machine.latest.get(name), self._minutes, self._random.random()
        if not agent or agent.exit or agent.box or agent.state not in ("idle", "working"):
            return
        if name in self._referee.episodes:
            return
        patience = self._town.config.patrol.tool_allowance * 0.8
        lives: dict[str, tuple[float, Callable[[], object]]] = {
            "work": (14, lambda: agent.work(minutes(1, 8))),
            "tool": (1.5, lambda: agent.run_tool(min(minutes(1, 30), patience), cpu=0.5 * (chance < 0.5))),
            "thinking": (1.5, lambda: agent.think(min(minutes(1, 45), patience), counted=chance < 0.5)),
            "compaction": (0.4, lambda: agent.compact(min(minutes(1, 20), patience))),
            "approval": (1.5, agent.ask),
            "unknown dialog": (0.3, agent.show_wizard),
            "dialog that drops a paste": (1, agent.show_overlay),
            "crash": (2, lambda: agent.crash(signal=9 if chance < 0.5 else None)),
            "crash loop": (0.5, lambda: self._crash_loop(agent)),
            "hang": (1.5, lambda: agent.hang(minutes(14, 28) if chance < 0.4 else None, escapable=chance > 0.7)),
            "freeze": (0.5, agent.freeze),
            "output loop": (0.2, agent.loop),
            "limit": (1, lambda: agent.hit_limit(minutes(2, 90), announce=chance > 0.2, menu=chance > 0.7)),
            "limit and exit": (0.3, lambda: agent.hit_limit(minutes(2, 60))),
            "API error": (1, lambda: agent.fail("api-error", minutes(0, 20))),
            "lost login": (0.3, lambda: agent.fail("logged-out", minutes(1, 30))),
        }
        possible = ("work", "crash", "dialog that drops a paste") if agent.generic else lives
        what = self._pick({what: lives[what][0] for what in possible})
        lives[what if what in ("work", "tool", "thinking", "compaction") else self._inject(what)][1]()
        if what == "limit and exit" or (what == "lost login" and chance < 0.5):
            agent.crash(0 if self._random.random() < 0.5 else 1)

    def _crash_loop(self, agent: Program) -> None:
        self._machine.on_start[agent.name] = Program.crash
        self._machine.later(self._minutes(2, 40), lambda: self._machine.on_start.pop(agent.name, None))
        agent.crash()

    async def _meddle(self) -> None:
        town = self._town
        name = self._random.choice([*town.config.agents, *list(self._referee.episodes) * 3])  # trouble draws the eye
        agent, wait = self._machine.latest.get(name), self._minutes(0.2, 12)
        for waiting in self._machine.latest.values():
            if (
                waiting.name != name
                and waiting.state in ("approval", "wizard", "overlay", "logged-out")
                and not waiting.exit
                and self._random.random() < 0.6
            ):
                waiting.work(self._minutes(1, 5))
        match self._pick({"nudge": 3, "warrant": 4, "draft": 2, "scroll": 1, "task": 3, "stop": 1, "mute": 0.5}):
            case "task":
                await self._give_task(name)
            case "nudge":
                await town.nudge(name, "How is it going?")
            case "warrant":
                await town.file_warrant(name, "say ALIVE if you can")
            case "draft" if agent and not agent.frozen and agent.state not in DIALOGS:
                agent.draft("wait, what about")
                await trio.sleep(wait)
                agent.draft("")
            case "scroll" if agent and (slot := self._machine.tmux.slot_of(agent)):
                slot.in_mode, slot.touched = True, int(self._machine.wall()) * (self._random.random() < 0.7)
                await trio.sleep(wait)
                slot.in_mode, slot.touched = False, 0
            case "stop":
                await self._for_a_while(lambda: town.stop(name), wait, lambda: town.start(name))
            case "mute":
                await self._for_a_while(town.mute, wait, lambda: town.mute(False))

    async def _give_task(self, name: str) -> None:
        random, records = self._random, self._machine.records[name] in ("right", "late")
        ceiling = self._pick(
            {"none": 2, "time": 1, "tokens": records and self._town.config.agents[name].kind != "generic"}
        )
        await self._town.task(
            name,
            f"Task {self._machine.token()}: make the tests pass",
            until=lambda: (int(random.random() < 0.6), f"{random.randint(1, 9)} failed"),
            rounds=random.randint(1, 5),
            stop_in=self._minutes(0.5, 6) if ceiling == "time" else 0,
            max_tokens=random.randint(2, 12) * 1000 if ceiling == "tokens" else 0,
        )
        self._inject("task")

    async def _for_a_while(
        self, do: Callable[[], Awaitable[None]], seconds: float, undo: Callable[[], Awaitable[None]]
    ) -> None:
        with contextlib.suppress(TownError):
            await do()
        await trio.sleep(seconds)
        for _ in range(60):
            with contextlib.suppress(TownError):
                return await undo()
            await trio.sleep(MINUTE)
        return None

    async def _trouble_machine(self) -> None:
        machine, wait = self._machine, self._minutes(0.1, 6)
        weights = {f"tmux {trouble}": 1.0 for trouble in _TROUBLES}
        weights |= {"tmux dies": 0.5, "writes fail": 1, "machine sleeps": 0.7, "clock jumps": 0.7, "channel down": 0.5}
        self._referee.hinder(self._town.config.patrol.every)
        match self._inject(self._pick(weights)):
            case "tmux dies":
                machine.tmux.die()
            case "writes fail":
                self._town.fill_disk()
            case "machine sleeps":
                self._jump(self._minutes(5, 300))
            case "clock jumps":
                self._jump(self._random.choice((-HOUR, HOUR)))
            case "channel down":
                machine.channel_down = True
            case tmux:
                machine.tmux.trouble = next(trouble for trouble in _TROUBLES if tmux.endswith(trouble))
                self._referee.blind = True
        await trio.sleep(wait)
        machine.tmux.trouble, machine.channel_down, self._referee.blind = "", False, False
        self._town.fill_disk(False)

    def _jump(self, seconds: float) -> None:
        self._town.machine.jump(seconds)
        if seconds > 0 and not self._town.tree:
            self._referee.let_pass(seconds)

    async def _trouble_watchdog(self) -> None:
        match self._inject(self._pick({"daemon killed": 3, "actor crashes": 3, "actor hangs": 1})):
            case "daemon killed":
                self._town.kill_daemon(after_steps=self._random.randint(1, 25))
            case fault:
                actor, skip = self._random.choice(_ACTORS), self._random.randint(0, 3)
                self._town.sabotage(actor, hang=fault == "actor hangs", skip=skip)
        # Most moments are dull, so often there is something for it to be in the middle of.
        agent = self._machine.latest.get(self._random.choice(list(self._town.config.agents)))
        match self._pick({"nothing": 2, "crash": 1, "warrant": 1}):
            case "crash" if agent and agent.state not in BUSY:
                agent.crash()
            case "warrant" if agent:
                await self._town.file_warrant(agent.name)
