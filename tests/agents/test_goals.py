"""Agents' own goals, and runaways."""

import signal

import pytest

from tests.agents.watched import Watched

pytestmark = [pytest.mark.agents, pytest.mark.timeout(300)]
codex, claude = pytest.mark.xdist_group("codex"), pytest.mark.xdist_group("claude")


def pursuing(lab, kind, scenario, *options, **settings):
    agent = Watched(lab, kind, *options)
    if kind == "claude":
        del lab.env["ANTHROPIC_API_KEY"]  # With a key it retries at a limit, and needs no help.
        lab.env["CLAUDE_CODE_OAUTH_TOKEN"] = "made-up"
    lab.configure(**settings)
    lab.townwatch("up")
    agent.reaches("idle")
    agent.script(scenario)
    command(agent, "/goal make all tests pass")
    agent.until(agent.requests)
    return agent


def command(agent, text):
    agent.lab.townwatch("nudge", agent.name, "--command", text)


def sent(agent):
    return [
        each["topic"] for each in agent.events("agent.nudged") if "topic" in each and each["outcome"] == "submitted"
    ]


def told(agent):
    return [alert["message"] for alert in agent.events("escalation.sent")]


def stays_quiet(agent):
    agent.patrolled(2)
    before = len(agent.requests())
    agent.patrolled(8)
    return len(agent.requests()) == before


def goes_on(agent):
    """For more turns than one message would buy."""
    before = len(agent.requests())
    return agent.until(lambda: len(agent.requests()) > before + 3)


@codex
def test_a_codex_goal_that_repeats_itself_is_told_of_or_paused_and_start_resumes_it(lab):
    agent = pursuing(lab, "codex", "say Still on it", patrol={"stalled_after": "5s"})
    agent.reaches("looping")
    assert ["is in a loop" in message for message in agent.until(lambda: told(agent))] == [True]

    agent.configure(agents={"codex": {"on_loop": "pause"}})
    agent.reaches("paused")
    agent.shows("Goal paused (/goal resume)")
    assert stays_quiet(agent)
    assert sent(agent) == ["pause-goal"]

    agent.configure(agents={"codex": {"on_loop": "notify"}})
    lab.townwatch("start", "codex")
    assert goes_on(agent)


@codex
@pytest.mark.parametrize("trouble", ["usage +4", "raw 400 invalid_request_error Broken"])
def test_a_codex_goal_that_trouble_stopped_is_resumed_but_not_one_that_a_person_paused(lab, trouble):
    agent = pursuing(lab, "codex", trouble, limits={"grace": 0, "backoff": "4s"})
    agent.shows("(/goal resume)")
    agent.script("say Still on it")
    assert goes_on(agent)
    assert sent(agent) == ["continue", "goal"]

    command(agent, "/goal pause")
    agent.reaches("idle")
    agent.converse("Only answer this", "Only this")
    assert stays_quiet(agent)
    assert sent(agent) == ["continue", "goal"]


@codex
def test_a_codex_goal_goes_on_after_a_kill_and_after_our_own_escape(lab):
    agent = pursuing(lab, "codex", "slow 120")
    agent.shows("Step 1")
    agent.script("say Still on it")
    agent.signal(signal.SIGKILL)
    assert goes_on(agent)

    agent.script("lose Back at it")
    agent.until(lambda: agent.requests()[-1].scenario == "lose")
    agent.configure(patrol={"stalled_after": "4s", "step": "3s", "startup_grace": "1s"})
    agent.until(lambda: agent.events("agent.interrupted"))
    agent.configure(patrol={"stalled_after": "15m", "step": "2m"})
    assert goes_on(agent)
    agent.shows("Pursuing goal")


@pytest.mark.parametrize("name", [pytest.param("codex", marks=codex), pytest.param("claude", marks=claude)])
def test_a_ceiling_stops_a_goal_in_the_middle_of_a_turn(lab, name):
    agent = pursuing(lab, name, "slow 2")
    agent.until(lambda: agent.status()["tokens"])
    agent.script("slow 120")
    agent.shows("Step 2")
    agent.configure(agents={name: {"max_tokens": 1}})
    agent.reaches("paused")
    assert stays_quiet(agent)
    assert ["is paused" in message for message in told(agent)] == [True]

    agent.configure(agents={name: {"max_tokens": "1M"}})
    agent.script("say Still on it")
    lab.townwatch("start", name)
    assert goes_on(agent)


@claude
@pytest.mark.parametrize("trouble", ["usage +4", "raw 400 invalid_request_error Broken"])
def test_a_claude_goal_goes_on_after_trouble(lab, trouble):
    agent = pursuing(lab, "claude", trouble, limits={"grace": 0, "backoff": "4s"})
    agent.until(lambda: agent.status()["state"] in ("rate-limited", "api-error"))
    agent.script("say Still on it")
    assert goes_on(agent)
    assert sent(agent) == ["continue"]


@claude
def test_claudes_identical_tool_calls_are_a_loop(lab):
    agent = Watched(lab, "claude")
    lab.configure(patrol={"stalled_after": "5s"}, agents={"claude": {"on_loop": "pause"}})
    lab.townwatch("up")
    agent.reaches("idle")
    agent.ask("Look around", "loop ls")
    assert "in a loop" in agent.reaches("paused")["why"]
    assert stays_quiet(agent)
    assert len(told(agent)) == 1
