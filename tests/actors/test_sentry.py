"""Between two patrols, an agent is looked at as soon as there is a sign of news."""

import contextlib

import pytest
import trio

from tests.actors.support import alerts, restart_daemon
from townwatch.sim.machine import CHECK_TAKES
from townwatch.sim.records import SimFollower
from townwatch.testing import open_town

SOON = 3


@contextlib.asynccontextmanager
async def rarely_patrolled(*names):
    async with open_town(*names, config='patrol.every = "10m"') as town:
        town.machine.has_tripwires = True
        await restart_daemon(town)
        await town.advance(60.3)
        yield town


def count_calls(monkeypatch, target, method):
    calls, real = [], getattr(target, method)
    monkeypatch.setattr(target, method, lambda *args: calls.append(args) or real(*args))
    return calls


@pytest.mark.parametrize(
    ("change", "state"),
    [
        (lambda agent: agent.finish(), "idle"),
        (lambda agent: agent.ask(), "approval"),
        (lambda agent: agent.fail("api-error", 1e6), "api-error"),
        (lambda agent: agent.fail("logged-out", 1e6), "auth-error"),
        (lambda agent: agent.hit_limit(3600), "rate-limited"),
    ],
)
async def test_a_turn_that_a_person_starts_and_its_outcome_are_seen_within_seconds(autojump_clock, change, state):
    async with rarely_patrolled("api") as town:
        town.agent("api").work()
        await town.advance(SOON)
        assert town.status("api").state == "working"
        change(town.agent("api"))
        await town.advance(SOON)
        assert town.status("api").state == state


async def test_a_dialog_that_leaves_no_record_is_found_because_the_screen_goes_still(autojump_clock, monkeypatch):
    async with rarely_patrolled("api") as town:
        (agent := town.agent("api")).work()
        await town.advance(10)
        monkeypatch.setattr(agent.diary, "note", lambda *_: None)
        agent.ask()
        await town.advance(SOON)
        assert len(alerts(town, "waiting for an approval")) == 1


async def test_a_screen_that_lags_behind_the_records_is_looked_at_again(autojump_clock, monkeypatch):
    async with rarely_patrolled("api") as town:
        (agent := town.agent("api")).work()
        await town.advance(10)
        with monkeypatch.context() as patch:
            patch.setattr(agent, "screen", lambda busy=agent.screen(): busy)  # noqa: B008
            patch.setattr(agent, "activity", trio.current_time)
            agent.finish()
            await town.advance(1.5)
        await town.advance(0.5)
        assert town.status("api").state == "idle"


async def test_the_next_round_follows_the_end_of_a_turn_at_once(autojump_clock):
    async with rarely_patrolled("api") as town:
        await town.task("api", "Make the tests pass", until=lambda: 1)
        await town.advance(20)
        (agent := town.agent("api")).finish()
        await town.advance(SOON + CHECK_TAKES)
        assert len(agent.received) == 2


async def test_an_idle_agent_is_neither_read_nor_looked_at(autojump_clock, monkeypatch):
    async with rarely_patrolled("api") as town:
        reads, calls = count_calls(monkeypatch, SimFollower, "read"), count_calls(monkeypatch, town.machine, "step")
        asked = count_calls(monkeypatch, town.machine.tmux, "panes")
        await town.advance(60)
        assert (reads, asked) == ([], [])
        assert len(calls) < 10


async def test_work_within_a_turn_costs_one_read_a_second_and_no_look(autojump_clock, monkeypatch):
    async with rarely_patrolled("api") as town:
        (agent := town.agent("api")).work()
        await town.advance(10)
        reads, looks = (
            count_calls(monkeypatch, SimFollower, "read"),
            count_calls(monkeypatch, town.machine.tmux, "look"),
        )
        for _ in range(200):
            agent.work()
            await town.advance(0.1)
        assert 10 <= len(reads) <= 21
        assert looks == []


async def test_the_records_of_a_restarted_agent_are_watched_too(autojump_clock):
    async with rarely_patrolled("api") as town:
        town.agent("api").crash()
        await town.advance("2m")
        town.agent("api").ask()
        await town.advance(SOON)
        assert town.status("api").state == "approval"


async def test_records_that_cannot_be_read_hide_no_news_of_another_agent(autojump_clock, monkeypatch):
    async with rarely_patrolled("api", "web") as town:
        monkeypatch.setattr(town.agent("api").diary, "read", lambda *_, **__: 1 / 0)
        town.agent("api").work()
        town.agent("web").ask()
        await town.advance(SOON)
        assert town.status("web").state == "approval"
        assert [type(error) for _, error in town.crashes] == [ZeroDivisionError]
        town.crashes.clear()


async def test_a_read_that_hangs_hides_no_later_news(autojump_clock, monkeypatch):
    async with rarely_patrolled("api", "web") as town:
        with monkeypatch.context() as patch:
            patch.setattr(town.machine, "offload", lambda work: trio.Event().wait())
            town.agent("api").work()
            await town.advance(1)
        town.agent("web").ask()
        await town.advance(15)
        assert (town.status("api").state, town.status("web").state) == ("working", "approval")


async def test_a_tmux_server_that_hangs_gets_one_look_and_holds_up_no_patrol(autojump_clock, monkeypatch):
    async with rarely_patrolled(*"abcde") as town:
        town.machine.tmux.trouble, looks = "hung", count_calls(monkeypatch, town.machine.tmux, "look")
        for name in "abcde":
            town.agent(name).work()
        await town.advance(20)
        assert len(looks) == 1
