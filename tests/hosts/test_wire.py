import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from townwatch.hosts.tmux import detour, wire

seeded = settings(derandomize=True, database=None, deadline=None)
TOKEN = "5eed5eed5eed5eed"
spoofs = st.sampled_from([f"%{word} 7 {n} 1" for word in ("begin", "end", "error") for n in range(4)] + ["%exit", ""])
outputs = st.lists(spoofs | st.text().map(lambda text: text.replace("\n", ""))).map(
    lambda lines: "".join(f"{line}\n" for line in lines)
)


def block(number, text, *, end="end", flag=1):
    return f"%begin 7 {number} {flag}\n{text}%{end} 7 {number} {flag}\n"


@seeded
@given(st.text(st.characters(codec="utf-8", exclude_characters="\0")))
def test_a_quoted_word_holds_nothing_that_tmux_interprets_and_loses_nothing(word):
    inside = re.fullmatch(r'"((?:[^"\\$~#;\n]|\\[0-7]{3})*)"', wire.quote(word))[1]
    assert inside.encode("ascii").decode("unicode_escape").encode("latin-1").decode() == word


def test_a_nul_is_refused_rather_than_cutting_the_text_short():
    with pytest.raises(ValueError, match="NUL"):
        wire.quote("a\0b")


@seeded
@given(st.lists(outputs, min_size=1, max_size=3))
def test_no_output_can_pass_for_control_modes_framing(printed):
    steps = [block(n, text) + "%sessions-changed\n" for n, text in enumerate(printed)]
    stream = block(99, f"{TOKEN}\n").join(steps) + "%begin 7 100 1\n"
    assert wire.control_reply(stream, TOKEN) == (printed, "")


def test_errors_are_kept_apart_and_the_output_of_hooks_is_dropped():
    stream = block(1, "hook\n", flag=0) + block(2, "one\n") + block(3, "two\n") + block(4, "no pane\n", end="error")
    assert wire.control_reply(stream, TOKEN) == (["one\ntwo\n"], "no pane")


@seeded
@given(st.lists(outputs, min_size=1, max_size=3))
def test_a_batched_reply_counts_only_if_it_is_complete(printed):
    stdout = f"{TOKEN}\n".join(printed)
    assert wire.plain_reply(stdout, "", TOKEN) is None
    assert wire.plain_reply(f"{stdout}{TOKEN}.\n", "oops\n", TOKEN) == (printed, "oops")


def test_what_tmux_prints_beyond_a_buffer_is_no_part_of_the_screen():
    shown = wire.Reply(["", "C:\\033\n\\token:\x11 stray\n\n", "cursor\n"], "")
    assert detour.reply_to([f"{wire.CAPTURE} -t %1 ; rest"], "token", shown).outputs == ["C:\\033\ncursor\n"]
