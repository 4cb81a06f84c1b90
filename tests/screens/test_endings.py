"""What stands after the end of a turn, or around the box, and must neither hide the state nor make one up."""

import pytest

from tests.screens.drawn import draw, look
from tests.screens.test_field import GO, text_of
from townwatch.screens import plain

LIMIT = ("error", "API Error: 429 Too many requests")


def blind(file):
    return text_of(f"{file}.ansi", "blind")


@pytest.mark.parametrize(
    ("kind", "command", "done"),
    [
        ("claude", "/compact", "  ⎿  Compacted (ctrl+o to see full summary)"),
        ("codex", "/compact", "• Context compacted · 9s"),
        ("gemini", "/compress", "✦ Chat history compressed from 1200 to 205 tokens."),
    ],
)
def test_only_a_compaction_that_succeeds_ends_an_error(kind, command, done):
    before = [GO, LIMIT, ("prompt", command)]
    assert look(kind, draw(kind, *before)).state == "rate-limited"
    assert look(kind, draw(kind, *before, done)).state == "idle"
    assert look(kind, draw(kind, *before, done, GO, LIMIT)).state == "rate-limited"


def test_qwens_compaction_ends_an_error():
    rule = "─" * 60
    rows = ["  > Go", "  ✕ [API Error: 429]", "  > /compress", "  ✦ Chat history compressed from 1200 to 205 tokens."]
    assert look("qwen", "\n\n".join(rows) + f"\n\n{rule}\n>\n{rule}\n  ? for shortcuts").state == "idle"


def test_an_error_of_unknown_wording_after_a_compaction_stands():
    text = blind("pi/compacted").replace("to expand)\n\n\n", "to expand)\n\n\x1b[0m \x1b[31mError: No moon\x1b[0m\n")
    reading = look("pi", text)
    assert (reading.state, reading.banner) == ("api-error", "No moon")


@pytest.mark.parametrize("row", ["> shop@1.0.0 test", ">>> parse(text)", "old -> new"])
def test_output_after_a_finished_turn_is_no_message(row):
    reading = look("aider", blind("aider/edit-committed").replace("Applied edit", f"{row}\nApplied edit"))
    assert (reading.state, reading.prompts) == ("idle", ("Fix the parser",))


def test_an_edit_block_without_colours_is_no_message():
    assert look("aider", plain(blind("aider/edit-committed"))).state == "idle"


@pytest.mark.parametrize(
    ("ending", "state"),
    [(LIMIT, "rate-limited"), (("error", "Please run /login"), "auth-error"), (("reply", "Done."), "working")],
)
def test_a_wait_for_a_subagent_hides_no_login_error_or_limit(ending, state):
    reading = look("claude", draw("claude", GO, ending, "✻ Waiting for 1 background agent to finish"))
    assert (reading.state, reading.busy) == (state, state == "working")


@pytest.mark.parametrize("row", ["✗ Edit failed", "MD Read quota.md"])
def test_a_tools_row_does_not_end_a_turn_that_shows_only_a_wait_for_shells(row):
    text = plain(blind("copilot/new-turn-after-401")).replace(" /srv/work", f" {row}\n\n /srv/work")
    assert look("copilot", text).state == "working"


def test_an_error_does_not_end_a_turn_that_shows_as_running():
    text = blind("copilot/401-narrow").replace("Waiting for background shells", "Working")
    assert look("copilot", text).state == "working"


@pytest.mark.parametrize("typed", ["", "Redis", "/srv", "@src"])
def test_the_field_of_a_form_is_never_the_input_box(typed):
    text = blind("copilot/question-other").replace("Redis", typed)
    reading = look("copilot", text, cursor=(2 + len(typed), 28), cursor_shown=True, columns=100)
    assert (reading.state, reading.safe_to_type, reading.box) == ("question", False, None)
