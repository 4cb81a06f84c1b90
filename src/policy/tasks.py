"""A task's life.

A task goes in rounds. A round's message is *sent*, the agent *works* until that turn has ended, and then the *check*
runs. A crash, a limit or a hang meanwhile is the other actors' business, and the task only waits.
`next_move` says what to do from the stored task and the agent as it is, so a new daemon goes on at any point.
"""

import re
import zlib
from collections.abc import Sequence
from typing import Literal, NamedTuple

from msgspec.structs import replace

from ..messages.custody import Custody
from ..messages.health import AgentState, Watch
from ..messages.host import Checked
from ..messages.records import Turn
from ..messages.speech import Receipt, Typed
from ..messages.tasks import Task, TaskState, TaskStatus
from ..screens import mask, plain
from .amounts import show_amount
from .durations import show_duration
from .keyboard import clean
from .phrases import predicate
from .timestamps import stamp

MOST_REPEATS = 3
MOST_POSTS = 5
TURN_SHOWS = 2.0
"""A turn shows within this time of its message."""
INTERRUPTED = "its agent was interrupted, and waits for a person"
BLOCKED = "its agent has a draft that nobody sends, and waits for a person"
_CANNOT_START = (126, 127)
_OUTPUT_LINES, _OUTPUT, _RECAP = 40, 3000, 600
_ONE_LINE = 900
"""Bytes. A terminal that is read by lines may hold no more than 1,024."""


class Facts(NamedTuple):
    custody: Custody
    watch: Watch | None
    receipt: Receipt | None
    posted: bool
    """This round's message is still with the Courier."""
    owed: bool
    """So is another, such as the request to continue after a restart, or it has only just been typed."""
    paused: bool
    tokens: int
    now: float
    wall: float
    patience: float
    """After this long, a program that has shown no sign of the round is taken to have ended it."""
    settle: float
    """For how long it must have been idle. Of a program with no profile, that says only that its screen is still."""


class Move(NamedTuple):
    do: Literal["wait", "send", "sent", "check", "fail", "cancel", "stop"]
    """`stop`: it has met one of its ceilings, so it fails and the agent is paused."""
    why: str = ""


def next_move(task: Task, facts: Facts) -> Move:
    """The first row that holds."""
    custody, watch, launch = facts.custody, facts.watch, facts.custody.launch
    state: AgentState = watch.state if watch else "starting" if launch else "dead"
    receipt = facts.receipt if facts.receipt and facts.receipt.ticket == task.ticket else None
    sending, working, checking = task.step == "sending", task.step == "working", task.step == "checking"
    ready = state in (("idle", "question", "api-error") if task.round == 1 else ("idle",)) and not facts.owed
    replaced = launch is not None and launch.process != task.process
    # A successor has the round only if it has the conversation, and its predecessor had taken the message.
    kept = launch and launch.resumed and receipt and (receipt.confirmed or custody.mid_turn)
    unsent = sending or not receipt or (replaced and not kept)
    began = bool(watch and (replaced or max(watch.activity.progress_at, watch.activity.looped_at) > task.sent_at))
    waited = facts.now - task.sent_at
    at_rest = watch is not None and state == "idle" and not facts.owed and facts.now - watch.since >= facts.settle
    ended = at_rest and waited >= (TURN_SHOWS if began else facts.patience)

    # Of a message that the Courier has had and could not type, the Courier tells.
    blocked = watch and state == "draft" and facts.now - watch.since >= facts.patience and not (sending and task.posts)
    spent = f"it has spent {show_amount(facts.tokens)} tokens"

    # fmt: off
    rows: tuple[tuple[object, Move], ...] = (
        (custody.want == "stopped" and not custody.parked, Move("cancel", "its agent was stopped")),
        (custody.want == "dead",                           Move("fail", f"its agent is dead ({custody.why})")),
        (checking and state not in ("working", "looping"), Move("check")),
        (0 < task.stop_at <= facts.wall,                   Move("stop", "its time is up")),
        (0 < task.max_tokens <= facts.tokens,              Move("stop", spent)),
        (checking,                                         Move("check")),
        (sending and receipt,                              Move("sent")),
        (custody.want == "done" and custody.abandoned,     Move("cancel", "a person quit its agent")),
        (custody.want == "done" and working,               Move("check")),
        (custody.want == "done",                           Move("fail", "its agent has exited")),
        (facts.paused,                                     Move("wait", "its agent is paused")),
        (blocked,                                          Move("wait", BLOCKED)),
        (facts.posted,                                     Move("wait", "its message waits for a safe moment")),
        (unsent and ready and task.posts >= MOST_POSTS,    Move("fail", "its agent does not take its message")),
        (unsent and ready,                                 Move("send")),
        (not unsent and ended,                             Move("check")),
        (state in ("working", "idle"),                     Move("wait", "its agent is at work")),
    )
    # fmt: on
    return next((move for holds, move in rows if holds), Move("wait", f"its agent {predicate(state)}"))


def is_yet_to_begin(turn: Turn | None, typed: Typed | None, wall: float, patience: float) -> bool:
    """An agent may look idle for many seconds after it has taken a message, and its records then predate that."""
    return bool(turn and typed and turn.at < typed.began and 0 <= wall - typed.began < patience)


def after_check(task: Task, result: Checked, files: tuple[int, int], secrets: Sequence[str], *, last: bool) -> Task:
    """`files` are hashes of the directory before and after it. With `last`, the agent can take no further round."""
    how = "timed out" if result.code is None else f"exited with status {result.code}"
    failure = zlib.crc32(f"{how}{_steady(result.output)}".encode(errors="replace"))
    repeats = task.repeats + 1 if (failure, files[0]) == (task.failure, task.files) else 1
    last_line = "".join(_end_of(result.output, secrets)[-1:])[:200]
    rounds = f"{task.round} round{'s' * (task.round > 1)}"
    rows: tuple[tuple[bool, TaskState, str], ...] = (
        (result.code == 0, "passed", f"its check passed in round {task.round}"),
        (result.code in _CANNOT_START, "failed", f"its check cannot start: {last_line}"),
        (last, "failed", f"its agent has exited, and its check {how}"),
        (repeats >= MOST_REPEATS, "failed", f"its check failed alike {repeats} times, and no file changed in between"),
        (task.round >= task.rounds, "failed", f"its check still {how} after {rounds}"),
    )
    feedback = "\n".join(
        [f"It {how}. The end of its output:", *(f"| {row}" for row in _end_of(result.output, secrets))]
    )
    task = replace(task, feedback=feedback, failure=failure, files=files[1], repeats=repeats, run="")
    if ending := next(((state, why) for holds, state, why in rows if holds), None):
        return replace(task, state=ending[0], why=ending[1])
    return replace(task, round=task.round + 1, step="sending", posts=0, ticket="", why=f"its check {how}")


def message(task: Task, *, one_line: bool, anew: bool) -> str:
    """What the agent is told in this round. `anew`: it has lost its conversation, and with that the task."""
    if task.round == 1:
        return task.text
    recap = task.text if anew and not one_line else _cut(task.text, _RECAP // (3 if one_line else 1))
    head = f"Round {task.round} of {task.rounds}. The task is not done yet: {recap}\n\n"
    head += f"Its check, `{task.until_shown}`, failed. "
    room = _ONE_LINE - len(head.encode()) if one_line else _OUTPUT
    lead, _, output = task.feedback.partition("\n")
    output = re.sub(r"(?<![\w\\])@(?=\S)", r"\\@", output)  # or the agent would attach the file of that name
    return f"{head}{lead}\n{output.encode()[-max(room - len(lead), 100) :].decode(errors='ignore')}"


def task_status(task: Task, tokens: int | None) -> TaskStatus:
    return TaskStatus(
        text=task.title,
        until=task.until_shown or None,
        state=task.state,
        why=task.why,
        round=task.round,
        rounds=task.rounds,
        began=stamp(task.began),
        ended=stamp(task.ended) if task.ended else None,
        stop_at=stamp(task.stop_at) if task.stop_at else None,
        max_tokens=task.max_tokens or None,
        tokens=None if tokens is None else tokens - task.tokens_before,
        superseded=task.superseded,
    )


def ending(name: str, task: Task) -> str:
    """The one alert."""
    took = show_duration(max(task.ended - task.began, 1))
    return f"{name}'s task has {task.state} after {took}: {task.why}"


def _end_of(output: str, secrets: Sequence[str]) -> list[str]:
    """As plain text. Of a row that is drawn again and again, as a progress bar is, only the last form is kept."""
    drawn = ([plain(form) for form in row.split("\r")] for row in output.split("\n"))
    shown = (next(filter(None, reversed(forms)), "") for forms in drawn)
    text = mask(clean("\n".join(shown), one_line=False), secrets)
    return [_cut(row.rstrip(), 400) for row in text.split("\n") if row.strip()][-_OUTPUT_LINES:]


def _steady(output: str) -> str:
    """Less what differs from one run to the next: times, addresses and the names of scratch files."""
    return re.sub(r"0x[0-9a-f]+|\d+[.:]\d[\d.:]*|\d+ ?[mµn]?s\b|\d{4,}|/tmp/\S+", "", plain(output)[-_OUTPUT:])


def _cut(text: str, longest: int) -> str:
    return text if len(text) <= longest else text[: longest - 1] + "…"
