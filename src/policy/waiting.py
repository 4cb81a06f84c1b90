"""Agents that wait for somebody. They are not stuck, and nothing is answered for them."""

from ..messages.health import AgentState
from ..messages.speech import Letter
from .durations import show_duration
from .review import Review

POKE = "report status?"
MOST_POKES = 3

NEWS: dict[AgentState, str] = {
    "approval": "is waiting for an approval",
    "question": "is waiting for an answer to a question",
    "startup-dialog": "is blocked at a start-up dialog",
    "unknown": "shows a screen that townwatch cannot read",
    "shell": "is suspended, or a shell has its keyboard",
}
TOPICS = ("approval", "question", "startup-dialog", "context-full", "menu")
"""News again after any new output or change of state."""


def for_a_person(review: Review) -> None:
    watch = review.watch
    unclear = watch.state in ("unknown", "shell")
    if not unclear:
        review.forget("unknown", "shell")
    if watch.state not in NEWS or watch.state in watch.told:
        return
    # A screen caught halfway through a redraw is unreadable too, so it gets time to clear up.
    if unclear and not review.after(watch.since, 2 * review.config.patrol.every, "tell a person"):
        return
    if review.unattended():
        review.alert(watch.state, "medium", NEWS[watch.state], show=True)


def child(review: Review) -> None:
    watch, patrol = review.watch, review.config.patrol
    if not review.agent.parent:
        return
    # Answering the poke is no sign of work; still being at it a while later is.
    if watch.pokes and review.progress.sign and review.now - watch.poked_at > patrol.step:
        review.update(pokes=0)
        review.forget("child")
    if review.muted or watch.state not in ("idle", "question") or not review.sight.reading.safe_to_type:
        return
    if "child" in review.watch.told:
        return
    still_from = max(watch.changed_at, watch.since, review.watched_since)
    due = max(still_from + patrol.waiting_after, watch.poked_at + patrol.nudge_gap)
    if not review.reached(due, "ask it for its status" if review.watch.pokes < MOST_POKES else "tell its parent"):
        return
    if review.watch.pokes < MOST_POKES:
        review.update(pokes=review.watch.pokes + 1, poked_at=review.now)
        review.note("agent.poked", f"it has a parent, and has waited for {show_duration(review.now - still_from)}")
        review.say("poke", POKE, "idle", "question")
        return
    news = f"is still waiting after {MOST_POKES} requests for its status"
    review.alert("child", "medium", news, show=True)
    if parent := review.parent:
        text, states = f"townwatch: your child {review.name} {news}.", ("idle", "working", "question")
        topic = f"child-{review.name}"
        review.actions.append(Letter(review.agent.parent, topic, text, parent.process, states, review.now, True))  # type: ignore[arg-type]
