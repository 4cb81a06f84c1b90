import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from townwatch.messages.config import Heartbeat, Restart
from townwatch.messages.custody import Budget, Pace
from townwatch.messages.host import Exit
from townwatch.policy import guard
from townwatch.policy.dance import following
from townwatch.policy.death import Death, fate
from townwatch.policy.triage import Facts, fallback, triage


@pytest.mark.parametrize(
    ("state", "attempt", "spared", "gone", "blind", "silent"),
    [
        ("idle", 1, "pardoned", "failed", "idle", ("interrogating", 1)),
        ("interrogating", 3, "pardoned", "failed", "interrogating", ("evaluating", 3)),
        ("evaluating", 1, "pardoned", "failed", "evaluating", ("interrogating", 2)),
        ("evaluating", 2, "pardoned", "failed", "evaluating", ("interrogating", 3)),
        ("evaluating", 3, "pardoned", "failed", "evaluating", ("executing", 3)),
        ("executing", 3, "pardoned", "complete", "executing", ("complete", 3)),
    ],
)
def test_the_dance(state, attempt, spared, gone, blind, silent):
    assert [following(state, finding, attempt)[0] for finding in ("spared", "gone", "blind")] == [spared, gone, blind]
    assert following(state, "silent", attempt) == silent


@pytest.mark.parametrize(
    ("facts", "action"),
    [
        (Facts(muted=True, alive=False), "nothing"),
        (Facts(alive=False), "start"),
        (Facts(age=299, mail=True), "nothing"),
        (Facts(age=300), "nothing"),
        (Facts(age=300, mail=True), "nudge"),
        (Facts(age=899, mail=True, tried=("nudge",)), "nothing"),
        (Facts(age=900), "wake"),
        (Facts(age=900, waiting=True), "nothing"),
        (Facts(age=900, progress=True), "nothing"),
        (Facts(age=900, unclear=True), "judge"),
        (Facts(age=900, busy=True, tried=("wake",)), "interrupt"),
        (Facts(age=900, tried=("wake",)), "nothing"),
        (Facts(age=900, busy=True, tried=("wake", "interrupt")), "nothing"),
        (Facts(age=900, reachable=False), "restart"),
        (Facts(age=900, reachable=False, progress=True), "nothing"),
        (Facts(age=300, reachable=False, mail=True), "nothing"),
    ],
)
def test_boots_matrix(facts, action):
    assert triage(facts, Heartbeat()).action == action


@pytest.mark.parametrize(
    ("facts", "action"),
    [
        (Facts(age=1199), "nothing"),
        (Facts(age=1200), "recover"),
        (Facts(age=1799, tried=("recover",)), "nothing"),
        (Facts(age=1800, tried=("recover",)), "alert"),
        (Facts(age=1800, tried=("recover", "alert")), "nothing"),
        *((Facts(age=1200, **{excuse: True}), "nothing") for excuse in ("muted", "waiting", "progress")),
    ],
)
def test_the_fallback(facts, action):
    assert fallback(facts, Heartbeat(), 600) == action


@pytest.mark.parametrize(
    ("changes", "policy", "expected"),
    [
        ({}, "on-failure", "crashed"),
        ({}, "never", "left"),
        ({"exit": Exit(0)}, "on-failure", "done"),
        ({"exit": Exit(0)}, "always", "crashed"),
        ({"exit": Exit(0), "forced": True}, "on-failure", "crashed"),
        ({"exit": Exit()}, "on-failure", "crashed"),
        ({"last_state": "rate-limited"}, "on-failure", "limited"),
        ({"last_state": "auth-error"}, "always", "logged-out"),
        ({"resumed": True}, "on-failure", "resume-failed"),
        ({"resumed": True, "exit": Exit(signal=11)}, "on-failure", "resume-failed"),
        ({"exit": Exit(0), "last_state": "rate-limited"}, "on-failure", "limited"),
        ({"exit": Exit(0), "last_state": "auth-error"}, "on-failure", "logged-out"),
        ({"exit": Exit(0), "last_state": "api-error"}, "on-failure", "crashed"),
        ({"exit": Exit(0), "last_state": "working"}, "never", "left"),
        ({"exit": Exit(0), "got_going": False}, "on-failure", "crashed"),
        ({"exit": Exit(0), "last_state": "rate-limited", "trusted": True}, "on-failure", "done"),
        ({"exit": Exit(signal=2), "last_state": "rate-limited", "said_farewell": True}, "on-failure", "done"),
        ({"exit": Exit(0), "last_state": "idle", "orphaned": True}, "on-failure", "crashed"),
        ({"exit": Exit(signal=2), "trusted": True}, "on-failure", "crashed"),
        ({"exit": Exit(143), "last_state": "working", "said_farewell": True}, "on-failure", "crashed"),
        ({"wanted_terminal": True}, "on-failure", "no-terminal"),
    ],
)
def test_what_a_death_means(changes, policy, expected):
    assert fate(Death(Exit(1), False, "unknown", 1, False, False)._replace(**changes), policy) == expected


@settings(derandomize=True, database=None, deadline=None)
@given(
    st.builds(
        Restart, st.integers(1, 5), st.integers(0, 900), st.integers(0, 90), st.integers(0, 90), st.integers(0, 900)
    ),
    st.lists(st.integers(0, 700), max_size=30),
)
def test_no_pattern_of_deaths_outruns_the_guard_or_waits_for_ever(rules, lifetimes):
    budget, pace, now, starts, unbroken = Budget(), Pace(), 1e6, [], []
    for lived in lifetimes:
        budget, now = guard.credit(budget, lived), now + lived
        for _ in range(4):
            ruling = guard.rule("restart", budget, pace, now, rules)
            if ruling.verdict == "quarantine":
                budget, unbroken = guard.quarantine(budget, ruling.until), []
            now = max(now, ruling.until)
        assert ruling.verdict == "go"
        assert not starts or now - starts[-1] >= rules.gap
        assert not unbroken or now - unbroken[-1] >= rules.cooldown
        budget, pace = guard.spend("restart", budget, pace, now, rules)
        starts.append(now), unbroken.append(now)
        assert sum(now - at < rules.window for at in unbroken) <= rules.max


def test_a_quarantine_doubles_up_to_four_hours_and_a_healthy_hour_resets_it():
    def length(budget):
        return guard.rule("restart", budget, Pace(), 1e6, Restart()).until - 1e6

    assert [length(Budget(streak=5, quarantines=n)) / 3600 for n in range(5)] == [0.5, 1, 2, 4, 4]
    assert [guard.credit(Budget(quarantines=3), healthy).quarantines for healthy in (3599, 3600)] == [3, 0]


def test_a_mass_death_is_three_different_agents_within_30_seconds_and_is_news_once():
    pace, news = Pace(), []
    for agent, at in [("a", 0), ("a", 1), ("a", 2), ("b", 3), ("c", 40), ("d", 41), ("e", 42), ("f", 43), ("g", 44)]:
        pace, fallen = guard.count_death(pace, agent, at)
        news += [fallen] * bool(fallen)
    assert news == [["c", "d", "e"]]
