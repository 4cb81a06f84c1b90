"""The verdict on one running agent: its state, and the rules that may act on it."""

from ..messages.health import Activity, AgentState
from ..messages.sight import Sight
from ..messages.speech import MOST_ENTERS, Deliver, Typed
from ..screens import field
from . import handoff, ladder, outages, waiting
from .evidence import LAG
from .progress import OWN_CPU, RECEIVING
from .review import Review

_AT_ITS_PROMPT = ("idle", "question", "api-error", "rate-limited", "auth-error", "context-full")
_A_LOOP = 3

RULES = (
    waiting.for_a_person,
    waiting.contradiction,
    waiting.uncounted,
    waiting.child,
    waiting.finished,
    outages.usage_limit,
    outages.api_error,
    outages.login,
    outages.stopped_goal,
    handoff.deacon,
    outages.full_context,
    outages.sidecar,
    ladder.warning_signs,
    ladder.climb,
)


def assess(review: Review) -> None:
    """Bring the review up to date, and fill in its actions."""
    review.activity = _activity(review)
    outages.clear(review)
    state, review.why = _state(review)
    # A dialog that has only just been told of may flicker, or be drawn in pieces.
    told_at = review.activity.told_at
    if (state != review.state or review.progress.output) and not (told_at and review.seen_at - told_at < LAG):
        review.forget(*waiting.TOPICS)
    if state != review.state:
        review.state, review.since = state, review.now
    for rule in RULES:
        rule(review)
    if review.typed and not review.sight.deaf and _left_behind(review.sight, review.typed):
        review.actions.append(Deliver(review.name))


def _activity(review: Review) -> Activity:
    sight, before, made, now = review.sight, review.activity, review.progress, review.now
    # A turn's clock starts when it is first seen, and stands still while there is no turn.
    # It starts again when a long tool or a compaction ends, since the longer allowance ends with it.
    in_tool = sight.tool_age >= review.config.patrol.stalled_after / 2 or sight.reading.compacting
    fresh = made.sign or sight.busy != before.busy or (before.in_tool and not in_tool)
    repeats = sight.recorded.repeats if sight.recorded and sight.busy else 0
    unshown = made.sign in (RECEIVING, OWN_CPU)
    return Activity(
        progress_at=now if fresh else before.progress_at,
        changed_at=now if before.trail and sight.digest != before.digest else before.changed_at,
        sign=made.sign or before.sign,
        digest=sight.digest,
        trail=made.trail,
        busy=sight.busy,
        in_tool=in_tool,
        turn_at=sight.turn_at,
        loops=0 if made.sign else before.loops + made.looped,
        looped_at=now if made.looped else before.looped_at,
        unshown_since=(before.unshown_since or now) if unshown else 0 if fresh else before.unshown_since,
        disputed_since=(before.disputed_since or now) if sight.disputed else 0,
        repeats=repeats,
        repeating_since=0 if repeats < _A_LOOP or repeats < before.repeats else before.repeating_since or now,
        told_at=before.told_at,
        busy_since=before.busy_since or (now if sight.busy and not sight.generic else 0),
    )


def _left_behind(sight: Sight, typed: Typed) -> bool:
    """Whether the Courier has something of ours to submit, take back or forget."""
    if typed.probing:
        return bool(typed.unsent) or field.holds_probe(sight.screen)
    return bool(typed.unsent) and (not sight.ours or typed.withdrawn or typed.enters < MOST_ENTERS)


def _moves(review: Review) -> bool:
    sight, changed_at = review.sight, review.activity.changed_at
    return sight.busy or bool(
        sight.generic and changed_at and not review.reached(changed_at + review.config.patrol.every, "")
    )


def _state(review: Review) -> tuple[AgentState, str]:
    reading, patrol = review.sight.reading, review.config.patrol
    if (
        reading.state in ("unknown", "shell", "starting")
        and review.state == "starting"
        and not review.reached(review.started + patrol.startup_grace, "the start-up grace ends")
    ):
        return "starting", "it has not drawn a screen that we know yet"
    if reading.state == "starting":
        return "unknown", reading.why
    if review.paused and reading.state in _AT_ITS_PROMPT and reading.box is not None and not _moves(review):
        return "paused", review.paused
    if why := ladder.looping(review):
        return "looping", why
    if why := ladder.stalled(review):
        return "stalled", why
    if reading.state == "idle" and review.retry and review.retry.open:
        return "rate-limited", "it has not gone on since it hit a limit"
    if reading.state == "idle" and review.sight.generic:
        if review.sight.busy:
            return "working", "its heartbeat says so"
        if _moves(review):
            return "working", "its screen is changing"
        return "idle", "its screen is still"
    return reading.state, reading.why
