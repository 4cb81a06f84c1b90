"""When an agent has stalled, and the steps that follow, gentlest first."""

from typing import Literal, assert_never

from ..messages.dance import FileWarrant
from ..messages.health import Ladder
from ..messages.speech import Interrupt
from ..screens import plain
from .durations import show_duration
from .progress import TOOL_CPU
from .review import Review

Rung = Literal["nudge", "interrupt", "warrant", "alert"]
LADDER: tuple[Rung, ...] = ("nudge", "interrupt", "warrant", "alert")
"""A warrant's dance ends in a pardon or a restart, so the alert is reached only by an agent that is still stalled."""

NUDGE = "townwatch: no progress has shown for {}. If you are stuck, try another way; otherwise carry on."


def stalled(review: Review) -> str:
    """Why the agent counts as stalled. Empty if it does not."""
    sight, patrol = review.sight, review.config.patrol
    if not sight.busy or sight.reading.state not in ("working", "idle", "draft", "api-error"):
        return ""
    allowance = patrol.stalled_after
    if sight.tool_age or sight.reading.compacting:
        allowance = max(allowance, patrol.tool_allowance)
    if sight.generic:
        allowance = max(allowance, review.config.heartbeat.stale)
    quiet_from = max(review.activity.progress_at, review.watched_since)
    if review.reached(max(quiet_from + allowance, review.started + patrol.startup_grace), "it counts as stalled"):
        return f"busy, with no progress for over {show_duration(allowance)}"
    return ""


def looping(review: Review) -> str:
    """Why it counts as looping. It may be polling for something, so that is never a reason to kill."""
    activity, long = review.activity, review.config.patrol.stalled_after
    goes_on = activity.repeating_since and review.now - activity.progress_at < long  # or else it has stalled
    if goes_on and review.reached(activity.repeating_since + long, "it counts as looping"):
        return f"it has done or said the very same {activity.repeats} times in a row"
    return ""


def climb(review: Review) -> None:
    ladder, patrol = review.ladder, review.config.patrol
    if review.state != "stalled":
        return _descend(review)
    review.ladder = Ladder(ladder.rung, ladder.at)
    if review.muted or ladder.rung == len(LADDER):
        return None
    rung = LADDER[max(ladder.rung, LADDER.index("warrant") if review.sight.one_shot else 0)]
    if review.agent.on_stall == "notify" or not review.sight.pane.server:
        rung = "alert"
    dancing = sum(review.config.dogs.timeouts) + patrol.step if rung == "alert" else 0
    if ladder.rung and not review.after(ladder.at, patrol.step + dancing, rung if rung != "alert" else "tell a person"):
        return None
    review.ladder = Ladder(LADDER.index(rung) + 1, review.now)
    review.note("agent.stalled", f"{rung}: {review.why}")
    match rung:
        case "nudge":
            quiet = show_duration(review.now - review.activity.progress_at)
            review.say("stalled", NUDGE.format(quiet), "idle" if review.sight.generic else "working", "api-error")
        case "interrupt":
            review.actions.append(Interrupt(review.name, review.sight.process))
        case "warrant":
            review.actions.append(FileWarrant(review.name, review.why, "deacon", review.sight.process, own=True))
        case "alert":
            review.alert("stalled", "high", f"is stalled: {review.why}", show=True)
        case _:
            assert_never(rung)
    return climb(review) if patrol.step else None


def _descend(review: Review) -> None:
    """Progress stops the climb, but only a long stretch of health goes back to the first rung."""
    ladder, activity = review.ladder, review.activity
    if not ladder.rung:
        return
    if not ladder.recovered_at:
        review.ladder = Ladder(ladder.rung, ladder.at, review.now)
        if review.progress.sign:
            review.note("agent.recovered", review.progress.sign)
    goal = review.ladder.recovered_at + review.config.patrol.stalled_after
    if activity.progress_at >= goal if activity.busy else review.reached(goal, "the ladder resets"):
        review.ladder = Ladder()
        review.forget("stalled")


def _repeated(review: Review) -> str:
    turn = review.sight.recorded
    words = " ".join(plain(turn.repeated).split()) if turn and review.config.notify.excerpts else ""
    return f": “{words if len(words) <= 100 else words[:99] + '…'}”" if words else ""


def warning_signs(review: Review) -> None:
    """What is worth telling a person, and never a reason to act."""
    sight, activity, made, config = review.sight, review.activity, review.progress, review.config
    if review.state == "looping":
        if review.agent.on_loop == "notify":
            review.alert("loop", "medium", f"is in a loop: {review.why}{_repeated(review)}", show=True)
    elif made.sign:
        review.forget("loop")
    elif (
        made.looped
        and activity.loops > 2
        and not activity.repeating_since
        and review.after(activity.progress_at, config.patrol.stalled_after, "")
    ):
        review.alert("loop", "medium", "is in a loop: it keeps printing the same lines", show=True)

    if not sight.tool_age:
        review.forget("tool")
    elif made.sign == TOOL_CPU and sight.tool_age >= config.patrol.tool_allowance:
        review.alert("tool", "medium", f"has had a tool busy for {show_duration(sight.tool_age)}", show=True)

    if not activity.unshown_since:
        review.forget("unshown")
    elif made.sign and (lasted := review.now - activity.unshown_since) >= config.patrol.tool_allowance:
        review.alert("unshown", "medium", f"has shown nothing for {show_duration(lasted)}, but {made.sign}")

    beat = sight.beat
    if beat and sight.own_beat and beat.state == "stuck":
        review.alert("stuck", "high", f"says that it is stuck: {beat.context or 'no reason given'}")
    else:
        review.forget("stuck")

    if beat and beat.state == "working" and made.output and "divergence" not in review.told:
        watched = review.now - max(review.started, review.watched_since)
        if min(review.wall.timestamp() - beat.at, watched) >= config.heartbeat.stale:
            review.note("heartbeat.diverged", "its heartbeat is stale, but its pane shows progress")
            review.alert("divergence", "low", "is working, but its heartbeat is stale (divergence); check its hooks")
