"""The edges of the tables that decide on a restart."""

import pytest

from townwatch.messages.config import Heartbeat, Restart
from townwatch.messages.custody import Budget, Pace
from townwatch.messages.host import Exit
from townwatch.policy import guard
from townwatch.policy.death import Death, fate
from townwatch.policy.triage import Facts, fallback, triage

NOW = 1e6


@pytest.mark.parametrize(
    ("changes", "policy", "expected"),
    [
        ({}, "never", "left"),
        ({"forced": True}, "on-failure", "crashed"),
        ({"exit": Exit(signal=9)}, "on-failure", "crashed"),
        ({"lived": 3600}, "on-failure", "crashed"),
    ],
)
def test_only_a_quick_exit_of_its_own_is_put_down_to_a_missing_terminal(changes, policy, expected):
    death = Death(Exit(1), forced=False, last_state="unknown", lived=1, resumed=False, wanted_terminal=True)
    assert fate(death._replace(**changes), policy) == expected


def test_a_first_start_does_not_wait_for_the_gap_between_restarts():
    assert guard.rule("first", Budget(), Pace(last_restart=NOW), NOW, Restart()).verdict == "go"


def test_a_quarantine_that_has_been_served_is_followed_by_a_start():
    assert guard.rule("restart", Budget(streak=5, quarantined_until=NOW - 1), Pace(), NOW, Restart()).verdict == "go"


def test_old_restarts_and_requests_no_longer_count():
    old = Budget(restarts=(NOW - 900,) * 3, requests=(NOW - 3601,) * guard.MOST_REQUESTS)
    assert guard.rule("restart", old, Pace(), NOW, Restart()).verdict == "go"
    assert guard.request(old, NOW)


@pytest.mark.parametrize("facts", [Facts(age=300, unclear=True), Facts(age=300, busy=True)])
def test_boot_neither_judges_nor_interrupts_a_deacon_that_is_merely_stale(facts):
    assert triage(facts, Heartbeat()).action == "nothing"


def test_the_fallback_leaves_a_dead_deacon_to_the_restart_guard():
    assert fallback(Facts(age=1200, alive=False), Heartbeat(), 600) == "nothing"
