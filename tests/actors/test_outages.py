import pytest

from tests.actors.support import alerts, restart_daemon, times
from townwatch.policy.outages import AFTER_COMPACT
from townwatch.testing import open_town


async def test_a_limit_is_waited_out_across_a_restart_and_continued_once_after_the_grace(autojump_clock):
    async with open_town("api") as town:
        town.agent("api").hit_limit(7200)
        await town.advance("1h")
        await restart_daemon(town)
        await town.advance(1)
        assert (town.status("api").state, town.status("api").next_at) == ("rate-limited", "2026-03-05T00:01:00.000Z")
        await town.advance("2h")
        assert len(town.agent("api").received) == 1
        assert times(town, "agent.nudged")[-1] - 7260 in range(11)


async def test_an_agent_that_resumes_by_itself_within_the_grace_is_left_alone(autojump_clock):
    async with open_town("api") as town:
        town.agent("api").hit_limit(600)
        await town.advance("10m20s")
        town.agent("api").work(5)
        await town.advance("1h")
        assert town.agent("api").keys == []


async def test_a_second_limit_gets_its_own_wait_and_one_message(autojump_clock):
    async with open_town("api") as town:
        for _ in range(2):
            town.agent("api").hit_limit(1200)
            await town.advance("30m")
        assert [at // 60 for at in times(town, "agent.nudged")] == [21, 51]


async def test_a_limit_with_no_time_is_retried_at_growing_gaps_until_a_time_shows(autojump_clock):
    async with open_town("api") as town:
        town.agent("api").hit_limit(1e5, announce=False)
        await town.advance("17m")
        assert [at // 60 for at in times(town, "agent.nudged")] == [1, 3, 7, 15]
        town.agent("api").hit_limit(120)
        await town.advance("5m")
        assert [at // 60 for at in times(town, "agent.nudged")][4:] == [20]


async def test_a_suspend_does_not_lengthen_the_wait_for_a_reset(autojump_clock):
    async with open_town("api") as town:
        town.agent("api").hit_limit(7200)
        await town.advance("1m")
        town.machine.jump(7200)
        await town.advance(30)
        assert len(town.agent("api").received) == 1


async def test_a_limit_that_was_waited_out_holds_no_later_restart_when_the_clock_is_set_back(autojump_clock):
    async with open_town("api") as town:
        town.agent("api").hit_limit(600)
        town.agent("api").crash()
        await town.advance("20m")
        assert town.status("api").restarts == 1
        town.machine.jump(-3600)
        town.agent("api").crash()
        await town.advance("2m")
        assert town.status("api").restarts == 2


async def test_the_wait_entry_of_a_limit_menu_is_chosen_by_its_label(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).hit_limit(1200, menu=True)
        await town.advance("1m")
        assert (agent.keys, agent.approved) == (["<Down>", "<Enter>"], 0)
        await town.advance("30m")
        assert len(agent.received) == 1


async def test_an_api_error_is_retried_at_growing_gaps_up_to_the_cap_and_then_a_person_is_told(autojump_clock):
    async with open_town("api", config="[limits]\nretries = 4") as town:
        town.agent("api").fail("api-error", 1e6)
        await town.advance("3h")
        assert [at // 60 for at in times(town, "agent.retried")] == [1, 3, 7, 15]
        assert (len(town.agent("api").received), len(alerts(town, "API errors")), town.status("api").restarts) == (
            4,
            1,
            0,
        )


async def test_agents_that_lose_one_login_give_one_alert_and_try_ever_more_slowly(autojump_clock):
    async with open_town("a", "b", "c") as town:
        for name in "abc":
            town.agent(name).fail("logged-out", 1e6)
        await town.advance("2h")
        assert (len(town.alerts), [len(town.agent(name).received) for name in "abc"]) == (1, [6, 6, 6])


QUIET = "[notify]\nfinished = false"


@pytest.mark.parametrize(("compact", "typed", "told"), [("true", ["/compact", AFTER_COMPACT], 0), ("false", [], 1)])
async def test_a_full_context_is_compacted_only_by_opting_in(autojump_clock, compact, typed, told):
    async with open_town(config=f'[agents.api]\ncommand = ["claude"]\ncompact = {compact}\n{QUIET}') as town:
        town.agent("api").fail("full", 1e6)
        await town.advance("30m")
        assert (town.agent("api").received, len(town.alerts)) == (typed, told)


async def test_a_login_that_fails_again_after_it_was_mended_is_news_again(autojump_clock):
    async with open_town("api") as town:
        for _ in range(2):
            town.agent("api").fail("logged-out", 60)
            await town.advance("5m")
            town.agent("api").work(60)
            await town.advance("5m")
        assert len(alerts(town, "cannot log in")) == 2
