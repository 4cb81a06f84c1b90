"""The report of simulated nights: what it says is held against what was done to the agents."""

import click
import pytest
from msgspec.structs import replace

from tests.actors.support import restart_daemon
from townwatch.cli.report.ink import cells
from townwatch.cli.report.page import page
from townwatch.messages.report import ChangedFile, Changes
from townwatch.messages.town import Reload
from townwatch.testing import open_town


def about(seconds):
    """To within a patrol at each end."""
    return pytest.approx(seconds, abs=21)


def uses(agent):
    return [span.use for span in agent.timeline]


async def test_time_is_counted_as_worked_or_as_lost_to_its_cause(autojump_clock):
    async with open_town("api") as town:
        town.agent("api").work(3000)
        await town.advance(600)
        town.agent("api").ask()
        await town.advance(900)
        [api], [need] = town.report().agents, town.report().needs
        assert (api.worked, api.lost, api.actions) == (about(600), {"waiting": about(900)}, {"alerted": 1})
        assert (need.agent, need.state, need.command) == ("api", "approval", "townwatch attach api")
        assert sum(span.seconds for span in api.timeline) == pytest.approx(1502, abs=0.1)


async def test_it_begins_with_the_state_that_held_and_counts_only_what_came_after(autojump_clock):
    async with open_town("api") as town:
        await town.task("api", "Early")
        await town.wait("api")
        town.agent("api").work(3000)
        await town.advance(1200)
        before = town.status("api").tokens
        await town.advance(1200)
        [api] = town.report("20m").agents
        assert (uses(api), api.worked, api.task, api.actions) == (["worked"], pytest.approx(1200), None, {})
        assert 1 <= api.tokens / (town.status("api").tokens - before) <= 1.5


async def test_the_time_before_a_stall_is_noticed_is_not_work(autojump_clock):
    async with open_town("api") as town:
        town.agent("api").work(3000)
        await town.advance(300)
        town.agent("api").hang()
        await town.advance(960)
        [api] = town.report().agents
        assert (api.worked, api.lost) == (about(300), {"stalled": about(960)})


async def test_time_without_a_daemon_is_not_watched_and_never_worked(autojump_clock):
    async with open_town("api", "off") as town:
        await town.stop("off")
        town.agent("api").work(9000)
        await town.advance(100)
        await restart_daemon(town, after=3600)
        await town.advance(100)
        night = town.report()
        api, off = night.agents
        assert (api.worked, api.not_watched, api.lost) == (about(200), about(3600), {})
        assert (off.not_watched, [gap.seconds for gap in night.not_watched]) == (0, [api.not_watched])
        assert town.report("10m").agents[0].not_watched == about(500)


async def test_it_tells_each_task_and_what_was_done_about_a_crash(autojump_clock):
    async with open_town("api") as town:
        await town.task("api", "First")
        await town.wait("api")
        await town.task("api", "Second", until=lambda: 1, rounds=1)
        await town.advance(30)
        town.agent("api").crash(signal=9)
        await town.wait("api")
        night = town.report()
        [api] = night.agents
        assert [(task.text, task.state) for task in (*api.earlier_tasks, api.task)] == [
            ("First", "passed"),
            ("Second", "failed"),
        ]
        assert (len(api.deaths), api.actions["resumed"], api.actions["continued"]) == (1, 1, 1)
        assert [need.state for need in night.needs] == ["task failed"]
        await town.nudge("api", "Leave it")
        await town.advance(1)
        assert town.report().needs == ()


async def test_the_page_fits_and_reads_without_colour_or_unicode(autojump_clock):
    async with open_town("api", "決済", "spare") as town:
        await town.task("api", "Mend \x1b[31mthe tests " * 30)
        town.agent("決済").work(3000)
        await town.advance(60)
        town.agent("api").hit_limit(3600)
        await town.advance(60)
        night = town.report()
    for width in 50, 80, 160:
        assert max(map(cells, page(night, width).splitlines())) == width
    plain = click.unstyle(page(night, 80))
    assert "▆zzz" in plain and "z usage limit" in plain and plain.endswith("quiet   spare")
    assert page(night, 80, "ascii").replace("決済", "").isascii()


async def configure(town, agents):
    town.config = replace(town.config, agents=agents)
    await town.ask(Reload())
    await town.advance(30)


async def test_one_that_was_removed_is_told_of_apart_from_the_next_of_its_name(autojump_clock):
    async with open_town("api") as town:
        await town.task("api", "First")
        await town.wait("api")
        town.agent("api").work(9000)
        await town.task("api", "Second")
        await town.advance(1800)
        agents, tokens = town.config.agents, town.status("api").tokens
        await configure(town, {})
        await town.advance(600)
        [gone] = town.report().agents
        assert (gone.state, gone.tokens, uses(gone)[-1]) == ("gone", tokens, "worked") and tokens
        assert [(task.text, task.state) for task in gone.earlier_tasks] == [
            ("First", "passed"),
            ("Second", "cancelled"),
        ]
        assert town.report("5m").agents == ()
        [lately] = town.report("20m").agents
        assert lately.worked == about(570) and 0 < lately.tokens < tokens

        town.agent("api").crash()
        await configure(town, agents)
        new, old = town.report().agents
        assert (new.left, new.earlier_tasks) == (None, ()) and new.worked <= 30
        assert (old.tokens, old.worked, old.earlier_tasks) == (tokens, gone.worked, gone.earlier_tasks)
        assert "api (gone)  ✔ “First” passed" in click.unstyle(page(town.report(), 80))


async def test_one_that_is_put_back_while_it_runs_is_counted_once(autojump_clock):
    async with open_town("api") as town:
        town.agent("api").work(100)
        await town.advance(200)
        agents, tokens = town.config.agents, town.status("api").tokens
        await configure(town, {})
        await configure(town, agents)
        assert [(agent.left, agent.tokens) for agent in town.report().agents] == [(None, tokens)]


async def test_the_page_counts_the_tasks_and_test_files_that_it_leaves_out(autojump_clock):
    async with open_town("api") as town:
        for number in range(6):
            await town.task("api", f"Job {number}")
            await town.wait("api")
        night = town.report()
    files = tuple(ChangedFile(f"tests/actors/test_something_rather_long_{n}.py", True) for n in range(20))
    api = replace(night.agents[0], changes=Changes("/api", ("api",), (), files, 20, 20))
    plain = click.unstyle(page(replace(night, agents=(api,)), 80))
    assert "2 earlier tasks, listed by `--json`: 2 passed." in plain and plain.count("“Job") == 4
    assert len(plain.partition("▲")[2].splitlines()) == 3 and plain.endswith(f"and {20 - plain.count('.py')} more")
