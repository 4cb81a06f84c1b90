"""The restart guard: whether a dead agent may start now, later, or only after a quarantine."""

from msgspec.structs import replace

from ..messages.config import HOUR, MINUTE, Restart
from ..messages.custody import Budget, Due, LoginHold, Pace, Ruling

STREAK = 5
"""This many restarts in a row, none followed by `HEALTHY` of health, are a crash loop however slow."""
HEALTHY = 10 * MINUTE
FORGIVEN = HOUR
LONGEST_QUARANTINE = 4 * HOUR
MOST_REQUESTS = 12
"""In an hour, of the restarts that an agent asks for itself."""
AT_ONCE: tuple[Due, ...] = ("first", "asked", "trial")
MASS_DEATH, MASS_DEATH_WITHIN = 3, 30.0


def rule(due: Due, budget: Budget, pace: Pace, now: float, rules: Restart) -> Ruling:
    if due in AT_ONCE:
        return Ruling("go")
    if now < budget.quarantined_until:
        return Ruling("wait", budget.quarantined_until, "its quarantine")
    gap = (pace.last_restart + rules.gap, "the gap between restarts")
    cooldown = (0.0, "")
    if due == "restart":
        recent = sum(now - at < rules.window for at in budget.restarts)
        until = now + min(
            rules.quarantine * 2 ** min(budget.quarantines, 20), max(LONGEST_QUARANTINE, rules.quarantine)
        )
        served = budget.quarantined_until > 0
        if rules.quarantine and not served and (recent >= rules.max or budget.streak >= STREAK):
            return Ruling("quarantine", until, f"it died again after {max(recent, budget.streak)} restarts")
        if recent and recent >= rules.max:
            cooldown = (budget.restarts[-max(rules.max, 1)] + rules.window, "its restart budget")
        elif budget.restarts:
            cooldown = (budget.restarts[-1] + rules.cooldown, "its cooldown")
    until, why = max(gap, cooldown)
    return Ruling("wait", until, why) if now < until else Ruling("go")


def spend(due: Due, budget: Budget, pace: Pace, now: float, rules: Restart) -> tuple[Budget, Pace]:
    if due == "restart":
        restarts = (*(at for at in budget.restarts if now - at < rules.window), now)
        budget = replace(budget, restarts=restarts, streak=budget.streak + 1, quarantined_until=0)
    return budget, replace(pace, last_restart=now) if due in ("restart", "retry") else pace


def request(budget: Budget, now: float) -> Budget | None:
    """The budget after a restart that the agent asks for itself. None if it has had its share."""
    recent = tuple(at for at in budget.requests if now - at < HOUR)
    return replace(budget, requests=(*recent, now)) if len(recent) < MOST_REQUESTS else None


def quarantine(budget: Budget, until: float) -> Budget:
    return Budget(quarantined_until=until, quarantines=budget.quarantines + 1)


def credit(budget: Budget, healthy_for: float) -> Budget:
    """What a launch's time in good health earns back."""
    return replace(
        budget,
        streak=0 if healthy_for >= HEALTHY else budget.streak,
        quarantines=0 if healthy_for >= FORGIVEN else budget.quarantines,
    )


def count_death(pace: Pace, agent: str, now: float) -> tuple[Pace, list[str]]:
    """Also the agents of a mass death, if this is the death that makes it one."""
    recent = [(at, name) for at, name in pace.deaths if now - at < MASS_DEATH_WITHIN]
    deaths = (*((at, name) for at, name in recent if name != agent), (now, agent))[-MASS_DEATH - 1 :]
    tips = len(deaths) == MASS_DEATH > len(recent)
    return replace(pace, deaths=deaths), [name for _, name in deaths] if tips else []


def login_wait(hold: LoginHold, scout_up_for: float, now: float, first: float) -> float | None:
    """How long to wait before looking again. 0 lets one agent try; None means that logging in works again."""
    if scout_up_for >= first:
        return None
    return min(max(hold.until - now, 0), first)


def backoff(first: float, tries: int) -> float:
    """A wait that doubles with each try, up to an hour."""
    return min(first * 2.0 ** min(tries, 20), max(HOUR, first))
