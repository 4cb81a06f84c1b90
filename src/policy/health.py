"""The verdict on one running agent: its state, and the rules that may act on it."""

from ..messages.health import AgentState, Sight
from ..messages.speech import MOST_ENTERS, Deliver, Typed
from ..screens import field
from . import ladder, outages, waiting
from .progress import progress
from .review import Review

RULES = (
    waiting.for_a_person,
    waiting.child,
    outages.usage_limit,
    outages.api_error,
    outages.login,
    outages.full_context,
    outages.sidecar,
    ladder.warning_signs,
    ladder.climb,
)


def assess(review: Review) -> None:
    """Bring `review.watch` up to date, and fill in `review.actions`."""
    sight, before, now = review.sight, review.watch, review.now
    review.progress = made = progress(before.trail, sight, review.typed, now)
    # A turn's clock starts when it is first seen, and stands still while there is no turn.
    # It starts again when a long tool or a compaction ends, since the longer allowance ends with it.
    in_tool = sight.tool_age >= review.config.patrol.stalled_after / 2 or sight.reading.compacting
    fresh = made.sign or sight.busy != before.busy or (before.in_tool and not in_tool)
    review.update(
        pid=sight.pid,
        trail=made.trail,
        digest=sight.digest,
        changed_at=now if before.trail and sight.digest != before.digest else before.changed_at,
        progress=made.sign or before.progress,
        progress_at=now if fresh else before.progress_at,
        loops=0 if made.sign else before.loops + made.looped,
        busy=sight.busy,
        in_tool=in_tool,
        turn_at=sight.turn_at,
        conversation=sight.conversation or before.conversation,
        next="",
        next_at=0,
    )
    outages.clear(review)
    state, why = _state(review)
    if state != before.state or made.output:
        review.forget(*waiting.TOPICS)
    review.update(state=state, why=why, since=now if state != before.state else before.since)
    for rule in RULES:
        rule(review)
    typed = review.typed
    if typed and not sight.deaf and _left_behind(sight, typed):
        review.actions.append(Deliver(review.name))


def _left_behind(sight: Sight, typed: Typed) -> bool:
    """Whether the Courier has something of ours to submit, take back or forget."""
    if typed.probing:
        return bool(typed.unsent) or field.holds_probe(sight.screen)
    return bool(typed.unsent) and (not sight.ours or typed.withdrawn or typed.enters < MOST_ENTERS)


def _state(review: Review) -> tuple[AgentState, str]:
    reading, watch, patrol = review.sight.reading, review.watch, review.config.patrol
    if (
        reading.state in ("unknown", "shell")
        and watch.state == "starting"
        and not review.reached(review.started + patrol.startup_grace, "the start-up grace ends")
    ):
        return "starting", "it has not drawn a screen that we know yet"
    if why := ladder.stalled(review):
        return "stalled", why
    if reading.state == "idle" and watch.retry and watch.retry.open:
        return "rate-limited", "it has not gone on since it hit a limit"
    if reading.state == "idle" and review.sight.generic:
        if review.sight.busy:
            return "working", "its heartbeat says so"
        if watch.changed_at and not review.reached(watch.changed_at + patrol.every, ""):
            return "working", "its screen is changing"
        return "idle", "its screen is still"
    return reading.state, reading.why
