from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.screens.drawn import seeded
from townwatch.screens import reset_time

BERLIN = ZoneInfo("Europe/Berlin")
NOW = datetime(2026, 7, 15, 12, 0, tzinfo=BERLIN)  # A Wednesday, 10:00 in UTC.
ZONES = ["UTC", "Asia/Tokyo", "America/Los_Angeles", "Asia/Kolkata", "Pacific/Auckland", "America/Argentina/Salta"]
zones = st.sampled_from(ZONES).map(ZoneInfo)
instants = st.integers(29_500_000, 31_000_000).map(lambda minutes: datetime.fromtimestamp(minutes * 60, UTC))


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


@pytest.mark.parametrize(
    ("banner", "expected"),
    [
        ("You've hit your limit · resets 8pm (Asia/Tbilisi)", "2026-07-15 16:00"),
        ("You've hit your session limit · resets 12:50am (America/Los_Angeles)", "2026-07-16 07:50"),
        ("You've hit your weekly limit · resets Jul 31, 2am (UTC)", "2026-07-31 02:00"),
        ("You've hit your weekly limit · resets Sep 15 at 7pm", "2026-09-15 17:00"),
        ("resets 3pm (Etc/GMT+5) /upgrade to increase your usage limit.", "2026-07-15 20:00"),
        ("resets 3pm /upgrade (NOW)", "2026-07-15 13:00"),
        ("Your limit will reset at 12am.", "2026-07-15 22:00"),
        ("Claude AI usage limit reached|1784116800", "2026-07-15 12:00"),
        ("Continuing automatically at 3pm · esc to cancel", "2026-07-15 13:00"),
        ("Try again at 7:54 AM.", "2026-07-16 05:54"),
        ("purchase more credits or try again at Jul 28th, 2026 9:02 PM.", "2026-07-28 19:02"),
        ("or try again in 5 days 22 hours 11 minutes.", "2026-07-21 08:11"),
        ("Access resets at 10:57 PM GMT-3. /stats model for usage details", "2026-07-16 01:57"),
        ("Access resets at 9:00 PM GMT+5:30.", "2026-07-15 15:30"),
        ("Access resets at 4:00 PM PDT.", "2026-07-15 23:00"),
        ("resets 4pm PT", "2026-07-15 23:00"),
        ("Your quota will reset after 1h2m3s.", "2026-07-15 11:02:03"),
        ("resets in 2h 5m", "2026-07-15 12:05"),
        ("Try again in 20 seconds", "2026-07-15 10:00:20"),
        ("try again in an hour", "2026-07-15 11:00"),
        ("resets at 14:30:15", "2026-07-15 12:30:15"),
        ("resets 2026-07-16T01:00:00Z", "2026-07-16 01:00"),
        ("resets 2026-07-16 01:00 +09:00", "2026-07-15 16:00"),
        ("resets 20 July 2026 09:00", "2026-07-20 07:00"),
        ("resets Jul 20 9am", "2026-07-20 07:00"),
        ("resets 7/20 9am", "2026-07-20 07:00"),
        ("resets 3pm Monitor your usage: 1/3 left", "2026-07-15 13:00"),
        ("resets Jul 20", "2026-07-19 22:00"),
        ("resets Mon 9am", "2026-07-20 07:00"),
        ("resets Wednesday at 8am", "2026-07-22 06:00"),
        ("resets tomorrow at noon", "2026-07-16 10:00"),
        ("resets at midnight", "2026-07-15 22:00"),
        ("resets 11:57am", "2026-07-15 09:57"),
        ("resets Jul 14, 9am", "2026-07-14 07:00"),
        ("resets 3pm (Mars/Olympus)", "2026-07-15 13:00"),
        ("resets 1pm. Limit reached again · resets 6pm", "2026-07-15 16:00"),
    ],
)
def test_wordings(banner, expected):
    assert reset_time(banner, NOW) == utc(expected)


@pytest.mark.parametrize(
    "banner",
    [
        "",
        "Waiting for API response · will retry in 2m 52s",
        "Please try again later. Check your gateway (127.0.0.1:8099).",
        "Stop and wait for limit to reset 2. Upgrade your plan",
        "Your limit resets monthly",
        "resets Feb 30, 9am",
        "resets 25:61",
    ],
)
def test_no_time_is_made_up(banner):
    assert reset_time(banner, NOW) is None


@pytest.mark.parametrize(
    ("now", "banner", "expected"),
    [
        ("2026-12-31 20:00", "resets Jan 2, 9am", "2027-01-02 08:00"),
        ("2026-12-31 23:02", "resets Dec 31, 11:59pm", "2026-12-31 22:59"),
        ("2026-12-31 23:02", "resets 11:59pm", "2026-12-31 22:59"),
        ("2026-03-28 22:00", "resets 4am", "2026-03-29 02:00"),
        ("2026-03-29 00:30", "resets in 2h", "2026-03-29 02:30"),
        ("2026-10-24 22:00", "resets 4am", "2026-10-25 03:00"),
        ("2026-10-25 01:10", "resets 2:30am", "2026-10-25 01:30"),
    ],
)
def test_the_turn_of_the_year_and_daylight_saving(now, banner, expected):
    assert reset_time(banner, utc(now).astimezone(BERLIN)) == utc(expected)


@seeded
@given(instants, zones, zones, st.integers(-55, 20 * 60))
def test_a_clock_time_in_any_zone_is_read_from_any_other(now, theirs, ours, minutes):
    reset = now + timedelta(minutes=minutes)
    banner = f"resets {reset.astimezone(theirs):%I:%M%p} ({theirs.key})"
    assert reset_time(banner, now.astimezone(ours)) == reset


@seeded
@given(instants, zones, zones, st.integers(-3000, 40_000), st.integers(1, 45))
def test_a_date_is_read_wherever_it_was_wrapped(now, theirs, ours, minutes, cut):
    reset = now + timedelta(minutes=minutes)
    banner = f"resets {reset.astimezone(theirs):%b %d, %I:%M%p} ({theirs.key})"
    assert reset_time(f"{banner[:cut]} {banner[cut:]}", now.astimezone(ours)) == reset


@seeded
@given(st.lists(st.sampled_from(["in", "at", "Feb", "(", "/", ":", "99999999", "29", "0", "pm", "w", "UTC+", "A/B"])))
def test_nonsense_gives_a_time_or_none(words):
    found = reset_time("resets " + " ".join(words), NOW)
    assert found is None or found.tzinfo is UTC


def test_the_time_in_brackets_after_a_retry_countdown_is_the_reset():
    banner = "5-hour limit reached · retrying in 4s (2:57pm) · attempt 4/10"
    assert reset_time(banner, NOW) == NOW.replace(hour=14, minute=57)
