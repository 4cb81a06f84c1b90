import time
from datetime import datetime
from typing import get_args

import pytest

from townwatch.cli.report.chart import LOOKS, Scale, _axis
from townwatch.messages.health import AgentState
from townwatch.messages.report import Use
from townwatch.messages.town import Event
from townwatch.policy.testfiles import is_test
from townwatch.policy.timeline import gaps, timeline, use_after
from townwatch.policy.timestamps import stamp


def event(at, type="agent.state", **payload):
    return Event(0, type, "", "", payload, stamp(at))


def choices(literal):
    return {each for part in get_args(literal) for each in get_args(part) or [part]}


def test_only_the_state_working_is_work_and_every_use_has_its_own_glyph():
    states = [*choices(AgentState), "from a later version"]
    assert [state for state in states if use_after(event(0, state=state)) == "worked"] == ["working"]
    assert choices(Use) <= LOOKS.keys() and len({look.glyph for look in LOOKS.values()}) == len(LOOKS)


def test_sleep_a_standstill_and_daemons_that_never_patrolled_are_gaps():
    events = [
        event(10, "daemon.started", seconds=None),
        event(100, "daemon.started", seconds=50),
        event(120, "daemon.started", seconds=70),
        event(300, "clock.jumped", seconds=100),
        event(350, "clock.jumped", seconds=-100),
        event(500, "daemon.continued", seconds=40),
    ]
    assert gaps(events, down_since=600) == [(50, 120), (200, 300), (460, 500), (600, float("inf"))]


def test_a_clock_that_is_set_back_counts_no_time_twice():
    events = [event(100, state="working"), event(200, state="idle"), event(150, state="working")]
    assert timeline(events, [], 0, 300) == [("worked", 100, 300)]


def test_the_axis_follows_the_clock_on_the_wall_across_a_change_of_daylight_time(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        axis = _axis(Scale(began := datetime(2026, 3, 28, 23, 30).timestamp(), began + 4.5 * 3600, 54))
    time.tzset()
    assert axis.split() == ["00:00", "01:00", "03:00", "04:00"]


TESTS = """tests/a.py test_a.py a_test.go a.spec.ts src/__tests__/a.js UserTest.java API.Tests/User.cs spec/a_spec.rb
conftest.py t/basic.t e2e/login.ts __snapshots__/a.snap jest.config.js pytest.ini features/pay.feature LoginIT.java"""


@pytest.mark.parametrize("path", TESTS.split())
def test_tests_are_known_in_many_languages(path):
    assert is_test(path)


@pytest.mark.parametrize("path", ["latest.py", "src/contest/a.go", "Inspector.java", "attestation.rs", "special.md"])
def test_a_part_of_a_word_makes_no_test(path):
    assert not is_test(path)
