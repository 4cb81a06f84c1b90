"""The referee's part for tasks and ceilings."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import trio

from .program import BUSY, Program


@dataclass
class _Given:
    text: str
    check: str
    since: float
    stop_at: float
    """On Trio's clock."""
    max_tokens: int
    received: list[str] = field(default_factory=list)
    """The rounds that have reached the present conversation."""
    checks: int = 0


class Rounds:
    def __init__(self, broken: Callable[[int, str, str], None], latest: Callable[[str], Program | None]) -> None:
        self._broken, self._latest = broken, latest
        self.given: dict[str, _Given] = {}
        """Each agent's latest task, from when it was asked for."""

    def give(self, name: str, text: str, check: str, *, stop_in: float, max_tokens: int) -> None:
        now = trio.current_time()
        self.given[name] = _Given(text, check, now, now + (stop_in or math.inf), max_tokens)

    def has_a_ceiling(self, name: str) -> bool:
        task = self.given.get(name)
        return task is not None and (task.max_tokens > 0 or task.stop_at < math.inf)

    def launched(self, program: Program) -> None:
        if not program.resumed and (task := self.given.get(program.name)):
            task.received = []

    def received(self, name: str, text: str) -> None:
        if not (task := self.given.get(name)) or not text.startswith((task.text, "Round ")):
            return
        round = text.partition(".")[0] if text.startswith("Round ") else "Round 1"
        if round in task.received:
            self._broken(9, name, f"was sent {round} of its task twice")
        task.received.append(round)

    def checked(self, command: str) -> None:
        for name, task in self.given.items():
            if task.check == command and (program := self._latest(name)):
                task.checks += 1
                # A check that a dying daemon has cut short is run again, whatever the agent has begun since.
                if program.state in BUSY and not program.exit and program.is_on(("Round ", task.text)):
                    self._broken(5, name, "had its task checked in the middle of a round")
