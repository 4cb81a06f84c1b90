"""An agent's own goal, on a simulated agent that is given the goal commands of Codex."""

import pytest
from msgspec.structs import replace

from tests.actors.support import alerts
from townwatch import testing
from townwatch.kinds import load_profiles
from townwatch.testing import open_town

PAUSE, RESUME = "/goal pause", "/goal resume"


@pytest.fixture(autouse=True)
def commands(monkeypatch):
    profiles = dict(load_profiles())
    profiles["claude"] = replace(profiles["claude"], pause_goal=PAUSE, resume_goal=RESUME)
    monkeypatch.setattr(testing, "_profiles", lambda: profiles)


def give_goal(agent, state, obeys=True):
    """Its records show the goal, which follows the last command that it got."""
    read = agent.diary.read

    def goal():
        after = [{PAUSE: "paused", RESUME: "active"}.get(text) for text in agent.received if obeys]
        return [state, *filter(None, after)][-1]

    agent.diary.read = lambda *facts, **more: replace(read(*facts, **more), goal=goal())


@pytest.mark.parametrize(("state", "typed"), [("stopped", [RESUME]), ("paused", []), ("", [])])
async def test_only_a_goal_that_trouble_stopped_is_resumed(autojump_clock, state, typed):
    async with open_town("api") as town:
        give_goal(agent := town.agent("api"), state)
        agent.work(30)
        town.referee.addressed["api"] = float("inf")  # the referee knows nothing of goals
        await town.advance("10m")
        assert agent.received == typed


async def test_a_goal_that_will_not_resume_is_tried_a_few_times_and_then_told_of(autojump_clock):
    async with open_town("api", config="[limits]\nretries = 2\n[notify]\nfinished = false") as town:
        give_goal(agent := town.agent("api"), "stopped", obeys=False)
        agent.work(30)
        town.referee.addressed["api"] = float("inf")
        await town.advance("3h")
        assert (agent.received, len(town.alerts), len(alerts(town, "has a goal that"))) == ([RESUME] * 2, 1, 1)


async def test_a_ceiling_pauses_a_goal_by_its_command_and_start_resumes_it(autojump_clock):
    async with open_town(config='[agents.api]\ncommand = ["claude"]\nmax_tokens = "10k"') as town:
        give_goal(agent := town.agent("api"), "active")
        agent.work()
        await town.advance("10m")
        assert (agent.received, town.status("api").state) == ([PAUSE], "paused")
        assert "its goal is paused" in [event.payload["reason"] for event in town.events("agent.nudged")]
        await town.start("api")
        await town.advance(15)
        assert agent.received == [PAUSE, RESUME]
