"""What is ended with an agent and what is left, and when it is started again."""

from functools import partial

import pytest
from msgspec.structs import replace

from tests.actors.support import alerts, restart_daemon, stop_reading
from townwatch.actors.tree import Tree
from townwatch.messages.custody import Check, Restart
from townwatch.messages.errors import NotNow, TownError
from townwatch.messages.heartbeat import Conversation
from townwatch.messages.host import ProcessInfo
from townwatch.messages.town import Reload
from townwatch.testing import open_town

ADOPTED = '[agents.api]\nsocket = "theirs"\nkind = "claude"\nsession = "work"\n'


def leave_running(town, *argv):
    """A process of the present launch that outlives the agent."""
    machine, run, child = town.machine, town.machine.spawns[-1].run, town.machine.start("child", "lines")
    family, program, signalled = machine.family, machine.program, town.referee.signalled
    machine.family = lambda process, of: [*family(process, of), *[child.process] * (of == run and not child.exit)]
    machine.program = lambda root: ProcessInfo(root, argv, 1, 0) if root == child.process else program(root)
    town.referee.signalled = lambda ended: ended is child or signalled(ended)
    return child


async def test_what_a_killed_agent_had_not_read_is_not_left_for_a_shell(autojump_clock):
    async with open_town("api") as town:
        stop_reading(agent := town.agent("api"))
        await town.nudge("api", "hello")
        await town.stop("api")
        assert agent.unread == []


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


@pytest.mark.parametrize(("fresh", "resumed"), [(False, True), (True, False)])
async def test_a_restart_keeps_the_conversation_unless_it_is_fresh(autojump_clock, fresh, resumed):
    async with open_town("api") as town:
        town.referee.condemned.add(town.agent("api").pid), town.referee.invited.add("api")
        await town.ask(Restart("api", fresh=fresh))
        assert ("talk-api" in town.machine.spawns[-1].argv) == resumed


@pytest.mark.parametrize(
    ("way", "neighbour", "resumes"),
    [
        ("--continue", 'command = ["claude"]', False),
        ("--continue", 'command = ["claude"]\ncwd = "/town/sub/.."', False),
        ("--continue", 'command = ["claude"]\ncwd = "/elsewhere"', True),
        ("--continue", 'command = ["claude"]\nenv = {CLAUDE_CONFIG_DIR = "/other"}', True),
        ("--continue", 'command = ["job"]', True),
        ("--resume={id}", 'command = ["claude"]', True),
    ],
)
async def test_the_latest_conversation_is_not_resumed_beside_a_neighbour(autojump_clock, way, neighbour, resumes):
    config = f'[agents.api]\ncommand = ["claude"]\nresume = ["claude", "{way}"]\n[agents.web]\n{neighbour}\n'
    async with open_town(config=config) as town:
        town.agent("api").crash()
        await town.advance(5)
        assert (town.machine.spawns[-1].argv[1:] == (way.format(id="talk-api"),)) == resumes
        assert len(alerts(town, "may be web's")) == len(town.events("resume.failed")) == (not resumes)


async def test_a_person_is_told_when_a_conversation_with_work_in_it_cannot_be_resumed(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).diary.conversation = Conversation("")
        await town.advance(15)
        agent.work(5)
        await town.advance(20)
        agent.crash()
        await town.advance(5)
        assert len(alerts(town, "cannot be resumed")) == 1
