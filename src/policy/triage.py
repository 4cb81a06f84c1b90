"""Boot's decision matrix, and the Daemon's fallback behind it. In each, the first row that holds decides."""

from typing import Literal, NamedTuple

from ..messages.config import Heartbeat
from ..messages.town import BootAction, Facts

WAKE = "Boot wake: check your inbox"
CHECK_IN = "Boot check-in: pending work"


class Decision(NamedTuple):
    action: BootAction | Literal["judge"]
    reason: str


def triage(facts: Facts, limits: Heartbeat) -> Decision:
    very_stale = facts.age >= limits.very_stale
    # fmt: off
    matrix: tuple[tuple[bool, Decision], ...] = (
        (facts.muted,                                    Decision("nothing", "the patrol is muted")),
        (not facts.alive,                                Decision("start", "it is not running")),
        (facts.age < limits.stale and not very_stale,    Decision("nothing", "its heartbeat is fresh")),
        (facts.waiting,                                  Decision("nothing", "it is waiting, not stuck")),
        (facts.progress,                                 Decision("nothing", "it is making progress")),
        (not facts.reachable and very_stale,             Decision("restart", "no heartbeat, output or CPU")),
        (not facts.reachable,                            Decision("nothing", "it cannot be nudged")),
        (facts.unclear and very_stale,                   Decision("judge", "its screen settles nothing")),
        (very_stale and "wake" not in facts.tried,       Decision("wake", "its heartbeat is very stale")),
        (very_stale and facts.busy
         and "interrupt" not in facts.tried,             Decision("interrupt", "a wake did not move it")),
        (not very_stale and facts.mail
         and "nudge" not in facts.tried,                 Decision("nudge", "its heartbeat is stale and mail waits")),
        (very_stale,                                     Decision("nothing", "what is left is the fallback's job")),
    )
    # fmt: on
    return next((decision for holds, decision in matrix if holds), Decision("nothing", "stale, with no new mail"))


def fallback(facts: Facts, limits: Heartbeat, recovery_takes: float) -> Literal["nothing", "recover", "alert"]:
    if facts.muted or not facts.alive or facts.age < limits.fallback or facts.waiting or facts.progress:
        return "nothing"
    if "recover" not in facts.tried:
        return "recover"
    return "nothing" if "alert" in facts.tried or facts.age < limits.fallback + recovery_takes else "alert"


def unresponsive(facts: Facts, limits: Heartbeat) -> bool:
    """Whether every store of its heartbeat is stale, and nothing that we can see explains or contradicts that."""
    return facts.alive and facts.age >= limits.stale and not (facts.muted or facts.waiting or facts.progress)
