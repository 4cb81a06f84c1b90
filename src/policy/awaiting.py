"""What `wait` waits for."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from ..messages.control import AgentStatus
from .phrases import predicate

Outcome = Literal["succeeded", "failed", "needs-person", "timeout"]
EXIT_CODES: dict[Outcome, int] = {"succeeded": 0, "failed": 1, "needs-person": 3, "timeout": 124}
STEADY = 1.5
"""An outcome that rests on a state must last this long, since a turn that has just been asked for may not show yet."""


class Awaited(NamedTuple):
    name: str
    outcome: Outcome
    why: str


def outcome(agent: AgentStatus) -> Awaited | None:
    """None while there is something to wait for. The first row that holds."""
    task = agent.task if agent.task and not agent.task.superseded else None
    state, is_open = agent.state, task is not None and task.state == "open"
    over = task is not None and not is_open and state != "working"
    of_state = f"it {predicate(state)}: {agent.why}"
    of_task = f"its task {'was ' * (task.state == 'cancelled')}{task.state}: {task.why}" if task else ""
    if state in ("dead", "stopped", "quarantined"):
        of_task = f"{of_state}; {of_task}"
    rows: tuple[tuple[object, Outcome, str], ...] = (
        (over and task and task.state == "passed", "succeeded", of_task),
        (over, "failed", of_task),
        (state in ("stopped", "quarantined") or (state == "dead" and agent.needs), "failed", of_state),
        (state == "api-error" and agent.needs and not is_open, "failed", of_state),
        (agent.needs, "needs-person", f"{of_state}; {agent.needs}"),
        (state in ("idle", "draft", "done") and not is_open, "succeeded", of_state),
    )
    return next((Awaited(agent.name, outcome, why) for holds, outcome, why in rows if holds), None)


class Waiting:
    """Fed with one status after another, until all the agents have an outcome or one needs a person."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = dict.fromkeys(names)
        self._since: dict[str, tuple[Outcome, float]] = {}
        self._settled: dict[str, Awaited] = {}
        self._latest: dict[str, Awaited | None] = {}

    def see(self, agents: Iterable[AgentStatus], now: float) -> list[Awaited] | None:
        known = {agent.name: agent for agent in agents}
        for name in self._names.keys() - self._settled.keys():
            found = outcome(known[name]) if name in known else Awaited(name, "failed", "it has been removed")
            self._latest[name] = found
            if found is None:
                self._since.pop(name, None)
            elif name not in self._since or self._since[name][0] != found.outcome:
                self._since[name] = found.outcome, now
            elif now - self._since[name][1] >= STEADY:
                self._settled[name] = found
        stuck = any(each.outcome == "needs-person" for each in self._settled.values())
        over = stuck or len(self._settled) == len(self._names)
        return [self._settled[name] for name in self._names if name in self._settled] if over else None

    def give_up(self) -> list[Awaited]:
        return [
            self._latest.get(name) or Awaited(name, "timeout", "it has not finished in time") for name in self._names
        ]


def overall(results: Iterable[Awaited]) -> Outcome:
    outcomes = {each.outcome for each in results}
    ranked: tuple[Outcome, ...] = ("needs-person", "timeout", "failed")
    return next((each for each in ranked if each in outcomes), "succeeded")
