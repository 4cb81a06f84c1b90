import pytest

from townwatch.policy.timestamps import parse_stamp, stamp

TEN = 1772618400


def test_stamps_are_utc_to_the_millisecond():
    assert stamp(TEN + 0.25) == "2026-03-04T10:00:00.250Z"
    assert stamp(TEN - 0.0001) == "2026-03-04T10:00:00.000Z"


@pytest.mark.parametrize(
    ("text", "wall"),
    {
        "2026-03-04T10:00:00Z": TEN,
        "2026-03-04T10:00:00.5Z": TEN + 0.5,
        "2026-03-04T10:00:00.250000001Z": TEN + 0.25,
        "2026-03-04T11:00:00+01:00": TEN,
        " 2026-03-04t10:00:00z": TEN,
        "0001-01-01T00:00:00Z": 0,
        "0001-01-01T00:00:00+01:00": 0,
        "2026-03-04T10:00:00": None,
        "2026-13-04T10:00:00Z": None,
        "2026-03-0": None,
        "": None,
    }.items(),
)
def test_go_timestamps_are_read_and_a_time_without_a_zone_is_not_guessed(text, wall):
    assert parse_stamp(text) == wall
