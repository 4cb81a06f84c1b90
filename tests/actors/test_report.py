"""The report of simulated nights: what it says is held against what was done to the agents."""

import click
import pytest

from tests.actors.support import restart_daemon
from townwatch.cli.report.ink import cells
from townwatch.cli.report.page import page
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
