import shlex
import signal

import pytest

from tests.agents.watched import Watched
from townwatch.hosts.processes.local import identify

pytestmark = pytest.mark.agents


def warrant(watched):
    """File one, and return the event that ends its dance."""
    watched.lab.townwatch("warrant", "file", watched.name, "--reason", "it looks stuck")
    endings = ("dance.pardoned", "dance.executed", "dance.failed")
    return watched.until(lambda: [event for event in watched.events() if event["type"] in endings])[0]


def test_an_idle_agent_answers_each_warrant_and_is_pardoned(watched):
    pid = watched.status()["pid"]
    for _ in range(2):
        verdict = warrant(watched)
        assert (verdict["type"], verdict["reason"]) == ("dance.pardoned", "it answered ALIVE")
        assert watched.settles()["pid"] == pid
        assert ["HEALTH CHECK" in request.prompt for request in watched.requests()] == [True]
        watched.forget()


def test_an_agent_whose_api_call_hangs_is_interrupted_and_carries_on(watched):
    pid = watched.status()["pid"]
    watched.ask("Rename the module", "lose Renamed after all")
    watched.configure(patrol={"stalled_after": "3s", "step": "4s", "startup_grace": 0})

    watched.shows("Renamed after all")
    watched.until(lambda: watched.events("agent.interrupted"))
    watched.lab.until(lambda: "Rename the module" in watched.requests()[-1].body)
    assert watched.settles(6)["pid"] == pid
    assert not watched.events("agent.stopped")


def test_an_agent_whose_api_never_answers_is_not_pardoned_for_what_our_typing_caused(watched):
    pid = watched.status()["pid"]
    watched.ask("Split the package", "hang")
    watched.configure(dogs={"timeouts": ["4s", "4s", "8s"]})

    verdict = warrant(watched)
    assert (verdict["type"], verdict["reason"]) == ("dance.executed", "no answer to 3 health checks")
    watched.heard("restarted in the middle of a turn")
    watched.script("ok")
    assert watched.settles()["pid"] != pid


def test_an_agent_in_a_long_silent_tool_is_spared(watched):
    pid, project = watched.status()["pid"], watched.lab.project
    (project / "build.sh").write_text("touch building; until [ -e built ]; do sleep 1; done")
    watched.ask("Run the build", "tool sh build.sh")
    watched.reaches("approval")
    # Claude Code ignores keys in a dialog's first moments.
    watched.until(lambda: (project / "building").exists() or watched.press("Enter"))
    watched.configure(patrol={"stalled_after": "5s", "step": "1s", "startup_grace": 0})

    watched.patrolled(14)
    verdict = warrant(watched)
    assert (verdict["type"], verdict["reason"]) == ("dance.pardoned", "it is running a tool")

    (project / "built").touch()
    assert watched.reaches("idle")["pid"] == pid
    assert [request.tool_result for request in watched.requests()] == [False, True]
    assert not watched.events("agent.stalled")


def test_a_frozen_agent_is_executed_and_comes_back(lab, kind):
    # Under a shell, because tmux wakes a pane's own process as soon as it stops.
    watched = Watched(lab, kind, command=f"{shlex.join(lab.agent(kind).command)}; exit $?")
    lab.configure(dogs={"timeouts": ["2s", "2s", "2s"]})
    lab.townwatch("up")
    watched.reaches("idle")
    watched.converse("Remember the narwhal", "Noted: one horn")
    watched.script("ok")
    frozen = watched.signal(signal.SIGSTOP)

    assert warrant(watched)["type"] == "dance.executed"
    assert [event["attempt"] for event in watched.events("dance.interrogated")] == [1, 2, 3]
    assert not any(identify(process.pid) for process in frozen)
    watched.returns(frozen)
    request = watched.converse("Are you back", "Back again")
    assert "one horn" in request.body
    assert "HEALTH CHECK" not in request.body
