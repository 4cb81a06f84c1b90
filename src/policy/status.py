"""From the stored records of an agent to the line that a person reads."""

import shlex

from msgspec.structs import replace

from ..messages.config import Agent
from ..messages.control import AgentStatus
from ..messages.custody import Custody
from ..messages.dance import Dance, Warrant
from ..messages.health import AgentState, Watch
from ..messages.sight import Sight
from ..messages.tasks import Task
from . import spending
from .dance import ATTEMPTS
from .saying import why_idle
from .tasks import BLOCKED, INTERRUPTED, task_status
from .timestamps import stamp

_ATTACH = ": `townwatch attach {}`"
_NEEDS = {
    "approval": "approve or refuse what it asks" + _ATTACH,
    "question": "answer its question" + _ATTACH,
    "startup-dialog": "answer its start-up dialog" + _ATTACH,
    "auth-error": "log in again",
    "paused": "let it go on with `townwatch start {}` or a nudge",
    "looping": "look whether it is getting anywhere" + _ATTACH,
    "unknown": "look at its screen" + _ATTACH,
    "shell": "give it its keyboard back, as with `fg`" + _ATTACH,
    "dead": "mend what ended it (`townwatch peek {0}` shows its last screen), then `townwatch start {0}`",
    "quarantined": "mend what ends it (`townwatch peek {0}` shows its last screen), then `townwatch start {0}`",
}
"""What a person has to do, by state."""
_NEEDS_ONCE_TOLD = {
    "stuck": "help it on" + _ATTACH,
    "stalled": "look at it, or `townwatch restart {}`",
    "api-error": "mend the cause of its error" + _ATTACH,
    "context-full": "compact its conversation, or `townwatch restart {} --fresh`",
    "limit-menu": "choose from its limit menu" + _ATTACH,
}
"""The same by the topic of an alert, for trouble that townwatch first tries to mend by itself."""


def agent_status(
    name: str,
    agent: Agent,
    custody: Custody,
    watch: Watch | None,
    check: Dance | Warrant | None,
    now: float,
    offset: float,
    *,
    running: bool,
) -> AgentStatus:
    state: AgentState
    pid, since, then, then_at = None, custody.since, "", 0.0
    dance, warrant = (check, check.warrant) if isinstance(check, Dance) else (None, check)
    if launch := custody.launch:
        state, why, pid = "starting", custody.why, launch.process.pid
        if watch:
            state, why, pid, since = watch.state, watch.why, watch.pid, watch.since
            then, then_at = watch.next, watch.next_at
        if warrant:
            stage = f"health check {dance.attempt} of {ATTEMPTS}" if dance else "in the queue"
            why = f"{stage}, under a warrant: {warrant.reason}"
        if dance and dance.gate:
            step = "execution" if dance.attempt == ATTEMPTS else f"health check {dance.attempt + 1} of {ATTEMPTS}"
            then, then_at = f"{step}, unless it answers", dance.gate
        if custody.ending:
            why = f"being ended: {custody.ending.reason}"
    else:
        hint = "" if running else "; `townwatch up` starts it"
        why = "; ".join(filter(None, (custody.why, custody.obstacle))) or "not started yet" + hint
        if custody.want in ("stopped", "done", "dead"):
            state = custody.want
        else:
            then, then_at = "start it", custody.next_start
            if custody.budget.quarantined_until > now:
                state = "quarantined"
            elif custody.limit_until > now + offset:
                state = "rate-limited"
            elif custody.logged_out:
                state = "auth-error"
            else:
                state = "starting" if custody.due in ("first", "asked") and running and not custody.obstacle else "dead"
    coming = bool(then) and then_at > now
    return AgentStatus(
        *(name, state, why, pid, agent.session, custody.restarts, agent.kind, bool(agent.socket)),
        since=stamp(since + offset) if since else None,
        next=then if coming else None,
        next_at=stamp(then_at + offset) if coming else None,
        cwd=agent.cwd,
        pane=launch.pane.id if launch and launch.pane.server else None,
        tokens=spending.total(custody, watch),
        needs=_needs(state, custody, watch, running=running).format(shlex.quote(name)) or None,
        warrant=warrant.reason if warrant and launch else None,
        parked=custody.parked and state == "stopped",
    )


def _needs(state: AgentState, custody: Custody, watch: Watch | None, *, running: bool) -> str:
    if state == "dead" and custody.want == "running":
        waits_its_turn = not custody.obstacle or custody.obstacle.startswith("waiting for ")
        return "" if waits_its_turn or not running else "mend what keeps it from starting; townwatch keeps trying"
    told = (topic for topic in (watch.told if watch else ()) if topic in (state, "stuck", "limit-menu"))
    return _NEEDS.get(state) or next(filter(None, map(_NEEDS_ONCE_TOLD.get, told)), "")


def with_task(status: AgentStatus, task: Task) -> AgentStatus:
    step = {
        (INTERRUPTED, "idle"): "tell it how to go on with its task, which was interrupted",
        (BLOCKED, "draft"): "send or erase the draft that holds up its task",
    }.get((task.why, status.state))
    needs = (step + _ATTACH).format(shlex.quote(status.name)) if step and task.state == "open" else None
    return replace(status, task=task_status(task, status.tokens), needs=status.needs or needs)


def as_seen(status: AgentStatus, sight: Sight, words: str) -> AgentStatus:
    """With what only the latest look can tell."""
    if status.warrant is not None:  # its last words may well be our own health check
        return status
    why = status.why
    if sight.beat and sight.own_beat and sight.beat.state == "stuck":
        why = "it says that it is stuck"
    elif status.state == "idle" and why == sight.reading.why and not sight.generic:
        why = why_idle(sight)
    return replace(status, why=why, said=words or None)
