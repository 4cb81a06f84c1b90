from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.screens.drawn import CHECK, draw, look, seeded, terminal
from townwatch.screens import holds, reset_time

LIMIT = "You've hit your weekly limit · resets Oct 19, 11:30pm (America/Los_Angeles)"


@pytest.mark.parametrize(
    "text",
    [
        "",
        "compiling\ndone",
        "ready\n> ",
        ">>> ",
        "aider> ",
        "progress 45%",
        "cost 5$ so far",
        "a -> b",
        "Continue? [y/N] y\nok",
        "1. fetched\n2. built",
        "The log said: usage limit reached",
        "Rate limit exceeded\nstep 2 done",
        f"got: {CHECK.format(1)}",
        "╭──────╮\n│ Hello │\n╰──────╯\n> ",
    ],
)
def test_plain_output_is_idle_and_safe(text):
    reading = look("generic", text)
    assert (reading.state, reading.safe_to_type, reading.box) == ("idle", True, "")


@pytest.mark.parametrize(
    "text",
    [
        "Delete it? [y/N] ",
        "Apply the edit? (Y)es/(N)o [Yes]: ",
        "Are you sure you want to continue connecting (yes/no/[fingerprint])?",
        "Stage this hunk [y,n,q,a,d]?",
        "Delete it? (y/n)\n> ",
        "[sudo] password for dev: ",
        "Enter passphrase for key 'id_ed25519':",
        "Press Enter to go on",
        "Pick one:\n1) red\n2) blue\n#? ",
        "Do you want to proceed?\n❯ 1. Yes\n  2. No",
        "Do you want to proceed?\n❯ 1. Yes\n  2. No\n\n tab to amend · esc to cancel",
        "? Framework\n❯ React\n  Vue",
        "Theme\n  dark\n> light",
        "┌────────┐\n│ Wizard │\n└────────┘",
        "+--------+\n| Wizard |\n+--------+",
        "  < OK >   < Cancel >",
        "--More--",
    ],
)
def test_whatever_waits_for_an_answer_is_not_safe(text):
    assert not look("generic", f"starting\n{text}").safe_to_type


@pytest.mark.parametrize("sign", ["> ", ">>> ", "❯ ", "agent> ", "dev:~/code$ ", "(venv) dev@box ~ % ", "In [3]: "])
def test_text_after_a_prompt_sign_is_a_draft(sign):
    reading = look("generic", f"ready\n{sign}half a line")
    assert (reading.state, reading.box, reading.output) == ("draft", "half a line", ("ready",))


def test_the_cursor_tells_a_sent_line_from_a_draft():
    assert look("generic", "> sent\n", cursor=(0, 1)).safe_to_type
    assert look("generic", "> half\nstatus: fine", cursor=(6, 0)).box == "half"


def test_a_box_between_rules_is_found_above_its_footer():
    assert look("generic", draw("claude", ("reply", "Done."), box="half a line")).box == "half a line"
    assert look("generic", draw("claude", ("reply", "Done."))).safe_to_type


@seeded
@given(st.integers(40, 250))
def test_a_wrapped_draft_is_joined(width):
    assert holds(look("generic", terminal("ready", f"> {CHECK}", width=width)).box, CHECK)


@seeded
@given(st.integers(40, 250), st.sampled_from(["", "> "]))
def test_a_limit_keeps_its_time_wherever_it_is_cut(width, sign):
    reading = look("generic", terminal("working", LIMIT, sign, width=width))
    assert (reading.state, reading.box, reading.safe_to_type) == ("rate-limited", "", False)
    assert reset_time(reading.banner, datetime(2026, 10, 15, tzinfo=UTC)) == datetime(2026, 10, 20, 6, 30, tzinfo=UTC)


@seeded
@given(st.integers(40, 250), st.sampled_from([LIMIT, "Usage limit reached, so there is nothing to do for a while"]))
def test_output_after_a_limit_ends_it(width, banner):
    assert look("generic", terminal(banner, "step 7 done", "step 8 done", width=width)).state == "idle"


def test_a_login_failure_is_recognised():
    assert look("generic", "Error: 401 Unauthorized\n> ").state == "auth-error"


def test_an_interruption_is_not_output():
    assert look("generic", "step 1\n^[Interrupted by user").output == ("step 1",)
