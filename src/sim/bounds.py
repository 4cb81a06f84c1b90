"""How long each kind of fault may go without a recovery or an alert. docs/decisions.md states the same bounds."""

from ..messages.config import Config
from ..policy.guard import backoff

_DELIVERY = 10.0
"""For an alert to reach its channel, or a message its agent."""
_TO_INTERRUPT = 3.0


def bound(config: Config, fault: str) -> float:
    """In time during which nothing hinders the watchdog."""
    patrol, restart, agents = config.patrol, config.restart, len(config.agents)
    noticed, dance = 3 * patrol.every + _DELIVERY, sum(config.dogs.timeouts)
    match fault:
        case "dead":
            return noticed + restart.cooldown + agents * restart.gap + config.tmux.timeout
        case "hung" | "looping":
            ladder = patrol.startup_grace + 2 * patrol.stalled_after + 3 * patrol.step
            return noticed + ladder + dance * (1 + agents // config.dogs.pool)
        case "api-error":
            return noticed + sum(backoff(config.limits.backoff, n) for n in range(config.limits.retries + 1))
        case "full":
            return noticed + patrol.step
        case "unreadable from the start":
            return noticed + patrol.startup_grace
        case "idle with a task":
            return noticed + patrol.stalled_after
        case "over a ceiling":
            return patrol.every + _TO_INTERRUPT
        case _:
            return noticed


def longest_bound(config: Config) -> float:
    return max(bound(config, fault) for fault in ("dead", "hung", "api-error"))


def hung_actor(config: Config, actor: str) -> float:
    """Until one of the watchdog's own actors that hangs has been replaced."""
    if actor == "deacon":
        return config.heartbeat.very_stale + config.daemon.tick + config.boot.look + 2 * config.patrol.every
    return 900 if actor in ("daemon", "boot") else 180
