import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.screens.drawn import seeded, terminal
from townwatch.messages.host import Screen
from townwatch.screens import excerpt, mask, plain

SECRET = "Zq8x7Kp2Lm9Vt4Rw6Yb3Nc5Hd1Jf0GsXe7Uo2Ai9"
FORMS = [
    "sk-ant-api03-{}",
    "ghp_{}",
    "AIza{}",
    "xoxb-{}",
    "export DB_PASSWORD={}",
    '{{"api_key": "{}"}}',
    "Authorization: Bearer {}",
    "mysql --password {}",
    "git push https://dev:{}@example.com/x",
]


@seeded
@given(st.sampled_from(FORMS), st.integers(40, 120), st.integers(0, 60))
def test_no_part_of_a_secret_survives_wrapping(form, width, offset):
    shown = excerpt(Screen(terminal("x" * offset + " " + form.format(SECRET), width=width)))
    assert "[masked]" in shown
    assert not any(SECRET[at : at + 5] in shown for at in range(len(SECRET) - 4))


@pytest.mark.parametrize(
    "text", ["password: hunter2", "TOKEN='a hunter2'", "curl -u me:hunter2", "redis://:hunter2@db"]
)
def test_a_short_secret_is_known_by_its_place(text):
    assert "hunter2" not in mask(text)


@pytest.mark.parametrize(
    "text",
    [
        "Do you want to proceed?\n1. Yes",
        "task-runner-configuration-file",
        "tokens: 1200",
        "see https://example.com/a\nmail dev@example.com",
        "commit 4de161f0a3b94c5d8e7f60718293a4b5c6d7e8f9",
        "resume bd870491-0bae-4a47-a594-9f6d86c5db46",
    ],
)
def test_ordinary_text_is_left_alone(text):
    assert mask(text) == text


def test_an_excerpt_is_the_last_lines_that_say_something():
    text = "old\n╭────╮\n│ \x1b[1mAllow?\x1b[0m │\n│      │\n│ " + "a " * 300 + "│\n╰────╯\n\n"
    first, second = excerpt(Screen(text), lines=2).split("\n")
    assert (first, len(second)) == ("Allow?", 200)


def test_plain_text_has_no_sequences_or_controls():
    assert plain("\x1b]0;title\x07a\x1b[31mb\x1b]8;;http://x\x1b\\c\r\x00\x9b\u202e\nd\x1b") == "abc\nd"
