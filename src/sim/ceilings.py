"""The referee's part for ceilings: an agent is paused within a patrol of reaching one, and not before."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import trio

from ..messages.config import Agent
from ..policy.durations import show_duration
from ..policy.spending import WINDOW
from .program import Program
from .records import TOKENS_A_REPLY

_UNSEEN = 3 * TOKENS_A_REPLY
"""What an agent can have spent since the last patrol, which then counts toward a task that it is given."""


@dataclass
class _Ceiling:
    time: float = math.inf
    """On the wall clock."""
    tokens: float = math.inf
    """Of the agent's total."""
    lapses: float = math.inf
    reached_at: float = math.inf


class Ceilings:
    """It keeps two accounts, since the referee cannot know just what the watchdog has seen or stored."""

    def __init__(
        self,
        agents: Mapping[str, Agent],
        broken: Callable[[int, str, str], None],
        runs: Callable[[str], list[Program]],
        wall: Callable[[], float],
    ) -> None:
        self._agents, self._broken, self._runs, self._wall = agents, broken, runs, wall
        self._allowed: dict[str, list[_Ceiling]] = {}
        """From the earliest of these, an agent may be paused."""
        self._due: dict[tuple[str, str], _Ceiling] = {}
        """From these, it must be. They are an agent's `own` and its `task`'s."""
        for name in agents:
            self.lifted(name)

    def _spent(self, name: str) -> int:
        return sum(program.tokens for program in self._runs(name))

    def _has_reached(self, name: str, ceiling: _Ceiling) -> bool:
        return self._wall() >= ceiling.time or (ceiling.tokens < math.inf and self._spent(name) >= ceiling.tokens)

    def asked(self, name: str, stop_at: float, max_tokens: int, *, calm: bool) -> None:
        """A person has asked for a task, which the daemon may or may not take."""
        before = self._spent(name) - _UNSEEN if calm else 0
        ceiling = _Ceiling(stop_at or math.inf, before + (max_tokens or math.inf))
        self._allowed.setdefault(name, []).append(ceiling)
        self.lifted(name)

    def taken(self, name: str, stop_at: float, max_tokens: int, *, calm: bool) -> None:
        if calm:
            del self._allowed[name][:-1]
        self._due[name, "task"] = _Ceiling(stop_at or math.inf, self._spent(name) + (max_tokens or math.inf))

    def task_ended(self, name: str) -> None:
        self._due.pop((name, "task"), None)

    def lifted(self, name: str) -> None:
        """A person has done something that ends a pause, if there is one."""
        if (ceiling := self._due.get((name, "task"))) and self._has_reached(name, ceiling):
            self.task_ended(name)
        if (agent := self._agents.get(name)) and agent.max_tokens:
            tokens = self._spent(name) + agent.max_tokens
            self._due[name, "own"] = _Ceiling(tokens=tokens, lapses=self._wall() + WINDOW)

    def allow_a_pause(self, name: str) -> bool:
        agent = self._agents.get(name)
        own = agent and (agent.on_loop == "pause" or 0 < agent.max_tokens <= self._spent(name))
        ceilings = self._allowed.get(name, ())
        return bool(own) or any(each.reached_at < math.inf or self._has_reached(name, each) for each in ceilings)

    def clock_jumps(self) -> None:
        """A time that has come stays come."""
        for name, ceilings in self._allowed.items():
            for ceiling in ceilings:
                ceiling.reached_at = 0 if self._has_reached(name, ceiling) else ceiling.reached_at

    def interrupted(self, name: str, retry: float) -> None:
        """If the agent takes no notice, the watchdog needs `retry` seconds more to see that."""
        for whose in ("own", "task"):
            if (ceiling := self._due.get((name, whose))) and self._has_reached(name, ceiling):
                ceiling.reached_at = trio.current_time() + retry

    def alerted(self, name: str, news: str) -> None:
        if "should be paused" in news:
            self._due.pop((name, "own"), None)
        if "should be paused" in news or ("task has" in news and "so it is paused" not in news):
            self.task_ended(name)

    def patrol(self, unhindered: Callable[[str, float], float], limit: float) -> None:
        for (name, whose), ceiling in list(self._due.items()):
            runs = self._runs(name)
            if not runs or runs[-1].exit or runs[-1].state not in ("working", "thinking", "tool"):
                continue
            counted = runs[-1].diary.quality in ("right", "late") or ceiling.tokens == math.inf
            if not (counted and self._wall() < ceiling.lapses and self._has_reached(name, ceiling)):
                ceiling.reached_at = math.inf
                continue
            if ceiling.reached_at == math.inf:
                ceiling.reached_at = trio.current_time()
            # While its records still tell of the state before, nothing may be pressed.
            working_since = runs[-1].since + runs[-1].diary.behind
            if not runs[-1].generic and unhindered(name, max(ceiling.reached_at, working_since)) > limit:
                del self._due[name, whose]
                self._broken(5, name, f"was still at work {show_duration(limit)} after it had reached its ceiling")
