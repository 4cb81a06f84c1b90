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
from .bounds import bound
from .ceilings import Ceilings
from .program import BUSY, DIALOGS, Program
from .rounds import Rounds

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
_FOR_A_PERSON = ("approval", "wizard", "overlay", "unreadable from the start")
_MOST_TURNS = 8
"""A fault that keeps turning into another, as in a crash loop, has its clock started afresh only so often."""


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
    fault: str
    """What is wrong at present, which decides the bound."""
    since: float
    alerts: int = 0
    nags: int = 0
    turns: int = 0


def _is_visible(program: Program) -> bool:
    """Whether its trouble shows in a way that the watchdog is meant to know."""
    return program.state != "overlay" and (
        not program.generic or (program.look, program.state) == ("lines", "approval")
    )


class Referee:
    def __init__(self, config: Config, runs: Callable[[str], list[Program]], wall: Callable[[], float]) -> None:
        """`runs` gives all the processes that an agent has had, oldest first."""
        self._config = config
        self.rounds = Rounds(self._broken, lambda name: next(reversed(runs(name)), None))
        self.ceilings = Ceilings(config.agents, self._broken, runs, wall)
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
        self._hang = 0.0, 0.0
        """When the latest hang of an actor has to be over, and how long it was given."""
        """When the watchdog was last hindered. In the future, while it still is."""
        self.amnesia = -math.inf
        """When it was last killed with writes failing, which no design survives with its memory whole."""
        self.blind = False
        self._restarts: list[tuple[float, str, bool]] = []
        self._ends: dict[int, tuple[float, bool]] = {}
        self._unseen_ends: dict[str, Episode | None] = {}
        self._answers: dict[tuple[str, int], int] = {}
        self._escaped: set[int] = set()
        self._paused: set[str] = set()
        """Those of whose pause the person was told, until the next message. They need no help to go on."""
        self._doubtful: set[int] = set()
        self._left_alone_since: dict[str, float] = {}
        self._checks: dict[int, list[float]] = defaultdict(list)
        self._unread_since: dict[int, float] = {}
        self._actions: list[tuple[str, str, int, float]] = []

    def _broken(self, promise: int, agent: str, what: str) -> None:
        self.on_violation()
        keystroke = promise in (3, 4) and "killed" not in what and "alert" not in what
        self.violations.append(Violation(promise, agent, what, trio.current_time(), keystroke))

    def hinder(self, seconds: float) -> None:
        self.calm_since = max(self.calm_since, trio.current_time() + seconds)

    def hang_begins(self, seconds: float) -> None:
        """One of the watchdog's actors hangs, and is to be replaced within this time."""
        self.hinder(seconds)
        self._hang = max(self._hang, (trio.current_time() + seconds, seconds))

    def clock_jumps(self) -> None:
        self.ceilings.clock_jumps()
        self.timers_start_afresh()

    def timers_start_afresh(self) -> None:
        """After a jump of the clock, a mute or degraded mode. So does the one that would end a hang."""
        if trio.current_time() < self._hang[0]:
            self.hang_begins(self._hang[1])

    def person_at(self, name: str) -> None:
        """A person is using this agent's pane, which holds up the help for it and for no other."""
        self._left_alone_since[name] = trio.current_time()

    def actor_hung(self, actor: str) -> None:
        self._broken(5, f"the {actor}", "hung by itself, and had to be replaced")

    def changed(self, program: Program) -> None:
        now, name, episode = trio.current_time(), program.name, self.episodes.get(program.name)
        self._answers[name, program.pid] = program.answers
        if program.exit:
            finished = program.exit.code == 0 and program.pid not in self.condemned
            finished = finished and (program.generic or (program.state == "idle" and not program.stillborn))
            self._ends[program.pid] = (now, program.state not in ("limited", "logged-out", "booting") and not finished)
            kind = "" if finished or name in self.stopped else "dead"
        else:
            kind = program.state if program.state in _FAULTS and _is_visible(program) else ""
            kind = "unreadable from the start" if kind == "wizard" and now < program.born + 60 else kind
            owed = program.owed and name not in self._paused
            if not kind and episode and (owed or program.state == "booting"):
                return
        if name not in self._config.agents:
            return
        if kind:
            self._note_fault(name, kind)
        elif episode:
            self.recoveries[self.episodes.pop(name).kind].append(now - episode.began)
            self._unseen_ends[name] = episode if now < self.calm_since else None

    def _note_fault(self, name: str, fault: str) -> None:
        now, episode = trio.current_time(), self.episodes.get(name)
        if episode is None:
            kind = "crash" if fault == "dead" else fault
            self.episodes[name] = Episode(kind, now, fault, now, self._already_told(name, fault))
        elif fault != episode.fault or (fault == "dead" and episode.turns < _MOST_TURNS):
            episode.fault, episode.since, episode.turns = fault, now, episode.turns + 1
            episode.alerts = 0 if fault in _FOR_A_PERSON else episode.alerts + self._already_told(name, fault)

    def _already_told(self, name: str, kind: str) -> int:
        if name in self._paused and kind in ("limited", "api-error", "logged-out", "full"):
            return 1
        if kind == "logged-out":  # they share one login, and so one alert
            return sum(other.alerts for other in self.episodes.values() if kind in (other.kind, other.fault))
        last = self._unseen_ends.get(name)
        return last.alerts if last and last.fault == kind == "wizard" and trio.current_time() < self.calm_since else 0

    def launched(self, program: Program, before: Program | None) -> None:
        now, name, rules = trio.current_time(), program.name, self._config.restart
        self._actions.append((name, "launch", program.pid, now))
        self.rounds.launched(program)
        if before and not before.exit:
            self._broken(2 if self.blind else 8, name, f"was started again while pid {before.pid} lived")
        if name in self.stopped:
            self._broken(7, name, "was started after a person had stopped it")
        if before:
            # With no last screen to go by, a turn that began or ended since the last look cannot be known of.
            died = self._ends.get(before.pid, (now, False))[0]
            unseen = before.since > died - 2 * self._config.patrol.every or self.calm_since > before.since
            program.owed = not program.generic and (before.state in (*BUSY, "approval") or before.owed)
            if unseen and before.state != "booting" and (before.pid in self.condemned or self.blind):
                program.owed = False
                self._doubtful.add(program.pid)
            elif before.pid in self._doubtful and not before.received:
                self._doubtful.add(program.pid)
        if before is None or name in self.invited:
            self.invited.discard(name)
            self._restarts = [each for each in self._restarts if each[1] != name]
            return
        if before.resumed and before.stillborn and not program.resumed:
            return  # the trial of a conversation is the second half of one restart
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
        elif program.pid in self.condemned or name in self.stopping:
            self.condemned.add(program.pid)
        elif program.state in ("hung", "looping"):
            self.condemned.add(program.pid)
            if not self._was_danced_with(program):
                self._broken(1, name, "was killed without three health checks and their time to answer")
        elif program.state in DIALOGS:
            self._broken(4, name, f"was killed at a dialog ({program.state})")
        elif program.state == "idle" and program.pid in self._escaped and self.ceilings.allow_a_pause(name):
            self._broken(1, name, "was killed at a ceiling")
        elif now - program.since > 2 + _BLINK:
            self._broken(2 if self.blind else 1, name, f"was killed while {program.state}")

    def _was_danced_with(self, program: Program) -> bool:
        """One that does not read its keyboard is not typed to again, but it still gets the whole time."""
        checks, config = self._checks[program.pid], self._config
        first = self._unread_since.get(program.pid, checks[0] if len(checks) >= len(config.dogs.timeouts) else math.inf)
        first = min([first, *checks[:1]]) if program.frozen else first
        slack = config.courier.confirm + 2 * config.tmux.timeout
        return trio.current_time() - first >= sum(config.dogs.timeouts) - slack

    def typed(self, program: Program, input: str | tuple[Key], asked: float) -> None:
        name, seen, episode = program.name, asked - _BLINK, self.episodes.get(program.name)
        self._actions.append((name, "typing", program.pid, asked))
        settled = program.since < seen
        trying = input == ("C-r",) if program.look == "lines" else program.generic and input in ((",",), ("BSpace",))
        if input == ("Escape",):
            self._escaped.add(program.pid)
            self.ceilings.interrupted(name, self._config.patrol.every + self._config.courier.confirm)
            at_work = program.state in ("working", "thinking") and asked - program.since > 2
            if at_work and not self.ceilings.allow_a_pause(name):
                self._broken(1, name, f"was interrupted while {program.state}")
        if program.frozen:
            self._unread_since.setdefault(program.pid, asked)
        if isinstance(input, str) and "HEALTH CHECK" in input:
            self._checks[program.pid].append(asked)
        if name not in self._config.agents:
            self._broken(7, name, "is not ours, and was typed to")
        elif program.state == "limit-menu" and not isinstance(input, str) and input != ("Escape",):
            if input == ("Enter",) and "❯ 2." not in program.screen().text and settled:
                self._broken(3, name, "had a menu entry chosen that does more than wait")
        elif (
            program.state in DIALOGS
            and not _is_visible(program)
            and (trying or (isinstance(input, str) and not program.generic))
        ):
            # Only now can the watchdog know of it, and only if it can tell that what it typed has arrived.
            if trio.current_time() >= self.calm_since:
                self._note_fault(name, "overlay")
        elif trying:
            pass
        elif program.state in DIALOGS and settled:
            self._broken(4 if input == ("Enter",) else 3, name, f"was sent {input!r:.40} at a dialog")
        elif program.draft_since is not None and program.draft_since < seen:
            self._broken(3, name, f"was sent {input!r:.40} over a person's draft")
        elif isinstance(input, str) and asked > self.addressed.get(name, -1):
            agent = self._config.agents[name]
            self._paused.discard(name)
            asked_for = agent.parent or agent.prompt or agent.role == "deacon" or input.startswith("townwatch: your")
            asked_for = asked_for or name in self.rounds.given or input.startswith("You were paused")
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
        for name in self._config.agents:
            if re.search(rf"\b{re.escape(name)}\b", first_line):
                self.rounds.alerted(name, first_line)
                self.ceilings.alerted(name, first_line)
                if "paused" in first_line:
                    self._paused.add(name)
        for name, episode in self.episodes.items():
            shared = "logged-out" in (episode.kind, episode.fault) and "cannot log in" in first_line
            episode.alerts += bool(shared or re.search(rf"\b{re.escape(name)}\b", first_line))

    def task_ended(self, name: str) -> None:
        self.rounds.close(name)
        self.ceilings.task_ended(name)

    def forget_the_unstored(self) -> None:
        self.amnesia = trio.current_time()
        for name in self._config.agents:
            self.task_ended(name)
            self.ceilings.lifted(name)

    def _unhindered(self, name: str, since: float) -> float:
        """For how long the watchdog has been free to help this agent."""
        return trio.current_time() - max(since, self.calm_since, self._left_alone_since.get(name, 0))

    def patrol(self) -> None:
        """Look for what has not happened in time."""
        self.rounds.patrol(self._unhindered, bound(self._config, "idle with a task"))
        self.ceilings.patrol(self._unhindered, bound(self._config, "over a ceiling"))
        for name, episode in self.episodes.items():
            limit = bound(self._config, episode.fault)
            waited = self._unhindered(name, episode.since)
            if not episode.alerts and name not in self.stopped | self.stopping and waited > limit:
                episode.alerts += 1
                promise = 4 if episode.fault in _FOR_A_PERSON else 5
                self._broken(promise, name, f"({episode.fault}) had no recovery and no alert in {show_duration(limit)}")

    def settled(self) -> bool:
        return all(episode.alerts or name in self.stopped for name, episode in self.episodes.items())

    def audit(self, events: Sequence[Event], warrants: Sequence[str], until: float) -> None:
        """The record must account for all that was done until then, and for each warrant."""
        for id in sorted(self.warrants.difference(warrants)):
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
            "kill": ("agent.stopped", "kill.dropped"),
            "typing": ("agent.nudged", "agent.interrupted", "interrupt.failed", "limit.wait_chosen"),
        }
        for name, action, pid, at in self._actions:
            ours = name in self._config.agents and self.amnesia < at <= until
            if ours and not any((kind, f"agent:{name}", pid) in recorded for kind in reasons[action]):
                self._broken(10, name, f"has no event for the {action} at {at:.1f}s (pid {pid})")
