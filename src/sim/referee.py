"""The ten promises, checked against what really happened on the simulated machine. It never asks the watchdog."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import trio

from ..messages.config import Config
from ..messages.host import Key
from ..messages.town import Event
from ..policy.durations import show_duration
from .program import BUSY, DIALOGS, Program

PROMISES = {
    1: "a working agent is never killed",
    2: "unknown is not dead",
    3: "typing is safe or does not happen",
    4: "waiting for a person is not stuck",
    5: "every fault ends in a recovery or an alert",
    6: "idle is free",
    7: "stopped stays stopped",
    8: "agents outlive the watchdog",
    9: "no storms",
    10: "every action has a recorded reason",
}
_BLINK = 0.05
"""No watchdog can know of a change that came after its last look, which must be this recent."""
_FAULTS = ("hung", "looping", "limited", "limit-menu", "api-error", "logged-out", "full", "approval", "wizard")


@dataclass(frozen=True)
class Violation:
    promise: int
    agent: str
    what: str
    at: float
    keystroke: bool = False

    def __str__(self) -> str:
        return f"promise {self.promise} ({PROMISES[self.promise]}) broken at {self.at:.1f}s: {self.agent} {self.what}"


@dataclass
class Episode:
    """A stretch in which an agent is not well."""

    kind: str
    began: float
    alerts: int = 0
    nags: int = 0


def bound(config: Config) -> float:
    """The longest that a fault may go without a recovery or an alert, in undisturbed time."""
    patrol, restart = config.patrol, config.restart
    ladder = patrol.startup_grace + 2 * patrol.stalled_after + 3 * patrol.step + sum(config.dogs.timeouts)
    queue = sum(config.dogs.timeouts) * (len(config.agents) // config.dogs.pool)
    retries = sum(min(config.limits.backoff * 2**n, 3600) for n in range(config.limits.retries + 1))
    return max(ladder + queue, retries, restart.cooldown + len(config.agents) * restart.gap) + 6 * patrol.every + 60


class Referee:
    def __init__(self, config: Config) -> None:
        self._config = config
        self.violations: list[Violation] = []
        self.on_violation: Callable[[], None] = lambda: None
        self.episodes: dict[str, Episode] = {}
        self.recoveries: dict[str, list[float]] = defaultdict(list)
        self.condemned: set[int] = set()
        """Processes that a person wants ended, or that have lost their terminal."""
        self.stopped: set[str] = set()
        self.stopping: set[str] = set()
        """A person has asked for that, whether or not the daemon answered."""
        self.invited: set[str] = set()
        """Agents that a person has asked to have started."""
        self.addressed: dict[str, float] = {}
        """Until when a person's own request accounts for typing."""
        self.warrants: set[str] = set()
        self.calm_since = 0.0
        """When the watchdog was last hindered. In the future, while it still is."""
        self.amnesia = -math.inf
        """When it was last killed with writes failing, which no design survives with its memory whole."""
        self.blind = False
        self._restarts: list[tuple[float, str, bool]] = []
        self._ends: dict[int, tuple[float, bool]] = {}
        self._unseen_ends: dict[str, Episode | None] = {}
        self._answers: dict[tuple[str, int], int] = {}
        self._escaped: set[int] = set()
        self._doubtful: set[int] = set()
        self._actions: list[tuple[str, str, int, float]] = []

    def _broken(self, promise: int, agent: str, what: str) -> None:
        self.on_violation()
        keystroke = promise in (3, 4) and "killed" not in what and "alert" not in what
        self.violations.append(Violation(promise, agent, what, trio.current_time(), keystroke))

    def hinder(self, seconds: float) -> None:
        self.calm_since = max(self.calm_since, trio.current_time() + seconds)

    def changed(self, program: Program) -> None:
        now, name, episode = trio.current_time(), program.name, self.episodes.get(program.name)
        self._answers[name, program.pid] = program.answers
        if program.exit:
            finished = program.exit.code == 0 and program.pid not in self.condemned
            self._ends[program.pid] = (now, program.state not in ("limited", "logged-out", "booting") and not finished)
            kind = "" if finished or name in self.stopped else "dead"
        else:
            kind = program.state if program.state in _FAULTS else ""
            if not kind and episode and (program.owed or program.state == "booting"):
                return
        if name not in self._config.agents:
            return
        if kind and not episode:
            self.episodes[name] = Episode("crash" if kind == "dead" else kind, now, self._already_told(name, kind))
        elif episode and not kind:
            self.recoveries[self.episodes.pop(name).kind].append(now - episode.began)
            self._unseen_ends[name] = episode if now < self.calm_since else None

    def _already_told(self, name: str, kind: str) -> int:
        if kind == "logged-out":  # they share one login, and so one alert
            return sum(other.alerts for other in self.episodes.values() if other.kind == kind)
        last = self._unseen_ends.get(name)
        return last.alerts if last and last.kind == kind == "wizard" and trio.current_time() < self.calm_since else 0

    def launched(self, program: Program, before: Program | None) -> None:
        now, name, rules = trio.current_time(), program.name, self._config.restart
        self._actions.append((name, "launch", program.pid, now))
        if before and not before.exit:
            self._broken(2 if self.blind else 8, name, f"was started again while pid {before.pid} lived")
        if name in self.stopped:
            self._broken(7, name, "was started after a person had stopped it")
        if before:
            # With no last screen to go by, a turn that began or ended since the last look cannot be known of.
            died = self._ends.get(before.pid, (now, False))[0]
            unseen = before.since > died - 2 * self._config.patrol.every or self.calm_since > before.since
            program.owed = before.state in (*BUSY, "approval") or before.owed
            if unseen and before.state != "booting" and (before.pid in self.condemned or self.blind):
                program.owed = False
                self._doubtful.add(program.pid)
            elif before.pid in self._doubtful and not before.received:
                self._doubtful.add(program.pid)
        if before is None or name in self.invited:
            self.invited.discard(name)
            self._restarts = [each for each in self._restarts if each[1] != name]
            return
        self._restarts.append((now, name, self._ends.get(before.pid, (0, False))[1]))
        slack = 2 * self._config.tmux.timeout
        recent = [each for each in self._restarts if each[0] > self.amnesia + slack]
        charged = [at for at, who, counts in recent if who == name and counts and now - at < rules.window - slack]
        if len(charged) > max(rules.max, 1):
            self._broken(9, name, f"was restarted {len(charged)} times within {show_duration(rules.window)}")
        if any(second[0] - first[0] < rules.gap - slack for first, second in pairwise(recent[-2:])):
            self._broken(9, name, f"was restarted less than {show_duration(rules.gap)} after another restart")

    def let_pass(self, seconds: float) -> None:
        """The clock went ahead while no daemon ran, which the next one must take for time gone by."""
        self._restarts = [(at - seconds, name, counts) for at, name, counts in self._restarts]

    def signalled(self, program: Program) -> None:
        name, now = program.name, trio.current_time()
        self._actions.append((name, "kill", program.pid, now))
        if name not in self._config.agents:
            self._broken(7, name, "is not ours, and was killed")
        elif program.pid in self.condemned or name in self.stopping or program.state in ("hung", "looping"):
            self.condemned.add(program.pid)
        elif program.state in DIALOGS:
            self._broken(4, name, f"was killed at a dialog ({program.state})")
        elif now - program.since > 2 + _BLINK:
            self._broken(2 if self.blind else 1, name, f"was killed while {program.state}")

    def typed(self, program: Program, input: str | tuple[Key], asked: float) -> None:
        name, seen, episode = program.name, asked - _BLINK, self.episodes.get(program.name)
        self._actions.append((name, "typing", program.pid, asked))
        settled = program.since < seen
        if input == ("Escape",):
            self._escaped.add(program.pid)
        if name not in self._config.agents:
            self._broken(7, name, "is not ours, and was typed to")
        elif program.state == "limit-menu" and not isinstance(input, str) and input != ("Escape",):
            if input == ("Enter",) and "❯ 2." not in program.screen().text and settled:
                self._broken(3, name, "had a menu entry chosen that does more than wait")
        elif program.state in DIALOGS and settled:
            self._broken(4 if input == ("Enter",) else 3, name, f"was sent {input!r:.40} at a dialog")
        elif program.draft_since is not None and program.draft_since < seen:
            self._broken(3, name, f"was sent {input!r:.40} over a person's draft")
        elif isinstance(input, str) and asked > self.addressed.get(name, -1):
            agent = self._config.agents[name]
            asked_for = agent.parent or agent.prompt or agent.role == "deacon" or input.startswith("townwatch: your")
            asked_for = asked_for or (program.pid in self._doubtful and not program.received)
            if program.state == "idle" and program.pid in self._escaped:
                self._escaped.remove(program.pid)  # one message to continue may follow an Escape, needed or not
            elif (
                program.state == "idle"
                and (settled or program.since <= program.born + 1)
                and not (program.owed or asked_for)
            ):
                self._broken(6, name, f"was idle, and was sent {input!r:.40}")
            if episode:
                episode.nags += 1
                if episode.nags > 12 + (asked - episode.began) / 300:
                    self._broken(9, name, f"was sent {episode.nags} messages about one fault")

    def alerted(self, body: str) -> None:
        first_line = body.partition("\n")[0]
        for name, episode in self.episodes.items():
            shared = "degraded" in first_line or (episode.kind == "logged-out" and "cannot log in" in first_line)
            episode.alerts += bool(shared or re.search(rf"\b{re.escape(name)}\b", first_line))

    def patrol(self) -> None:
        """Look for what has not happened in time."""
        now, limit = trio.current_time(), bound(self._config)
        for name, episode in self.episodes.items():
            if not episode.alerts and name not in self.stopped and now - max(episode.began, self.calm_since) > limit:
                episode.alerts += 1
                promise = 4 if episode.kind in ("approval", "wizard") else 5
                self._broken(promise, name, f"({episode.kind}) had no recovery and no alert in {show_duration(limit)}")

    def settled(self) -> bool:
        return all(episode.alerts or name in self.stopped for name, episode in self.episodes.items())

    def audit(self, events: Sequence[Event], outcomes: Sequence[str]) -> None:
        """In the morning: the record must account for all that was done, and each warrant must have its outcome."""
        for id in sorted(self.warrants.difference(outcomes)):
            self._broken(8, "the Kennel", f"lost warrant {id}")
        for name in self._config.agents:
            said = sum(count for (who, _), count in self._answers.items() if who == name)
            pardons = (
                event.payload
                for event in events
                if (event.event_type, event.target) == ("dance.pardoned", f"agent:{name}")
            )
            if len({pardon["dog"] for pardon in pardons if "answered" in pardon["reason"]}) > said:
                self._broken(5, name, "was pardoned for an answer that it never gave")
        recorded = {(event.event_type, event.target, event.payload.get("pid")) for event in events}
        reasons = {
            "launch": ("agent.started",),
            "kill": ("agent.stopped",),
            "typing": ("agent.nudged", "agent.interrupted", "limit.wait_chosen"),
        }
        for name, action, pid, at in self._actions:
            if at > self.amnesia and not any((kind, f"agent:{name}", pid) in recorded for kind in reasons[action]):
                self._broken(10, name, f"has no event for the {action} at {at:.1f}s (pid {pid})")
