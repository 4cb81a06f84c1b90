from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from townwatch.messages.errors import BadInput
from townwatch.policy.amounts import parse_amount, show_amount
from townwatch.policy.moments import parse_since, parse_until

BERLIN = ZoneInfo("Europe/Berlin")
EVE_OF_SUMMER = datetime(2026, 3, 28, 23, tzinfo=BERLIN)
SUMMER = datetime(2026, 3, 29, 8, tzinfo=BERLIN)


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        *((text, 7) for text in ("07:00", "7am", "7 AM", "7:00 a.m.", "7.00", "tomorrow 7am", "2026-03-29T07:00")),
        *((text, 6) for text in ("in 6h", "6h", "+6h", "In 6 hours", "2026-03-29T04:00Z")),
        ("23:30", 0.5),
        ("midnight", 1),
        ("23:00", 23),
    ],
)
def test_a_time_to_come_across_a_change_of_daylight_time(text, hours):
    assert parse_until(text, EVE_OF_SUMMER) - EVE_OF_SUMMER.timestamp() == hours * 3600


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        *((text, 9) for text in ("yesterday 22:00", "22:00", "10pm", "Yesterday at 10 PM", "2026-03-28 22:00")),
        *((text, 12) for text in ("12h", "12 hours ago")),
        ("07:00", 1),
        ("yesterday", 31),
    ],
)
def test_a_time_gone_by_across_a_change_of_daylight_time(text, hours):
    assert SUMMER.timestamp() - parse_since(text, SUMMER) == hours * 3600


@pytest.mark.parametrize("text", ["", "soon", "25:00", "13pm", "yesterday 22:00", "2020-01-01", "3h ago", "in"])
def test_what_is_no_time_to_come(text):
    with pytest.raises(BadInput, match="--stop-at"):
        parse_until(text, SUMMER, "--stop-at ")


@pytest.mark.parametrize("text", ["5M", "5m", "5000k", "5,000,000", "5 000 000", "5_000_000", "5.0M", "5M tokens", 5e6])
def test_amounts_as_people_write_them(text):
    assert show_amount(amount := parse_amount(text)) == "5M" and amount == 5_000_000


@pytest.mark.parametrize("text", ["", "0", "-5", "1,5M", "5.000", "five", "5x", True, "1e99"])
def test_what_is_no_amount(text):
    with pytest.raises(BadInput, match="not a number of tokens"):
        parse_amount(text)


@pytest.mark.parametrize("parse", [parse_until, parse_since])
@pytest.mark.parametrize("text", ["7", " 07 ", "0700", "7.5", "at 7", "in 7", "+7", "7 ago"])
def test_a_bare_number_is_no_time(parse, text):
    with pytest.raises(BadInput, match="only a number; write 07:00 for a time of day, or 7h"):
        parse(text, SUMMER)
