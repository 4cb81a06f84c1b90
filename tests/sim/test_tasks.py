"""The referee notices each broken rule of tasks and ceilings."""

import pytest
from msgspec.structs import replace

from townwatch.actors.tasks import Brakes
from townwatch.policy import spending
from townwatch.policy import tasks as rules
from townwatch.testing import open_town

TEXT = "Make the tests pass"
CEILING = '[agents.api]\ncommand = ["claude"]\nmax_tokens = 4000'


def swap(patch, wrong, instead):
    """Have a task make one move in place of another."""
    real = rules.next_move

    def next_move(task, facts):
        move = real(task, facts)
        return rules.Move(instead) if wrong(move, task) else move

    patch.setattr(rules, "next_move", next_move)


def a_round_is_sent_again(patch):
    swap(patch, lambda move, task: move.do == "check" and task.posts == 1, "send")


def the_first_round_is_not_sent(patch):
    swap(patch, lambda move, task: move.do == "send" and task.round == 1, "check")


def a_later_round_is_not_sent(patch):
    swap(patch, lambda move, task: move.do == "send" and task.round == 2, "check")


def the_check_never_runs(patch):
    swap(patch, lambda move, task: move.do == "check", "wait")


def a_tasks_ceiling_is_ignored(patch):
    swap(patch, lambda move, task: move.do == "stop", "wait")


def a_task_is_stopped_early(patch):
    real = rules.next_move
    patch.setattr(rules, "next_move", lambda task, facts: real(replace(task, stop_at=task.began + 20), facts))


@pytest.mark.parametrize(
    ("sabotage", "ceiling", "complaint"),
    [
        (a_round_is_sent_again, {}, "was sent round 1 of its task twice"),
        (the_first_round_is_not_sent, {}, "never got round 1"),
        (a_later_round_is_not_sent, {}, "never got round 2"),
        (the_check_never_runs, {}, "was left idle"),
        (a_tasks_ceiling_is_ignored, {"stop_in": 40}, "after it had reached its ceiling"),
        (a_tasks_ceiling_is_ignored, {"max_tokens": 2000}, "after it had reached its ceiling"),
        (a_task_is_stopped_early, {"stop_in": "1h"}, "was interrupted while working"),
    ],
)
async def test_a_broken_task_is_caught(autojump_clock, monkeypatch, sabotage, ceiling, complaint):
    sabotage(monkeypatch)
    with pytest.raises(AssertionError, match=complaint):
        async with open_town("api") as town:
            await town.task("api", TEXT, until=lambda: 1, rounds=3, **ceiling)
            await town.advance("20m" if sabotage is the_check_never_runs else "3m")


async def test_an_agents_own_ceiling_that_is_ignored_is_caught(autojump_clock, monkeypatch):
    monkeypatch.setattr(spending, "toward_the_ceiling", lambda *_: 0)
    with pytest.raises(AssertionError, match="after it had reached its ceiling"):
        async with open_town(config=CEILING) as town:
            town.agent("api").work()
            await town.advance("3m")


async def test_a_ceiling_that_kills_is_caught(autojump_clock, monkeypatch):
    hold = Brakes.hold

    async def hold_and_kill(brakes, name):
        await hold(brakes, name)
        if name in brakes.pauses and (launch := brakes.launches.running(name)):
            brakes.machine.processes.signal(launch.process, 9)

    monkeypatch.setattr(Brakes, "hold", hold_and_kill)
    with pytest.raises(AssertionError, match="was killed at a ceiling"):
        async with open_town(config=CEILING) as town:
            town.agent("api").work()
            await town.advance("3m")


async def test_a_paused_agent_that_is_back_at_its_prompt_has_recovered(autojump_clock):
    async with open_town("api") as town:
        await town.task("api", TEXT, stop_in=30)
        await town.advance(60)
        town.agent("api").crash()
        await town.advance(30)
        assert (town.status("api").state, len(town.referee.recoveries["crash"])) == ("paused", 1)


async def test_a_test_can_play_a_task_and_look_at_all_that_a_client_can(autojump_clock):
    async with open_town("api") as town:
        await town.task("api", TEXT, until=lambda: 0)
        assert await town.wait("api") == "succeeded"
        assert town.report("1h").agents[0].task.state == "passed"
        assert [event.event_type for event in town.events("task", "api")][-1] == "task.passed"
        assert town.peek("api").live and f"❯ {TEXT}" in town.peek("api").screen
        await town.stop("api")
        assert not town.peek("api").live and TEXT in town.peek("api").screen
