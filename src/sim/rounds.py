"""The referee's part for tasks: no round is sent twice, none is lost, and no agent is left idle with one open."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import trio

from ..policy.durations import show_duration
from .program import BUSY, Program


@dataclass
class _Given:
    text: str
    check: str
    since: float
    open: bool = False
    """For certain: the daemon has taken it, and nobody has ended it or been told that it needs them."""
    received: set[int] = field(default_factory=set)
    """The rounds that have reached the present conversation."""
    ever: set[int] = field(default_factory=set)


class Rounds:
    def __init__(self, broken: Callable[[int, str, str], None], latest: Callable[[str], Program | None]) -> None:
        self._broken, self._latest = broken, latest
        self.given: dict[str, _Given] = {}
        """Each agent's latest task, from when it was asked for."""

    def give(self, name: str, text: str, check: str) -> None:
        self.given[name] = _Given(text, check, trio.current_time())

    def close(self, name: str) -> None:
        if task := self.given.get(name):
            task.open = False

    def launched(self, program: Program) -> None:
        if not program.resumed and (task := self.given.get(program.name)):
            task.received = set()

    def received(self, name: str, text: str) -> None:
        later = re.match(r"Round (\d+) of", text)
        if not (task := self.given.get(name)) or not (later or text.startswith(task.text)):
            return
        round = int(later[1]) if later else 1
        if round in task.received:
            self._broken(9, name, f"was sent round {round} of its task twice")
        if round > 1 and round - 1 not in task.ever:
            self._broken(8, name, f"never got round {round - 1} of its task")
        task.received.add(round)
        task.ever.add(round)

    def checked(self, command: str) -> None:
        for name, task in self.given.items():
            if task.check == command and (program := self._latest(name)):
                if not task.ever:
                    self._broken(8, name, "never got round 1 of its task")
                # A check that a dying daemon has cut short is run again, whatever the agent has begun since.
                if program.state in BUSY and not program.exit and program.is_on(("Round ", task.text)):
                    self._broken(5, name, "had its task checked in the middle of a round")

    def alerted(self, name: str, news: str) -> None:
        if re.search(r"task has (passed|failed)|of its task, and waits for you|is paused|waiting for an answer", news):
            self.close(name)

    def patrol(self, unhindered: Callable[[str, float], float], limit: float) -> None:
        for name, task in self.given.items():
            program = self._latest(name) if task.open else None
            idle = program and program.state == "idle" and not program.exit
            if program and idle and unhindered(name, max(program.since, task.since)) > limit:
                task.open = False
                self._broken(5, name, f"was left idle for {show_duration(limit)} with its task open")
