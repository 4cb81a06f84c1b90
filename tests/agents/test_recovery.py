import signal

import pytest

pytestmark = pytest.mark.agents


def test_an_idle_agent_that_is_killed_comes_back_idle_in_its_conversation(watched):
    watched.converse("Remember the walrus", "Noted: tusks")
    restarts = watched.status()["restarts"]
    watched.forget()

    assert watched.returns(watched.signal(signal.SIGKILL))["restarts"] == restarts + 1
    assert [event["reason"] for event in watched.events("agent.stopped")] == ["killed by SIGKILL"]
    watched.shows("Noted: tusks")
    watched.patrolled(6)
    assert not watched.requests()

    request = watched.converse("Which animal was it", "The one with whiskers")
    assert "Remember the walrus" in request.body
    assert "Noted: tusks" in request.body


def test_an_agent_that_is_killed_in_a_turn_is_told_once_to_continue_it(watched):
    watched.converse("Remember the pelican", "Noted: a pouch")
    watched.ask("Now feed the bird", "slow 120")
    watched.shows("Step 1")
    watched.forget()
    watched.script("say Fed at last")

    watched.signal(signal.SIGKILL)
    watched.shows("Fed at last")
    watched.settles(4)
    [request] = watched.requests()
    assert "continue where you left off" in request.prompt
    assert "Noted: a pouch" in request.body
    assert "Now feed the bird" in request.body


def test_an_agent_goes_on_by_itself_when_an_overload_ends(watched):
    pid = watched.status()["pid"]
    watched.ask("Tidy the imports", "529")
    if watched.kind == "gemini":  # It retries for many minutes, showing nothing of it, and needs no help.
        watched.lab.until(lambda: len(watched.requests()) > 1)
    else:
        watched.heard("failed with an API error")

    watched.script("say Tidied in the end")
    watched.shows("Tidied in the end")
    assert watched.reaches("idle")["pid"] == pid
    assert "Tidy the imports" in watched.requests()[-1].body
    assert not watched.events("escalation.sent")


def test_a_full_context_is_met_with_the_agents_own_compact_command(watched):
    watched.converse("Read the whole repository", "That was a lot")
    watched.configure(agents={watched.name: {"compact": True}})
    watched.ask("Read it again", "context")

    sent = watched.until(lambda: [event for event in watched.events("agent.nudged") if event.get("topic") == "compact"])
    assert [event["outcome"] for event in sent] == ["submitted"]
    if watched.kind == "gemini":
        watched.shows("Chat history compressed")
    else:
        watched.lab.until(lambda: "summary" in watched.requests()[-1].prompt)
