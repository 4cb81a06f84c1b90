"""A kill takes a fresh verdict on this very process, and an ending that fails is never passed over in silence."""

from functools import partial
from unittest.mock import Mock

import pytest
from msgspec.structs import replace

from tests.actors.support import alerts, at_key, copy_mode, ignore, read_again, reasons, restart_daemon, stop_reading
from townwatch.actors.shared.steward import Steward
from townwatch.actors.tree import Tree
from townwatch.messages.custody import Kill
from townwatch.messages.errors import TownError
from townwatch.sim.town import InjectedCrash
from townwatch.testing import open_town

QUICK = "dogs.timeouts = [8, 8, 8]\n"


async def kill(town, process, judged_at=None):
    return await town.tree.keepers["api"].ask(Kill("api", process, "x", judged_at or town.tree.clock.now()), within=60)


async def test_a_verdict_on_one_process_does_not_kill_its_successor(autojump_clock):
    async with open_town("api") as town:
        (first := town.agent("api")).crash()
        await town.advance(10)
        assert await kill(town, first.process)
        assert town.status("api").restarts == 1 and town.agent("api").exit is None


async def test_a_verdict_from_before_a_suspend_does_not_kill(autojump_clock):
    async with open_town("api") as town:
        judged_at = town.tree.clock.now()
        await town.advance(0.5)
        town.machine.jump(3600)
        assert not await kill(town, town.agent("api").process, judged_at)


async def test_a_dance_pardons_an_agent_that_another_program_takes_over(autojump_clock, monkeypatch):
    async with open_town("api", config=QUICK) as town:
        (agent := town.agent("api")).hang()
        await town.file_warrant("api")
        await town.advance(23)
        monkeypatch.setattr(Steward, "hands_off", lambda self, agent: "it is being handed over")
        await town.advance(30)
        assert (agent.exit, reasons(town, "dance.pardoned")) == (None, ["it is being handed over"])


async def test_an_agent_that_is_in_copy_mode_when_its_time_is_up_is_not_killed(autojump_clock):
    async with open_town("api", config=QUICK) as town:
        (agent := town.agent("api")).hang()
        await town.file_warrant("api")
        await town.advance(23)
        copy_mode(town)
        await town.advance("1m")
        assert (agent.exit, len(alerts(town, "could not be checked"))) == (None, 1)


async def test_a_check_whose_enter_has_no_effect_is_no_attempt(autojump_clock):
    async with open_town("api", config=QUICK) as town:
        ignore(agent := town.agent("api"), "Enter")
        await town.file_warrant("api")
        await town.advance("1m")
        assert (agent.exit, town.events("dance.interrogated")) == (None, [])
        assert len(alerts(town, "could not be checked")) == 1


async def test_an_idle_agent_gets_no_escape_in_a_dance(autojump_clock):
    async with open_town("api", config=QUICK) as town:
        (agent := town.agent("api"))._take_queue = lambda: agent._queue.clear()
        town.referee.condemned.add(agent.pid)
        await town.file_warrant("api")
        await town.advance(30)
        assert agent.exit and "<Escape>" not in agent.keys


async def test_a_daemon_that_dies_after_the_escape_of_a_dance_does_not_press_it_again(autojump_clock):
    async with open_town("api", config=QUICK) as town:
        (agent := town.agent("api")).hang()
        at_key(agent, ("Escape",), town.kill_daemon)
        await town.file_warrant("api")
        await town.advance(18)
        await restart_daemon(town)
        await town.advance(15)
        assert agent.exit and agent.keys.count("<Escape>") == 1


async def test_time_that_nobody_watched_does_not_count_against_an_agent(autojump_clock):
    async with open_town("api", config=QUICK) as town:
        (agent := town.agent("api")).hang()
        await town.file_warrant("api")
        await town.advance(23)
        town.machine.jump(3600)
        await town.advance(5)
        assert agent.exit is None


@pytest.mark.parametrize("comes_back", [True, False])
async def test_a_program_whose_checks_were_taken_back_is_asked_once_more_before_the_kill(autojump_clock, comes_back):
    async with open_town(config=QUICK + '[agents.api]\ncommand = ["job"]') as town:
        stop_reading(agent := town.agent("api"))
        town.referee.condemned.add(agent.pid)
        await town.file_warrant("api")
        await town.advance(23)
        if comes_back:
            read_again(agent)
        await town.advance(15)
        assert (agent.exit is None, agent.answers) == (comes_back, comes_back)


async def test_a_spinning_program_is_not_pardoned_for_showing_the_check_as_queued(autojump_clock):
    async with open_town(config=QUICK + '[agents.api]\ncommand = ["acme"]') as town:
        (agent := town.agent("api")).hang()
        screen = agent.screen
        agent.screen = lambda: replace(screen(), text=f"{screen().text} {agent.activity() - agent.since:.0f}s")
        at_key(agent, ("Enter",), lambda: agent._lines.insert(-1, "● One message is waiting its turn"))
        await town.file_warrant("api")
        await town.advance(7)
        assert reasons(town, "dance.pardoned") == []


async def test_an_agent_that_dies_during_its_dance_is_not_reported_as_executed(autojump_clock):
    async with open_town(config=QUICK + '[agents.api]\ncommand = ["claude"]\nrestart = "never"') as town:
        town.agent("api").hang()
        await town.file_warrant("api")
        await town.advance(5)
        town.agent("api").crash()
        await town.advance(15)
        assert reasons(town, "dance.failed") == ["it is not running"]
        assert len(town.alerts) == len(alerts(town, "api is dead")) == 1


async def test_a_dog_that_keeps_crashing_kills_nobody_and_a_person_is_told(autojump_clock, monkeypatch):
    monkeypatch.setattr("townwatch.policy.dance.examine", Mock(side_effect=InjectedCrash))
    async with open_town("api") as town:
        await town.file_warrant("api")
        await town.advance("1m")
        assert "kept crashing" in reasons(town, "dance.failed")[0] and alerts(town, "could not be checked")


async def test_an_agent_that_survives_sigkill_is_told_of_and_not_doubled(autojump_clock):
    async with open_town("api", config=QUICK) as town:
        town.agent("api").hang()
        town.machine.signal = lambda process, number: None
        await town.file_warrant("api")
        await town.advance(40)
        assert (len(alerts(town, "survived SIGKILL")), town.events("dance.executed")) == (1, [])
        with pytest.raises(TownError, match="survived SIGKILL"):
            await town.stop("api")
        assert len(town.machine.spawns) == 1


async def test_a_dry_run_carries_out_no_verdict(autojump_clock, monkeypatch):
    async with open_town("api") as town:
        monkeypatch.setattr("townwatch.sim.town.Tree", partial(Tree, dry_run=True))
        await restart_daemon(town)
        assert await kill(town, town.agent("api").process)
        assert town.agent("api").exit is None


async def test_a_silent_tool_is_no_excuse_in_a_dance_once_its_allowance_is_spent(autojump_clock):
    async with open_town("api", config=QUICK + "patrol.tool_allowance = 20") as town:
        town.agent("api").run_tool(3600)
        await town.advance(40)
        await town.file_warrant("api")
        await town.advance(5)
        assert town.events("dance.interrogated")


async def test_the_patrols_own_warrant_kills_an_agent_that_stays_silent(autojump_clock):
    async with open_town("api", config=QUICK + "patrol = { startup_grace = 0, stalled_after = 10, step = 5 }") as town:
        (agent := town.agent("api")).hang()
        await town.advance(70)
        assert agent.exit and len(alerts(town, "api was killed")) == 1


async def test_an_agent_that_answers_its_execution_with_exit_0_is_not_done(autojump_clock):
    async with open_town(config='[agents.api]\ncommand = ["job"]') as town:
        agent = town.agent("api")
        town.machine.signal = lambda process, number: agent.crash(0)
        assert await kill(town, agent.process)
        assert town.agent("api") is not agent
