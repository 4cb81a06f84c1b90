"""An AI Deacon makes way for a fresh self after so many cycles, or when its context has grown large.

It is asked once in each launch, so that it can write the note itself. If it then rests without having handed off, or
its context fills up first, the handoff is done for it. A Deacon that is working is never ended.
"""

from msgspec.structs import replace

from ..messages.config import HOUR
from ..messages.custody import Kill
from ..messages.health import Shift
from . import guard
from .amounts import show_amount
from .review import Review

REQUEST = (
    "townwatch: {}, so it is time for a fresh Deacon. Finish this cycle, then run: "
    "townwatch handoff -s 'Routine cycle' -m 'what your successor needs to know'"
)
_FULL = "the context is full"


def deacon(review: Review) -> None:
    if not _is_ours_to_cycle(review):
        return
    cycle = review.deacon_beat.cycle if review.deacon_beat else 0
    shift = review.shift or Shift(cycle)
    review.shift = shift = replace(shift, first_cycle=0) if cycle < shift.first_cycle else shift  # a new file
    why = shift.why or _why_now(review, cycle - shift.first_cycle)
    if not why or review.muted or review.has_task or not _budget_allows(review):
        return
    if review.state == "context-full":
        compacts = review.agent.compact and review.profile.compact
        if not compacts or (review.compacted_at and review.now >= review.compacted_at + review.config.patrol.step):
            _do_it_for_it(review, _FULL)
    elif not shift.asked_at:
        if review.state in ("idle", "working"):
            review.shift = Shift(shift.first_cycle, review.now, why)
            review.note("handoff.requested", why)
            review.say("cycle", REQUEST.format(why), "idle", "working")
    elif review.state == "idle" and not review.sight.generic:  # a still screen does not prove that a program rests
        rests_since = max(shift.asked_at, review.since, review.activity.progress_at)
        if review.after(rests_since, review.config.patrol.step, "hand off for it"):
            _do_it_for_it(review, why)


def _is_ours_to_cycle(review: Review) -> bool:
    """Gas Town hands its own Deacon off, and one that cannot be typed to or started again is left as it is."""
    agent, sight = review.agent, review.sight
    can_return = agent.command and agent.restart != "never" and not review.is_stewarded
    return bool(agent.role == "deacon" and can_return and sight.pane.server and not sight.one_shot)


def _why_now(review: Review, cycles: int) -> str:
    patrol, turn = review.config.patrol, review.sight.recorded
    if review.state == "context-full":
        return _FULL
    if turn and turn.context >= patrol.handoff_context:
        return f"the context holds {show_amount(turn.context)} tokens"
    return f"{cycles} cycles are done" if cycles >= patrol.handoff_cycles else ""


def _budget_allows(review: Review) -> bool:
    """A handoff is one of the restarts that an agent may ask for in an hour."""
    budget = review.custody.budget
    if guard.request(budget, review.now):
        return True
    review.alert("handoffs", "medium", f"has handed off {guard.MOST_REQUESTS} times within an hour; the next one waits")
    review.reached(budget.requests[0] + HOUR, "it may hand off again")
    return False


def _do_it_for_it(review: Review, why: str) -> None:
    if review.sight.disputed or review.sight.busy or review.sight.reading.box or not review.unattended():
        return
    beat = review.deacon_beat
    last = f" Its last heartbeat was in cycle {beat.cycle}: {beat.last_action or 'no action named'}." if beat else ""
    note = f"The last Deacon left no note, so townwatch handed off for it ({why}).{last}"
    reason = f"handed off to a fresh self: {why}"
    review.actions.append(Kill(review.name, review.sight.process, reason, review.seen_at, hand_off=True, text=note))
