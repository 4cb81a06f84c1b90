"""Telling our own text from a person's, on which every Enter and every Backspace rests."""

import pytest
from msgspec.structs import replace

from tests.policy.test_signs import PANE, PROCESS, sight
from tests.screens.test_keyboard import PROFILES, at_caret
from townwatch.messages.host import Terminal
from townwatch.messages.screen import Reading, Spot
from townwatch.messages.speech import Typed
from townwatch.policy import keyboard
from townwatch.screens import read

RULE = "─" * 40
COOKED, RAW = Terminal(echoing=True, by_lines=True), Terminal()


def boxed(text):
    return f"● Done.\n{RULE}\n❯ {text}‸\n{RULE}\n  ? for shortcuts"


def discounted(kind, text, terminal=RAW, **typed):
    """Whether it is safe to type, and whether our text awaits its Enter."""
    profile, screen = PROFILES[kind], at_caret(text)
    record = Typed(PROCESS, **{"state": "idle"} | typed)
    reading, ours = keyboard.discount(profile, screen, read(profile, screen), record, terminal)
    return reading.safe_to_type, ours


@pytest.mark.parametrize(
    ("look", "despite", "refused"),
    [
        (sight("idle", pane=replace(PANE, in_mode=True)), (), True),
        (sight("idle", pane=replace(PANE, dead=True)), (), True),
        (sight("rate-limited", safe=False, box=""), ("rate-limited",), False),
        (sight("rate-limited", safe=False, box=""), (), True),
        (sight("rate-limited", safe=False, box=None), ("rate-limited",), True),
        (sight("rate-limited", safe=False, box="mine"), ("rate-limited",), True),
    ],
)
def test_a_state_is_overlooked_only_with_an_empty_box_in_a_pane_that_takes_input(look, despite, refused):
    assert bool(keyboard.refusal(look, despite)) == refused


@pytest.mark.parametrize(("shown", "ours"), [("[Pasted text #1 +1 lines]", True), ("[Pasted text #2 +1 lines]", False)])
def test_a_persons_paste_is_not_taken_for_ours_of_the_same_size(shown, ours):
    assert discounted("claude", boxed(shown), unsent="one\ntwo", box="[Pasted text #1 +1 lines]") == (ours, ours)


def test_our_text_in_the_box_does_not_make_a_limit_safe():
    assert discounted("claude", boxed("go"), unsent="go", state="rate-limited") == (False, True)


SMEARED = f"● Done.\n{RULE}\n❯ \n{RULE}\n^[[200~hello‸"


@pytest.mark.parametrize(
    ("text", "terminal", "unsent", "expected"),
    [
        (SMEARED, COOKED, "hello", (True, True)),
        (SMEARED, replace(COOKED, unread=6), "", (True, False)),
        (SMEARED, COOKED, "", (False, False)),
        (SMEARED, RAW, "hello", (False, False)),
        (SMEARED.replace("hello", "hello mine"), COOKED, "hello", (False, False)),
    ],
)
def test_the_kernels_echo_over_a_frozen_agent_is_ours_only_while_nothing_changes(text, terminal, unsent, expected):
    assert discounted("claude", text, terminal, unsent=unsent, smeared=keyboard.digest(at_caret(SMEARED))) == expected


@pytest.mark.parametrize(
    ("look", "smeared"),
    [
        (sight("unknown", echoing=True), True),
        (sight("unknown"), False),
        (sight("approval", echoing=True), False),
        (sight("unknown", echoing=True, generic=True), False),
    ],
)
def test_only_the_kernel_smears_and_only_with_our_text(look, smeared):
    look = replace(look, screen=at_caret(SMEARED))
    assert (keyboard.is_smeared(look, "hello"), keyboard.is_smeared(look, "other")) == (smeared, False)


@pytest.mark.parametrize(
    ("text", "terminal", "ours"),
    [
        ("> hello‸", COOKED, True),
        ("> hello‸", Terminal(by_lines=True), False),
        ("> hello‸", Terminal(echoing=True), False),
        ("> mine hello‸", COOKED, False),
        ("working hello mine‸", COOKED, False),
        ("Delete it? [y/n] hello‸", COOKED, False),
    ],
)
def test_a_line_is_ours_only_if_it_stands_alone_in_a_terminal_that_echoes_lines(text, terminal, ours):
    assert discounted("generic", text, terminal, unsent="hello", texts=("hello",))[1] == ours


def test_a_persons_line_with_the_words_of_a_message_that_was_read_is_a_draft():
    assert discounted("generic", "> hello‸", COOKED, texts=("hello",)) == (False, False)


def test_text_in_a_line_editor_that_the_program_has_left_is_no_longer_ours():
    typed = {"unsent": "hello", "spot": Spot(2, "shown", 0)}
    assert [discounted("generic", "> hello‸", each, **typed)[1] for each in (RAW, COOKED)] == [True, False]


@pytest.mark.parametrize(("box", "probing", "safe"), [(",", True, True), (",", False, False), ("mine,", True, False)])
def test_a_comma_is_ours_only_alone_and_during_a_trial(box, probing, safe):
    assert discounted("generic", f"> {box}‸", probing=probing, spot=Spot(2, "shown", 0)) == (safe, False)


@pytest.mark.parametrize(("last", "safe"), [("report status?", True), ("Delete everything?", False)])
def test_only_a_question_that_we_asked_ourselves_needs_no_answer(last, safe):
    assert discounted("generic", f"{last}\n‸", COOKED, texts=("report status?",))[0] == safe


@pytest.mark.parametrize(("box", "restored"), [("one\ntwo", True), ("two", True), ("two and mine", False)])
def test_what_escape_put_back_is_only_prompts_that_had_been_submitted(box, restored):
    assert keyboard.restored(box, ["one", "two"]) == restored


@pytest.mark.parametrize(
    ("changes", "answered"),
    [
        ({}, True),
        ({"prompts": ("other",)}, False),
        ({"rejected": True}, False),
        ({"dialogue": ("Hi", "hello")}, False),
        ({"dialogue": (), "output": ()}, False),
    ],
)
def test_a_message_is_answered_only_by_a_reply_that_follows_it(changes, answered):
    reading = Reading("idle", True, prompts=("hello",), output=("Hi",), dialogue=("hello", "Hi"))
    assert keyboard.is_answered(replace(sight(), reading=replace(reading, **changes)), "hello") == answered
