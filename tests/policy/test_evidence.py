from itertools import product

import pytest

from tests.screens.drawn import draw, look
from townwatch.messages.records import Turn
from townwatch.messages.screen import Reading
from townwatch.policy.evidence import in_dispute, weigh

SCREENS = {
    "prompt": Reading("idle", True, box=""),
    "draft": Reading("draft", False, box="half a"),
    "spinner": Reading("working", True, box="", busy=True),
    "compacting": Reading("working", True, box="", busy=True, compacting=True),
    "dialog": Reading("approval", False),
    "error": Reading("api-error", True, box=""),
    "limit": Reading("rate-limited", False, box=""),
    "unreadable": Reading("unknown", False),
}
RECORDS = {
    "none": None,
    "set aside": Turn("running", trouble="its format is new"),
    "ended": Turn("ended"),
    "ended, by its status": Turn("ended", shows_dialogs=True),
    "asks": Turn("ended", asks=True),
    "subagent": Turn("ended", background=True),
    "running": Turn("running"),
    "running, by its status": Turn("running", shows_dialogs=True),
    "retrying": Turn("running", failure="rate-limited"),
    "approval": Turn("waiting", waiting_for="approval"),
    "error": Turn("failed", failure="api-error"),
    "limit": Turn("failed", failure="rate-limited"),
}


@pytest.mark.parametrize(
    ("records", "screen", "state", "safe", "disputed"),
    [
        ("none", "prompt", "idle", True, False),
        ("set aside", "prompt", "idle", True, False),
        ("ended", "prompt", "idle", True, False),
        ("ended", "draft", "draft", False, False),
        ("ended", "unreadable", "unknown", False, False),
        ("ended, by its status", "unreadable", "idle", False, False),
        ("ended", "spinner", "working", True, True),
        ("ended", "compacting", "working", True, False),
        ("ended", "error", "api-error", True, False),
        ("asks", "prompt", "question", True, False),
        ("subagent", "prompt", "working", True, False),
        ("running", "prompt", "working", True, True),
        ("running", "unreadable", "working", False, False),
        ("running", "dialog", "approval", False, False),
        ("running", "error", "api-error", True, False),
        ("running, by its status", "error", "working", True, True),
        ("retrying", "spinner", "rate-limited", False, False),
        ("approval", "prompt", "approval", False, False),
        ("approval", "spinner", "approval", False, False),
        ("error", "prompt", "api-error", True, False),
        ("error", "unreadable", "api-error", False, False),
        ("error", "limit", "rate-limited", False, False),
        ("limit", "prompt", "rate-limited", False, False),
        ("limit", "error", "rate-limited", False, False),
    ],
)
def test_the_table(records, screen, state, safe, disputed):
    weighed = weigh(SCREENS[screen], 0, RECORDS[records])
    assert (weighed.reading.state, weighed.reading.safe_to_type, weighed.disputed) == (state, safe, disputed)
    assert not in_dispute(weighed).safe_to_type


@pytest.mark.parametrize(("records", "screen"), list(product(RECORDS, SCREENS)))
def test_records_never_make_typing_safe_and_idle_needs_both_to_allow_it(records, screen):
    shown, turn = SCREENS[screen], RECORDS[records]
    reading = weigh(shown, 0, turn).reading
    assert not reading.safe_to_type or shown.box == ""
    if reading.state == "idle":
        assert records in ("none", "set aside", "ended", "ended, by its status") and screen in ("prompt", "unreadable")


GO, DONE, ERROR = ("prompt", "Go"), ("reply", "Done."), ("error", "API Error: 500 was the old bug")
ENDED = Turn("ended", last_words="Done.")


@pytest.mark.parametrize(
    ("kind", "entries", "turn", "state"),
    [
        # The error is the reply.
        ("claude", [GO, ERROR], Turn("ended", last_words="API Error: `500` was the old bug"), "idle"),
        ("claude", [GO, ERROR, "  It is fixed."], Turn("ended", last_words="bug It is fixed."), "idle"),
        ("claude", [GO, ERROR], Turn("ended", shows_dialogs=True), "idle"),
        # It came after the turn.
        ("codex", [GO, DONE, "  Worked for 3s", ERROR], ENDED, "idle"),
        ("gemini", [GO, DONE, ("prompt", "/new"), ERROR], ENDED, "idle"),
        ("codex", [GO, "■ Conversation interrupted", ERROR], Turn("interrupted"), "idle"),
        ("claude", [GO, DONE, ERROR], Turn("ended", shows_dialogs=True), "idle"),
        # It may have cut the reply short.
        ("gemini", [GO, DONE, "ℹ The moon is in the wrong phase"], ENDED, "disputed"),
        # Its turn has left no record.
        ("gemini", [GO, DONE, GO, ERROR], ENDED, "api-error"),
        ("gemini", [GO, DONE, GO, ERROR], Turn("ended"), "api-error"),
        ("gemini", [GO, DONE, GO, ERROR, ("prompt", "/new"), ERROR], ENDED, "api-error"),
        ("claude", [GO, DONE, GO, ERROR], Turn("ended", last_words="Done.", shows_dialogs=True), "api-error"),
        ("claude", [GO, ERROR], Turn("interrupted", shows_dialogs=True), "api-error"),
    ],
)
def test_an_error_on_the_screen_counts_unless_the_records_say_that_its_turn_ended_well(kind, entries, turn, state):
    weighed = weigh(look(kind, draw(kind, *entries)), 0, turn)
    assert ("disputed" if weighed.disputed else weighed.reading.state) == state
    assert not weighed.reading.busy
