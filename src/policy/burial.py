"""From the facts of a launch's end to the agent's next record, and what else follows."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple, assert_never

from msgspec.structs import replace

from ..messages.config import Agent, Config
from ..messages.custody import Custody, Died, Launch, LoginFailed, LoginWorked
from ..messages.health import Note, Watch
from ..messages.heartbeat import Conversation
from ..messages.speech import Alert
from . import guard, resuming
from .death import Death, Fate
from .durations import show_duration
from .outages import limit_reset, login_alert
from .waiting import is_news

Effect = Alert | Note | Died | LoginFailed | LoginWorked


@dataclass(frozen=True, kw_only=True)
class Burial:
    name: str
    agent: Agent
    config: Config
    custody: Custody
    launch: Launch
    watch: Watch | None
    death: Death
    fate: Fate
    why: str
    banner: str
    resets_at: float
    """When its records say that its limit resets. 0 if they do not."""
    failure: Callable[[], int]
    """A hash of its exit status and its last screen."""
    tokens: int | None
    excerpt: Callable[[], str]
    """Functions, where the answer costs something and a plain restart does without."""
    conversation: Conversation
    can_resume: Callable[[], bool]
    mid_turn: bool
    never_prompted: bool
    unwatched: bool = False
    """It has ended by itself, and neither a person, a task nor a bridge was there to see it."""
    abandoned: bool = False
    now: float
    wall: datetime


class Settled(NamedTuple):
    custody: Custody
    outcome: str
    effects: list[Effect]


def settle(burial: Burial) -> Settled:
    was, watch, ending, lived = burial.custody, burial.watch, burial.custody.ending, burial.death.lived
    healthy_for = watch.activity.progress_at - burial.launch.at if watch and watch.ladder.rung else lived
    custody = replace(
        was,
        launch=None,
        ending=None,
        grave=burial.launch.pane,
        why=ending.reason if ending else burial.why,
        since=burial.now,
        due="restart",
        budget=guard.credit(was.budget, healthy_for),
        conversation=burial.conversation,
        mid_turn=burial.mid_turn,
        abandoned=burial.abandoned,
        limit_tries=0 if healthy_for >= guard.HEALTHY else was.limit_tries,
        tokens=was.tokens if burial.tokens is None else (was.tokens or 0) + burial.tokens,
    )
    custody, effects = _settle_doubt(burial, custody)
    outcome: str = burial.fate
    if was.want == "stopped":
        outcome = "stopped"
    elif ending and ending.then != "policy":
        outcome = "restarting"
        custody = replace(custody, due=ending.then)
        custody = replace(custody, conversation=None, doubt=None) if ending.fresh else custody
    else:
        custody, more = _follow_fate(burial, custody)
        effects += more
    if burial.never_prompted and not custody.doubt:  # only a fresh start is given its prompt
        custody = replace(custody, conversation=None)
    if lived >= (guard.HEALTHY if burial.fate == "logged-out" else burial.config.limits.backoff):
        effects.insert(0, LoginWorked(burial.agent.kind, burial.name))
    return Settled(custody, outcome, effects)


def _settle_doubt(burial: Burial, custody: Custody) -> tuple[Custody, list[Effect]]:
    if not (doubt := custody.doubt):
        return custody, []
    if burial.death.got_going:
        return replace(custody, doubt=None), [*resuming.give_up(burial.name, doubt)] if doubt.on_trial else []
    if doubt.on_trial:
        custody = resuming.after_failed_trial(custody, doubt, burial.failure())
        return replace(custody, mid_turn=burial.custody.mid_turn), []
    return custody, []


def _follow_fate(burial: Burial, custody: Custody) -> tuple[Custody, list[Effect]]:
    name, kind, why = burial.name, burial.agent.kind, custody.why
    match burial.fate:
        case "done":
            return replace(custody, want="done", conversation=None, doubt=None), _say_finished(burial)
        case "left":
            news = f"is dead ({why}), and its policy is not to restart it"
            return replace(custody, want="dead"), [_tell(burial, news)]
        case "no-terminal":
            return replace(custody, due="retry", needs_terminal=True), []
        case "limited":
            return _wait_for_reset(burial, custody)
        case "logged-out":
            custody = replace(custody, due="retry", logged_out=True, why=f"{why} on a failed login")
            return custody, [login_alert(kind, name), LoginFailed(kind)]
        case "resume-failed":
            custody = replace(custody, conversation=burial.custody.conversation or custody.conversation)
            return resuming.after_failed_resume(custody, burial.death, burial.failure()), []
        case "crashed" if burial.death.finished:
            return replace(custody, conversation=None), []
        case "crashed":
            had_worked = burial.watch and burial.watch.activity.sign
            lost = had_worked and kind != "generic" and burial.agent.resume and not burial.can_resume()
            news = "died, and its conversation cannot be resumed, so it starts fresh"
            executed = burial.custody.ending and burial.custody.ending.expires
            if not lost:  # a person who started an agent hears of its crash, even if it comes back
                news = f"has crashed ({why}), and is to be started again" if burial.agent.server else ""
            return custody, [*([] if executed else [Died(name)]), *([_tell(burial, news)] if news else [])]
        case _:
            assert_never(burial.fate)


def _say_finished(burial: Burial) -> list[Effect]:
    lived, name = burial.death.lived, burial.name
    if not burial.unwatched or not is_news(burial.config, burial.agent, lived, is_stewarded=False):
        return []
    news = f"{name} has finished, after {show_duration(lived)}"
    return [Alert(f"finished:{name}:{burial.now}", "low", news, name, burial.excerpt(), unique=True)]


def _wait_for_reset(burial: Burial, custody: Custody) -> tuple[Custody, list[Effect]]:
    limits, tries = burial.config.limits, custody.limit_tries
    wall, reset = burial.wall.timestamp(), limit_reset(burial.resets_at, burial.banner, burial.wall)
    until = wall + guard.backoff(limits.backoff, tries)
    if reset and (reset.timestamp() > wall or not tries):
        until = reset.timestamp() + limits.grace
    why = f"{custody.why} at a usage limit"
    news = f"{burial.name} {why}; it restarts in {show_duration(max(until - wall, 0))}"
    custody = replace(custody, due="retry", limit_until=until, limit_tries=tries + 1, mid_turn=True, why=why)
    return custody, [Alert(f"limit:{burial.name}", "medium", news, burial.name, burial.excerpt())]


def _tell(burial: Burial, news: str) -> Alert:
    """Each death is news of its own. The restart guard keeps their number small."""
    name = burial.name
    return Alert(f"{burial.fate}:{name}:{burial.now}", "medium", f"{name} {news}", name, burial.excerpt(), unique=True)
