import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from townwatch.messages.errors import BadInput
from townwatch.policy.durations import parse_duration, show_duration

seeded = settings(derandomize=True, deadline=None, database=None)


@pytest.mark.parametrize(
    ("written", "seconds"),
    {
        "250ms": 0.25,
        "1h30m": 5400,
        "1 hour, 30 minutes": 5400,
        "5 min": 300,
        "5M": 300,
        " 5\xa0min ": 300,
        "2 days": 172800,
        "1.5h": 5400,
        "90": 90,
        "0s": 0,
        90: 90,
        0.5: 0.5,
    }.items(),
)
def test_durations_are_read_as_people_write_them(written, seconds):
    assert parse_duration(written) == seconds


@pytest.mark.parametrize(
    "written",
    ["", "soon", "1h30", "1,5h", "-5s", "5 months", "m", "1e3", "9" * 400, "99999d", -1, True, None, float("nan"), [5]],
)
def test_anything_else_is_refused_with_an_example(written):
    with pytest.raises(BadInput, match="1h30m"):
        parse_duration(written)


@pytest.mark.parametrize(
    ("seconds", "shown"),
    {-3: "0s", 0: "0s", 0.25: "250ms", 0.9999: "1s", 45: "45s", 59.7: "1m", 7530: "2h5m", 90000: "1d1h"}.items(),
)
def test_durations_are_shown_in_at_most_two_units(seconds, shown):
    assert show_duration(seconds) == shown


@seeded
@given(st.integers(0, 10**8))
def test_a_shown_duration_reads_back_to_within_its_smaller_unit(seconds):
    assert seconds * 23 / 24 <= parse_duration(show_duration(seconds)) <= seconds


@seeded
@given(st.text("0123456789.,- dhmsin٣"))
def test_any_text_gives_a_sane_duration_or_a_clear_error(text):
    with contextlib.suppress(BadInput):
        assert 0 <= parse_duration(text) < 1e9
