import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.screens.drawn import CHECK, KINDS, draw, look, seeded, terminal
from townwatch.messages.screen import Fingerprint
from townwatch.screens import advance, answered

FIRST, SECOND = CHECK.format(1), CHECK.format(2)
WORK = [f"Step {n}: reading the parser and checking each of its callers before changing it" for n in range(30)]
kinds, widths = st.sampled_from(KINDS), st.integers(40, 250)
echoes = st.sampled_from([["{}"], ["{}", "{}"], ["got: {}"], ["> {}", "received '{}\\n'"], ["^[[200~{}^[[201~"]])


def changes(kind, screens, typed=()):
    """What each screen after the first amounts to."""
    fingerprint, found = Fingerprint(), []
    for screen in screens:
        fingerprint, change = advance(fingerprint, look(kind, screen), typed)
        found.append(change)
    return found[1:]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("reader", ["own", "generic"])
def test_spinners_timers_and_token_counts_are_not_progress(kind, reader):
    screens = [draw(kind, ("reply", "Looking."), seconds=seconds) for seconds in range(55, 65)]
    assert set(changes(kind if reader == "own" else reader, screens)) == {"none"}


@pytest.mark.parametrize(
    "frames",
    [
        ["| working", "/ working", "- working", "\\ working"],
        ["working |", "working /"],
        ["⠋ waiting 9s", "⠙ waiting 10s", "⠹ waiting 1m 2s"],
        ["Loading", "Loading.", "Loading..", "Loading..."],
        ["● Running · 12s", "  Running · 13s"],
        ["elapsed 0:59", "elapsed 1:00"],
        ["busy for 1 second", "busy for 2.5 seconds"],
        ["✻ Musing… (3s)", "✶ Pondering… (4s)"],
        ["Tip: use /help", "Tip: use /memory"],
    ],
)
def test_a_row_that_only_ticks_is_not_progress(frames):
    assert set(changes("generic", [f"started\n{frame}" for frame in frames])) == {"none"}


@pytest.mark.parametrize(
    "frames",
    [
        ["test 41 passed", "test 42 passed"],
        ["10 steps", "11 steps"],
        ["⠋ 3/90 files…", "⠙ 4/90 files…"],
        ["tests ....", "tests ....."],
        ["[##   ]", "[###  ]"],
        ["done: 8\nwatching", "done: 9\nwatching"],
        ["parser.py:10:12", "parser.py:10:13"],
    ],
)
def test_a_counter_in_real_output_is_progress(frames):
    assert changes("generic", [f"started\n{frame}" for frame in frames]) == ["new"]


def test_three_lines_for_ever_are_a_loop_also_on_a_full_screen():
    cycle = ["Reading the file", "Thinking it over", "Trying again"] * 30
    assert set(changes("generic", [terminal(*cycle[:n]) for n in range(3, 90)])) == {"loop"}
    for kind in KINDS:
        screens = [draw(kind, *(("reply", line) for line in cycle[:n]), seconds=n) for n in range(3, 60)]
        assert set(changes(kind, screens)) == {"loop"}


def test_lines_that_advance_are_never_a_loop_and_the_memory_stays_small():
    fingerprint = Fingerprint()
    for n in range(1, 400):
        reading = look("generic", terminal(*(f"Reading file {i}" for i in range(n))))
        fingerprint, change = advance(fingerprint, reading, [])
        assert change == "new"
    assert len(msgspec.json.encode(fingerprint)) < 3500


def test_hashes_are_the_same_in_every_process():
    assert advance(Fingerprint(), look("generic", "123456789"), [])[0].seen == (0xCBF43926,)


@seeded
@given(kinds, widths, widths)
def test_a_resize_is_not_progress(kind, one, other):
    replies = [("reply", line) for line in WORK]
    assert changes(kind, [draw(kind, *replies, width=width) for width in (one, other)]) == ["none"]
    assert changes("generic", [terminal(*WORK, width=width) for width in (one, other)]) == ["none"]


@seeded
@given(widths, echoes, st.integers(2, 24), st.sampled_from([FIRST, "continue", "report status?"]))
def test_our_echo_is_neither_progress_nor_an_answer(width, echo, height, text):
    said = [*WORK, *(form.format(text) for form in echo)]
    before, after = (terminal(*lines, width=width, height=height) for lines in (WORK, said))
    assert changes("generic", [before, after], [text]) == ["none"]
    assert not answered(look("generic", before), look("generic", after), [text])


@seeded
@given(widths, echoes, st.integers(0, 12))
def test_a_reply_after_the_echo_is_an_answer(width, echo, earlier):
    history = [FIRST, "ALIVE"] * earlier
    said = [*history, *(form.format(SECOND) for form in echo)]
    before, echoed, after = (look("generic", terminal(*ls, width=width)) for ls in (history, said, [*said, "ALIVE"]))
    assert not answered(before, echoed, [FIRST, SECOND])
    assert answered(before, after, [FIRST, SECOND])


@seeded
@given(kinds, widths, widths, st.integers(10, 40), st.booleans())
def test_only_a_new_alive_answers(kind, one, other, height, repeat):
    # A check that repeats an earlier one word for word can be told from it only by the rows between them.
    check = FIRST if repeat and height >= 20 else SECOND
    history = [("reply", WORK[0]), ("prompt", FIRST), ("reply", "ALIVE"), ("prompt", "Go on"), ("reply", WORK[1])]
    before = look(kind, draw(kind, *history, width=one, height=height))

    def answers(*entries):
        after = look(kind, draw(kind, *history, ("prompt", check), *entries, width=other, height=height))
        return answered(before, after, [FIRST, "Go on", check])

    assert not answers()
    assert not answers(("reply", "Busy."))
    assert answers(("reply", "ALIVE"))


def test_a_second_alive_counts_with_no_echo_at_all():
    assert answered(look("generic", "up\nALIVE"), look("generic", "up\nALIVE\nALIVE"), [FIRST])
    assert not answered(look("generic", "9s\nALIVE"), look("generic", "10s\nALIVE"), [FIRST])


@pytest.mark.parametrize(
    ("reply", "counts"),
    [("ALIVE - on it", True), ("I'm alive.", True), ("KEEP_ALIVE=1", False), ("not ALIVE", False)],
)
def test_what_counts_as_alive(reply, counts):
    assert answered(look("generic", "up"), look("generic", f"up\n{reply}"), [FIRST]) == counts


def test_output_that_contains_a_short_message_is_still_output():
    assert changes("generic", ["up", "up\nI will continue"], ["continue"]) == ["new"]
