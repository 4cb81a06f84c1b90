"""A kill takes a fresh verdict on this very process, and an ending that fails is never passed over in silence."""

from functools import partial
from unittest.mock import Mock

import pytest
from msgspec.structs import replace

from tests.actors.support import alerts, reasons, restart_daemon
from tests.actors.test_each_key import at_key, copy_mode, ignore, read_again, stop_reading
from townwatch.actors.shared.steward import Steward
from townwatch.actors.tree import Tree
from townwatch.messages.custody import Check, Kill, Restart
from townwatch.messages.errors import NotNow, TownError
from townwatch.messages.host import ProcessInfo
from townwatch.messages.town import Reload
from townwatch.sim.town import InjectedCrash
from townwatch.testing import open_town

QUICK = "dogs.timeouts = [8, 8, 8]\n"
ADOPTED = '[agents.api]\nsocket = "theirs"\nkind = "claude"\nsession = "work"\n'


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


async def test_what_a_killed_agent_had_not_read_is_not_left_for_a_shell(autojump_clock):
    async with open_town("api") as town:
        stop_reading(agent := town.agent("api"))
        await town.nudge("api", "hello")
        await town.stop("api")
        assert agent.unread == []


async def test_a_dry_run_carries_out_no_verdict(autojump_clock, monkeypatch):
    async with open_town("api") as town:
        monkeypatch.setattr("townwatch.sim.town.Tree", partial(Tree, dry_run=True))
        await restart_daemon(town)
        assert await kill(town, town.agent("api").process)
        assert town.agent("api").exit is None


async def test_an_agent_that_could_not_be_started_again_is_not_ended_by_a_restart(autojump_clock):
    async with open_town(config=ADOPTED) as town:
        town.machine.tmux.open("work", agent := town.machine.start("api"))
        agent.finish()
        await town.advance(15)
        with pytest.raises(TownError, match="without a command"):
            await town.ask(Restart("api"))
        assert agent.exit is None


async def test_a_restart_ends_no_agent_that_needs_a_terminal_while_tmux_is_away(autojump_clock):
    async with open_town("api") as town:
        town.machine.environ["GT_DEGRADED"] = "true"
        await restart_daemon(town)
        await town.advance(5)
        with pytest.raises(NotNow, match="left running"):
            await town.ask(Restart("api"))
        assert town.agent("api").exit is None


async def test_starting_a_running_agent_changes_nothing(autojump_clock):
    async with open_town("api") as town:
        before = town.tree.launches.custody("api")
        await town.start("api")
        assert town.tree.launches.custody("api") == before


@pytest.mark.parametrize(
    ("server_lives", "terminal_lives", "ended"), [(True, True, False), (True, False, True), (False, True, True)]
)
async def test_an_agent_whose_pane_is_not_listed_is_ended_only_if_the_pane_is_certainly_gone(
    autojump_clock, server_lives, terminal_lives, ended
):
    async with open_town("api") as town:
        agent, tmux = town.agent("api"), town.machine.tmux
        town.referee.condemned.add(agent.pid)
        tmux.slots.clear()
        tmux.server = tmux.server if server_lives else town.machine.new_pid()
        town.machine.modified = lambda path: float(terminal_lives)
        await town.tree.keepers["api"].ask(Check("api", doubt=True), within=60)
        assert bool(agent.exit) == ended


async def test_an_agent_that_a_server_no_longer_lists_beside_others_has_lost_its_pane(autojump_clock):
    async with open_town("api", "web") as town:
        agent, slots = town.agent("api"), town.machine.tmux.slots
        town.referee.condemned.add(agent.pid)
        del slots[next(id for id in slots if slots[id].program is agent)]
        town.machine.modified = lambda path: 1.0
        await town.advance(15)
        assert agent.exit and not town.agent("web").exit


@pytest.mark.parametrize(("code", "ended"), [(0, False), (1, True)])
@pytest.mark.parametrize("record", ["kept", "lost"])
async def test_what_an_agent_leaves_running_is_ended_unless_it_finished(autojump_clock, code, ended, record):
    async with open_town("api") as town:
        server = leave_running(town, "make", "serve")
        if record == "lost":
            town.tree.store.custody.discard("api")
            town.kill_daemon()
        town.agent("api").crash(code)
        if record == "lost":
            await town.start_daemon()
        await town.advance(5)
        assert bool(server.exit) == ended


async def test_an_agent_that_finishes_while_tmux_is_silent_is_not_taken_for_crashed(autojump_clock):
    async with open_town("api") as town:
        town.machine.tmux.trouble = "errors"
        town.agent("api").crash(0)
        await town.advance(3)
        town.machine.tmux.trouble = ""
        await town.advance(30)
        assert (town.status("api").state, len(town.machine.spawns)) == ("done", 1)


def leave_running(town, *argv):
    """A process of the present launch that outlives the agent."""
    machine, run, child = town.machine, town.machine.spawns[-1].run, town.machine.start("child", "lines")
    family, program, signalled = machine.family, machine.program, town.referee.signalled
    machine.family = lambda process, of: [*family(process, of), *[child.process] * (of == run and not child.exit)]
    machine.program = lambda root: ProcessInfo(root, argv, 1, 0) if root == child.process else program(root)
    town.referee.signalled = lambda ended: ended is child or signalled(ended)
    return child


async def test_a_finished_agents_servers_end_with_it_and_its_work_only_when_it_is_stopped(autojump_clock):
    async with open_town("api") as town:
        server, work = leave_running(town, "gopls"), leave_running(town, "make", "serve")
        town.agent("api").crash(0)
        await town.advance(5)
        assert server.exit and not work.exit
        await town.stop("api")
        assert work.exit


@pytest.mark.parametrize("code", [0, 1])
async def test_a_dry_run_ends_and_closes_nothing_that_an_agent_leaves(autojump_clock, monkeypatch, code):
    async with open_town("api") as town:
        monkeypatch.setattr("townwatch.sim.town.Tree", partial(Tree, dry_run=True))
        await restart_daemon(town)
        server = leave_running(town, "gopls")
        town.agent("api").crash(code)
        await town.advance(5)
        await town.stop("api")
        assert not server.exit and town.machine.tmux.slots


async def test_an_adopted_agent_is_not_ended_for_losing_its_pane(autojump_clock):
    async with open_town(config=ADOPTED) as town:
        town.machine.tmux.open("work", agent := town.machine.start("api"))
        agent.finish()
        await town.advance(15)
        town.machine.tmux.slots.clear()
        await town.advance(30)
        assert agent.exit is None


async def test_doubt_about_a_pane_that_is_there_ends_nothing(autojump_clock):
    async with open_town("api") as town:
        await town.tree.keepers["api"].ask(Check("api", doubt=True), within=60)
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


@pytest.mark.parametrize("typed_in", ["api", "web", None])
async def test_exit_0_in_a_turn_is_done_only_after_a_key_in_that_very_session(autojump_clock, typed_in):
    async with open_town("api", "web") as town:
        (agent := town.agent("api")).work()
        if typed_in:
            town.machine.tmux.slot_of(town.agent(typed_in)).touched = int(town.machine.wall())
        agent.crash(0)
        await town.advance(1.5)
        assert (town.agent("api") is agent) == (typed_in == "api")


async def test_a_person_can_restart_a_stopped_agent(autojump_clock):
    async with open_town("api") as town:
        await town.stop("api")
        town.referee.stopped.clear(), town.referee.invited.add("api")
        await town.ask(Restart("api"))
        assert town.agent("api").exit is None


async def test_a_stopped_agent_stays_stopped_although_it_drops_out_of_the_configuration_for_a_while(autojump_clock):
    async with open_town("api") as town:
        await town.stop("api")
        for config in (replace(town.config, agents={}), town.config):
            town.config = config
            await town.ask(Reload())
            await town.advance(15)
        assert (town.status("api").state, len(town.machine.spawns)) == ("stopped", 1)
