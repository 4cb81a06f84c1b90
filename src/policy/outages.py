"""Trouble that is not the agent's fault: limits, API errors, logins, a full context, a lost sidecar."""

import zlib
from datetime import datetime

from msgspec.structs import replace

from ..messages.config import HOUR
from ..messages.custody import Kill
from ..messages.health import Retry
from ..messages.speech import Alert, ChooseWait, Letter
from ..screens import reset_time
from ..screens.passing import is_passing
from .durations import show_duration
from .guard import backoff
from .review import Review

AFTER_LIMIT = "The usage limit has reset. Please continue where you left off."
AFTER_COMPACT = "Your context was full and has been compacted. Please continue where you left off."
AFTER_ERROR = "The last request failed with an API error. Please continue where you left off."
AFTER_LOGIN = "The last request failed on the login, which may work again by now. Please continue where you left off."
_TO_FAIL = 5.0
"""The time for our message to arrive, and for the turn that it starts to show."""
_HELD = 2 * HOUR
"""The tries to resume a goal count afresh after this long without one."""


def limit_reset(recorded: float, banner: str, wall: datetime) -> datetime | None:
    """An agent's records have the exact time, where its screen may show only the hour."""
    return datetime.fromtimestamp(recorded, wall.tzinfo) if recorded else reset_time(banner, wall)


def login_alert(kind: str, agent: str) -> Alert:
    """The same key for every agent of a kind, since they share one login."""
    news = f"{kind} cannot log in (first seen in {agent}). Log in again; restarts that fail on it are held"
    return Alert(f"login:{kind}", "critical", news, agent)


def clear(review: Review) -> None:
    """End a wait once the agent is under way again."""
    retry, state = review.retry, review.sight.reading.state
    if not retry:
        return
    if review.progress.output and state not in ("rate-limited", "api-error", "auth-error"):
        review.retry = None
        review.forget("limit", "limit-menu", "api-error", "login")
    elif review.progress.output:
        review.retry = replace(retry, banner=0)  # a new limit may be worded just like the last
    elif state == "working":
        review.retry = replace(retry, open=False)


def usage_limit(review: Review) -> None:
    reading, limits, wall = review.sight.reading, review.config.limits, review.wall.timestamp()
    if review.state != "rate-limited":
        return
    retry = review.retry or Retry(0, review.now + backoff(limits.backoff, 0))
    recorded = review.sight.recorded.resets_at if review.sight.recorded else 0
    banner = zlib.crc32((str(recorded) if recorded else reading.banner).encode()) + 1
    if banner != retry.banner and reading.state == "rate-limited":
        reset = limit_reset(recorded, reading.banner, review.wall)
        until = reset.timestamp() + limits.grace if reset and (reset.timestamp() > wall or not retry.tries) else 0
        if not review.retry or (until and abs(until - retry.until) > 90):
            review.note("agent.limited", f"resets at {reset:%Y-%m-%d %H:%M %Z}" if reset else "no reset time is shown")
        retry = replace(retry, banner=banner, until=until or retry.until, announced=bool(until) or retry.announced)
    review.retry = replace(retry, open=True)
    left = retry.until - (wall if retry.announced else review.now)
    review.alert("limit", "low", f"hit a usage limit; townwatch tries to continue it in {show_duration(max(left, 0))}")
    if review.muted:
        return
    if reading.menu and reading.wait_entry is None:
        review.alert("limit-menu", "medium", "shows a limit menu with no entry that only waits", show=True)
    elif reading.menu and review.unattended() and review.first("menu"):
        review.actions.append(ChooseWait(review.name, review.sight.process))
    if review.reached(review.now + left, "ask it to continue") and not reading.busy:
        tries = retry.tries + 1
        review.retry = Retry(retry.banner, review.now + backoff(limits.backoff, tries), tries=tries)
        review.reached(review.now + backoff(limits.backoff, tries), "ask it to continue, if it is still limited")
        review.forget("menu")
        review.say("continue", AFTER_LIMIT, "rate-limited", "idle")


def api_error(review: Review) -> None:
    reading, turn, limits = review.sight.reading, review.sight.recorded, review.config.limits
    if review.state != "api-error" or reading.busy or reading.retrying or review.muted or "api-error" in review.told:
        return
    passing = turn.passing if turn and turn.failure else is_passing(reading.banner)
    tries, most = review.retry.tries if review.retry else 0, limits.retries if passing else min(limits.retries, 1)
    if tries < most:
        if _try_again(review, AFTER_ERROR, "look whether the error has passed"):
            review.note("agent.retried", f"it gave up on an API error; try {tries + 1} of {most}")
    elif passing and review.reached(_next_try(review), "tell a person"):
        review.alert("api-error", "high", f"still meets API errors after {tries} tries to continue", show=True)
    elif not passing and review.reached(_next_try(review) - backoff(limits.backoff, tries) + _TO_FAIL, "tell a person"):
        review.alert("api-error", "high", "is stopped by an error that will not pass by itself", show=True)


def login(review: Review) -> None:
    if review.state != "auth-error":
        return
    if review.first("login"):
        review.actions.append(login_alert(review.agent.kind, review.name))
    can_try = review.sight.reading.safe_to_type and not (review.muted or review.sight.reading.busy)
    if can_try and not review.sight.generic and _try_again(review, AFTER_LOGIN, "try its login again"):
        review.note("agent.retried", "its login may have been mended")


def stopped_goal(review: Review) -> None:
    """A message to continue buys one turn of a goal that trouble has stopped. Only its command turns it on again."""
    turn, text, limits, now = review.sight.recorded, review.profile.resume_goal, review.config.limits, review.now
    times = review.goal_resumed = review.goal_resumed if now - max(review.goal_resumed, default=0) < _HELD else ()
    if not (turn and text) or turn.goal != "stopped":
        return review.forget("goal")
    if review.state != "idle" or turn.state != "ended" or review.muted or "goal" in review.told:
        return None
    due = times[-1] + backoff(limits.backoff, len(times) - 1) if times else now
    if not (review.reached(due, "resume its goal") and review.unattended()):
        return None
    if len(times) >= limits.retries:
        return review.alert("goal", "high", f"has a goal that errors have stopped, after {len(times)} tries", show=True)
    review.goal_resumed = (*times, now)
    review.note("agent.retried", "a limit or an error had stopped its goal")
    review.actions.append(
        Letter(review.name, "goal", text, review.sight.process, ("idle",), now, True, command=True, goal="stopped")
    )
    return None


def _next_try(review: Review) -> float:
    return review.retry.until if review.retry and not review.retry.announced else 0


def _try_again(review: Review, message: str, then: str) -> bool:
    """Ask it to continue, if the wait that doubles with each try is over."""
    first, tries = review.config.limits.backoff, review.retry.tries if review.retry else 0
    waited = max(review.activity.progress_at, review.since) + backoff(first, tries)
    if not review.reached(max(_next_try(review), waited), "ask it to continue"):
        return False
    review.retry = Retry(0, review.now + backoff(first, tries + 1), tries=tries + 1)
    review.reached(review.now + min(_TO_FAIL, backoff(first, tries + 1)), then)
    review.say("continue", message, review.sight.reading.state)
    return True


def full_context(review: Review) -> None:
    if review.state != "context-full":
        if review.compacted_at and review.state == "idle" and not review.muted and review.first("compacted"):
            review.say("continue", AFTER_COMPACT, "idle")
        if review.progress.output and review.now - review.compacted_at > review.config.patrol.stalled_after:
            review.compacted_at = 0
            review.forget("compacted")
    elif any(isinstance(action, Kill) for action in review.actions):
        pass  # it is being handed off, which mends this
    elif review.agent.compact and review.profile.compact and not review.compacted_at and not review.muted:
        review.compacted_at = review.now
        review.reached(review.now + review.config.patrol.step, "tell a person, if its context is still full")
        review.say("compact", review.profile.compact, "context-full")
    elif review.reached(review.compacted_at + review.config.patrol.step, "tell a person, if its context is still full"):
        review.alert("context-full", "medium", "has filled its context and cannot go on", show=True)


def sidecar(review: Review) -> None:
    patrol = review.config.patrol
    if not review.sight.sidecar_missing:
        if review.sidecar_lost_at:
            review.sidecar_lost_at = 0
            review.forget("sidecar")
        return
    review.sidecar_lost_at = review.sidecar_lost_at or review.now
    due = max(review.sidecar_lost_at + patrol.every / 2, review.started + patrol.startup_grace)
    if not review.reached(due, "its sidecar counts as lost") or review.muted:
        return
    allowed = review.custody.sidecar_restart + patrol.sidecar_gap
    if review.agent.restart == "never" or not review.reached(allowed, "restart it for its sidecar"):
        review.alert("sidecar", "high", "has lost its sidecar, and is not being restarted for it now")
    elif review.state == "idle":
        review.actions.append(Kill(review.name, review.sight.process, "its sidecar is gone", review.seen_at, True))
    elif review.after(review.sidecar_lost_at, patrol.stalled_after, "tell a person"):
        review.alert("sidecar", "high", "has lost its sidecar; it is restarted as soon as it is idle")
