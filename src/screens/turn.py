"""How the last turn ended, from the transcript of an agent that shows no running turn.

The transcript is read from its end. Rows that we do not know, and entries that say nothing about a turn, are passed
over. Errors and notices are gathered, up to the first thing that the agent or the person said.
"""

from dataclasses import replace
from typing import Literal, NamedTuple

from ..messages.screen import ErrorPlace, ScreenState
from .asking import ends_in_question
from .profile import NEVER, Profile
from .text import FRAME, unwrap
from .transcript import Entry, failure


class Ending(NamedTuple):
    kind: Literal["closed", "open", "unseen", "failed"]
    """`closed` if a row says that the turn is over, and `open` if it only may be. `unseen` if no turn is in view."""
    state: ScreenState
    why: str
    row: int | None = None
    banner: str = ""
    place: ErrorPlace = ""


def ending_of(profile: Profile, entries: list[Entry]) -> Ending:
    """A compaction is a request that the model has answered, so the errors before it are over."""
    told = _without_asides(entries)
    ending = _past_commands(profile, told)
    for at, entry in reversed(list(enumerate(told))):
        if ending.row is None or ending.kind != "failed" or entry.start <= ending.row:
            break
        if entry.kind != "prompt" and profile.compacted.match(entry.text):
            since = _past_commands(profile, told[at + 1 :])
            return since if since.kind == "failed" else Ending("closed", "idle", "it has compacted", entry.start)
    return ending


def _past_commands(profile: Profile, told: list[Entry]) -> Ending:
    """A command that got no reply is no turn, so the error or the question before it still stands."""
    ending = _last_ending(profile, told)
    spoken = [at for at, entry in enumerate(told) if entry.kind in ("prompt", "reply", "interrupted")]
    compacted = False
    while spoken and (command := told[at := spoken.pop()]).is_command:
        compacted = compacted or command.text.split()[0] == profile.compact
        before = _last_ending(profile, told[:at])
        if before.state == "context-full" and compacted:
            break
        if before.kind == "failed" and before.place != "later" and (ending.kind != "failed" or ending.place == "later"):
            return before if ending.kind != "failed" else ending._replace(place=before.place)
        if before.state == "question" and ending.kind != "failed":
            return before._replace(kind="closed")
    return ending


def _last_ending(profile: Profile, entries: list[Entry]) -> Ending:
    told = _by_last_finish(entries) if profile.always_finishes else list(entries)
    after: list[Entry] = []
    while told and told[-1].kind not in ("prompt", "reply", "interrupted"):
        after.insert(0, told.pop())
    said = told[-1] if told else None
    if troubles := _troubles(profile, said, after):
        return _failed(profile, troubles)._replace(place=_place(said, after, troubles))

    finished = next((entry for entry in after if entry.kind == "finished"), None)
    if said is None:
        if finished:
            return Ending("closed", "idle", "the last turn is over", finished.start)
        return Ending("unseen", "idle", "an empty input box, and no turn yet")
    if said.kind == "interrupted" or said.is_command or any(profile.rejected.match(entry.text) for entry in after):
        return Ending("closed", "idle", "the last turn was interrupted, or was only a command", said.start)
    kind: Literal["closed", "open", "unseen"] = "closed" if finished else "open" if said.marked else "unseen"
    # Below a message that stays pinned to the top, a long reply shows without its mark.
    rest = [entry for entry in after if entry.kind in ("other", "result") and finished and entry.start < finished.start]
    last = rest[-1] if rest else said
    if last.kind in ("reply", "other") and ends_in_question([row.rstrip(FRAME) for row in last.rows]):
        return Ending(kind, "question", "the reply ends in a question", last.start)
    if said.kind == "reply":
        return Ending(kind, "idle", "the last turn ended in a reply", said.start)
    # A conversation that was resumed after a crash ends like this. Were its turn running, there would be a spinner.
    return Ending("closed", "idle", "an empty input box, and no turn is running", said.start)


def _without_asides(entries: list[Entry]) -> list[Entry]:
    """An aside takes its results with it, and a command that only looks takes all that it printed."""
    told: list[Entry] = []
    parent: Entry | None = None
    for entry in entries:
        if parent and (entry.kind == "result" or (parent.kind == "prompt" and entry.kind not in ("prompt", "reply"))):
            continue
        parent = entry if entry.kind in ("aside", "status") or (entry.is_command and entry.aside) else None
        if not parent and entry.kind not in ("noise", "queued") and (entry.text or entry.kind == "interrupted"):
            told.append(entry)
    return told


def _by_last_finish(told: list[Entry]) -> list[Entry]:
    """The last turn of an agent that ends each reply with a row. What it prints besides is a tool's, or a failure."""
    start = max((at for at, entry in enumerate(told) if entry.kind == "prompt"), default=0)
    turn = [entry for entry in told[start:] if entry.kind != "panel"]
    if ends := [at for at, entry in enumerate(turn) if entry.kind == "finished"]:
        before, after = turn[: ends[-1]], turn[ends[-1] :]
        return [each for each in before if each.kind != "error"] + [each for each in after if each.kind != "reply"]
    if any(entry.kind == "interrupted" for entry in turn) or (turn and turn[0].is_command):
        return [entry for entry in turn if entry.kind != "reply"]
    if turn and (turn[0].kind == "prompt" or any(entry.kind == "error" for entry in turn)):
        return [replace(entry, kind="remark") if entry.kind == "reply" else entry for entry in turn]
    return turn


def _troubles(profile: Profile, said: Entry | None, after: list[Entry]) -> list[Entry]:
    """The entries of `after` that show a failure, the most telling first."""
    if any(profile.rejected.match(entry.text) for entry in after) or (said and said.is_command and said.text[0] == "!"):
        return []
    errors = [entry for entry in reversed(after) if entry.kind == "error"]
    if said is None or said.is_command or said.kind == "interrupted":
        return errors
    notices = [entry for entry in reversed(after) if entry.kind == "notice"]
    if said.kind == "prompt":
        # Whatever the agent has put in the place of a reply says why there is none.
        kinds = ("remark", "result") if profile.painted_error is NEVER else ("remark",)
        rest = [entry for entry in after if entry.kind in kinds or entry.is_stray]
    else:
        rest = [entry for entry in after if entry.kind == "result"][-1:]
        rest = [entry for entry in rest if entry.tinted]
    return errors + notices + rest


def _place(said: Entry | None, after: list[Entry], troubles: list[Entry]) -> ErrorPlace:
    first = min(entry.start for entry in troubles)
    is_over = any(entry.kind == "finished" and entry.start < first for entry in after)
    if said is None or (said.kind == "prompt" and not said.is_command):
        return "instead"
    return "below" if said.kind == "reply" and not is_over else "later"


def _failed(profile: Profile, troubles: list[Entry]) -> Ending:
    for at, entry in enumerate(troubles):
        if state := failure(profile, entry.text):
            # A limit is announced twice, and only the first may name the zone of its reset.
            twice = state == "rate-limited" and entry.grey
            first = [each.text for each in troubles[at + 1 : at + 2] if twice and failure(profile, each.text) == state]
            return Ending("failed", state, "an error ends the transcript", entry.start, unwrap([*first, entry.text]))
    why = "the last turn ended in an error or a notice whose wording we do not know"
    return Ending("failed", "api-error", why, troubles[0].start, troubles[0].text)
