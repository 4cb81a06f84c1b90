"""From the stored records of an agent to the line that a person reads."""

from ..messages.config import Agent
from ..messages.control import AgentStatus
from ..messages.custody import Custody
from ..messages.dance import Dance
from ..messages.health import AgentState, Watch
from .dance import ATTEMPTS
from .timestamps import stamp


def agent_status(
    name: str,
    agent: Agent,
    custody: Custody,
    watch: Watch | None,
    dance: Dance | None,
    now: float,
    offset: float,
    *,
    running: bool,
) -> AgentStatus:
    state: AgentState
    pid, since, then, then_at = None, custody.since, "", 0.0
    if launch := custody.launch:
        state, why, pid = "starting", custody.why, launch.process.pid
        if watch:
            state, why, pid, since = watch.state, watch.why, watch.pid, watch.since
            then, then_at = watch.next, watch.next_at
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
    counts = [each for each in (custody.tokens, watch.tokens if watch else None) if each is not None]
    coming = bool(then) and then_at > now
    return AgentStatus(
        *(name, state, why, pid, agent.session, custody.restarts, agent.kind, bool(agent.socket)),
        since=stamp(since + offset) if since else None,
        next=then if coming else None,
        next_at=stamp(then_at + offset) if coming else None,
        cwd=agent.cwd,
        pane=launch.pane.id if launch and launch.pane.server else None,
        tokens=sum(counts) if counts else None,
    )
