"""Agents that wait for somebody. They are not stuck, and nothing is answered for them."""

from msgspec.structs import replace

from ..messages.config import Agent, Config, Notify
from ..messages.health import AgentState, Pokes
from ..messages.screen import ScreenState
from ..messages.speech import Alert, Letter
from .durations import show_duration
from .evidence import LAG
from .review import Review
from .saying import words_of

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
    unclear = review.state in ("unknown", "shell")
    if not unclear:
        review.forget("unknown", "shell")
    if review.state not in NEWS or review.state in review.told:
        return
    # A screen caught halfway through a redraw is unreadable too, so it gets time to clear up.
    if unclear and not review.after(review.since, 2 * max(review.config.patrol.every, LAG), "tell a person"):
        return
    if review.unattended():
        news = f"does not have its keyboard: {review.why}" if review.state == "shell" else NEWS[review.state]
        review.alert(review.state, "medium", news, show=True)
        review.activity = replace(review.activity, told_at=review.now)


def contradiction(review: Review) -> None:
    """While it lasts nothing is typed or killed, so a person has to know. Once for each launch is enough."""
    since, every = review.activity.disputed_since, review.config.patrol.every
    if since and "dispute" not in review.told and review.after(since, max(2 * every, 2 * LAG), "tell a person"):
        news = f"is being left alone, because {review.why}; `townwatch explain {review.name}` shows both"
        review.alert("dispute", "medium", news, show=True)


def uncounted(review: Review) -> None:
    """A ceiling on tokens cannot be kept without records. Once for each launch is enough."""
    if not review.metered or review.state != "working" or review.sight.recorded or "uncounted" in review.told:
        return
    if review.after(review.since, review.config.patrol.step, "tell a person, if its tokens still cannot be counted"):
        news = f"has a ceiling, but its tokens cannot be counted; `townwatch explain {review.name}` says why"
        review.alert("uncounted", "high", news)


def finished(review: Review) -> None:
    """A long turn has ended, and nobody is there to see it."""
    began, sight = review.activity.busy_since, review.sight
    if not began or sight.busy or review.state not in ("idle", "question", "paused", "draft"):
        return
    if review.state == "question" and sight.reading.box is None:
        return  # a dialog in the middle of its work
    review.activity = replace(review.activity, busy_since=0)
    ours = review.has_task or review.ladder.rung or (sight.recorded and sight.recorded.state != "ended")
    took = review.now - began
    if review.state != "idle" or ours or sight.pane.touched or sight.one_shot:
        return
    if is_news(review.config, review.agent, took, is_stewarded=review.is_stewarded):
        words = words_of(sight, review.secrets) if review.config.notify.excerpts else ""
        news = f"{review.name} has finished a turn of {show_duration(took)}"
        review.actions.append(Alert(f"finished:{review.name}:{review.now}", "low", news, review.name, words, True))


def is_news(config: Config, agent: Agent, took: float, *, is_stewarded: bool) -> bool:
    """Whether the end of work that took this long is worth an alert. Not if something else is waiting for it."""
    long = Notify().finished if config.notify.finished is True else config.notify.finished
    return long is not False and took >= long and not (agent.parent or is_stewarded or agent.restart == "always")


def child(review: Review) -> None:
    patrol = review.config.patrol
    if not review.agent.parent:
        return
    # Answering the poke is no sign of work; still being at it a while later is.
    if review.pokes.count and review.progress.sign and review.now - review.pokes.at > patrol.step:
        review.pokes = Pokes(0, review.pokes.at)
        review.forget("child")
    if review.muted or review.state not in ("idle", "question") or not review.sight.reading.safe_to_type:
        return
    if "child" in review.told:
        return
    still_from = max(review.activity.changed_at, review.since, review.watched_since)
    due = max(still_from + patrol.waiting_after, review.pokes.at + patrol.nudge_gap)
    if not review.reached(due, "ask it for its status" if review.pokes.count < MOST_POKES else "tell its parent"):
        return
    if review.pokes.count < MOST_POKES:
        review.pokes = Pokes(review.pokes.count + 1, review.now)
        review.note("agent.poked", f"it has a parent, and has waited for {show_duration(review.now - still_from)}")
        review.say("poke", POKE, "idle", "question")
        return
    news = f"is still waiting after {MOST_POKES} requests for its status"
    review.alert("child", "medium", news, show=True)
    if parent := review.parent:
        text, topic = f"townwatch: your child {review.name} {news}.", f"child-{review.name}"
        states: tuple[ScreenState, ...] = ("idle", "working", "question")
        review.actions.append(Letter(review.agent.parent, topic, text, parent.process, states, review.now, True))
