"""A program that is not the agent is never adopted, since it would get the agent's messages and its kills."""

import pytest

from tests.actors.support import alerts, restart_daemon
from townwatch.messages.custody import Custody
from townwatch.testing import open_town

ADOPTED = '[agents.api]\nsocket = "theirs"\nsession = "work"\n'


def run(town, name, look="claude", session="work", **marks):
    town.machine.tmux.open(session, program := town.machine.start(name, look), **marks)
    program.finish()
    return program


@pytest.mark.parametrize(
    ("keys", "programs", "adopted"),
    [
        ('program = "job"', ["vim"], None),
        ('program = "job"', ["vim", "job"], "job"),
        ('command = ["job"]', ["vim", "job"], "job"),
        ("", ["job"], "job"),
        ("", ["vim", "job"], None),
        ('kind = "claude"', ["vim", "claude"], "claude"),
        ('kind = "claude"\nprogram = "wrapper"', ["vim", "claude"], "claude"),
    ],
)
async def test_only_a_program_that_looks_like_the_agent_is_adopted(autojump_clock, keys, programs, adopted):
    async with open_town(config=ADOPTED + keys) as town:
        pids = {name: run(town, name, "claude" if name == "claude" else "lines").pid for name in programs}
        await town.advance(15)
        assert (town.status("api").pid or None) == pids.get(adopted)


async def test_another_program_in_the_pane_of_an_adopted_agent_is_not_the_agent(autojump_clock):
    async with open_town(config=ADOPTED) as town:
        slot = town.machine.tmux.slot_of(job := run(town, "job", "lines"))
        await town.advance(15)
        job.crash()
        await town.advance(1)
        slot.program = town.machine.start("vim", "lines")
        await town.advance(15)
        assert town.status("api").state == "dead"


async def test_a_program_in_another_session_is_not_adopted(autojump_clock):
    async with open_town(config=ADOPTED + 'kind = "claude"') as town:
        run(town, "other", session="play")
        await town.advance(15)
        assert not town.events("agent.adopted")


async def test_agents_that_share_a_session_are_not_taken_for_each_other(autojump_clock):
    async with open_town("web", config=ADOPTED + 'kind = "claude"') as town:
        town.machine.tmux.slot_of(town.agent("web")).session = "work"
        await town.advance(15)
        assert not town.events("agent.adopted")


async def test_a_session_that_runs_another_program_is_left_alone_and_a_person_is_told(autojump_clock):
    async with open_town("api") as town:
        await town.stop("api")
        run(town, "vim", "lines", session="api")
        town.tree.store.custody["api"] = Custody()
        await restart_daemon(town)
        await town.advance(5)
        assert alerts(town, "runs another program") and not town.events("agent.adopted")


@pytest.mark.parametrize("want", ["stopped", "done"])
async def test_the_dead_pane_of_somebody_else_is_not_closed(autojump_clock, want):
    async with open_town("api") as town:
        await town.stop("api")
        (theirs := run(town, "build", "lines", session="api")).crash()
        town.tree.store.custody["api"] = Custody(want=want)
        await restart_daemon(town)
        await town.advance(5)
        assert town.machine.tmux.slot_of(theirs)


async def test_the_pane_of_an_adopted_agent_is_not_closed_when_it_is_stopped(autojump_clock):
    async with open_town(config=ADOPTED + 'kind = "claude"') as town:
        agent = run(town, "api")
        await town.advance(15)
        await town.stop("api")
        assert agent.exit and town.machine.tmux.slot_of(agent)


async def test_a_restart_does_not_take_over_a_pane_in_which_a_person_has_started_something(autojump_clock):
    async with open_town(config=ADOPTED + 'command = ["claude"]\nrestart = "always"') as town:
        slot = town.machine.tmux.slot_of(agent := run(town, "api"))
        await town.advance(15)
        agent.crash()
        slot.program = editor = town.machine.start("vim", "lines")
        await town.advance(15)
        assert editor.exit is None
