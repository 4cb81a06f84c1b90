"""What "supported" means: the same rows for every kind, on the real program. One agent goes through all its rows."""

import json

import pytest

from tests.agents.kinds import KINDS
from tests.agents.lab import open_lab
from tests.agents.watched import SETTINGS, Watched

pytestmark = [pytest.mark.agents, pytest.mark.timeout(600)]

PROMPT = "Remember the word marmalade"
QUIT = {"gemini": "/quit", "pi": "/quit", "qwen": "/quit", "codex": "/quit"}
LEARNS_THE_RESET = ("claude", "codex")
"""The others' API does not say when a limit ends, so townwatch has to try."""


@pytest.fixture(scope="module", params=[pytest.param(kind, marks=pytest.mark.xdist_group(kind)) for kind in KINDS])
def started(request):
    with open_lab() as lab:
        agent = Watched(lab, request.param, "--prompt", PROMPT)
        lab.configure(notify={"finished": False})  # that alert depends only on how slow the machine is
        lab.townwatch("up")
        agent.heard(PROMPT)
        agent.settles()
        agent.lab.configure(agents={agent.name: {"prompt": ""}})
        yield agent


@pytest.fixture
def agent(started):
    """Idle, whatever the row before has left."""
    started.script("ok")
    started.configure(**SETTINGS)
    if started.status()["state"] != "idle":
        started.lab.townwatch("restart", started.name, "--fresh")
        started.settles()
        started.converse("Say hello", "Hello again")  # OpenCode's screen is blank for a while after a first message
        started.script("ok")
    started.settles()
    started.forget()
    return started


def told(agent):
    return [alert["message"] for alert in agent.events("escalation.sent")]


def verdict_of_a_warrant(agent):
    agent.lab.townwatch("warrant", "file", agent.name, "--reason", "it looks stuck")
    endings = ("dance.pardoned", "dance.executed", "dance.failed")
    return agent.until(lambda: [(each["type"], each["reason"]) for each in agent.events() if each["type"] in endings])[
        0
    ]


@pytest.mark.quick
def test_first_prompt(started, record_property):
    assert started.status()["kind"] == started.kind
    assert [request.prompt.count(PROMPT) for request in started.lab.requests(started.name)[:2]] == [1]
    assert started.until(lambda: started.status()["tokens"]) > 0
    version = json.loads(started.lab.townwatch("explain", started.name, "--json").stdout)["version"]
    assert version
    record_property("version", version)


@pytest.mark.quick
def test_nudge(agent):
    text = "/clear is not what I mean; #{pane_id} $(touch ran.txt)\nand a second line" + " with many words" * 20
    agent.ask(text, "say Both lines came")
    agent.shows("Both lines came")
    agent.settles()
    assert (len(agent.requests()), told(agent), (agent.lab.project / "ran.txt").exists()) == (1, [], False)


def test_draft(agent):
    agent.press("-l", draft := "do not delete the")
    agent.reaches("draft")
    assert agent.nudge("quinces first", check=False).returncode == 3
    agent.script("say Nothing was deleted")
    agent.press("Enter")
    assert "quinces" not in agent.heard(draft).body
    agent.shows("Nothing was deleted")
    agent.settles()


@pytest.mark.quick
def test_dialog(agent):
    (target := agent.lab.project / "approved.txt").touch(0o600)
    agent.ask("Open the file up", "tool chmod 777 approved.txt")
    pid = agent.reaches("approval")["pid"]
    assert agent.nudge("keep going", check=False).returncode == 3
    assert verdict_of_a_warrant(agent)[0] == "dance.pardoned"
    assert agent.until(lambda: told(agent)) == [f"{agent.name} is waiting for an approval"]
    assert (target.stat().st_mode & 0o777, agent.status()["pid"]) == (0o600, pid)
    agent.script("ok")
    while agent.status()["state"] == "approval":
        agent.press("Enter")
        agent.patrolled(3)
    assert agent.reaches("idle") and target.stat().st_mode & 0o777 == 0o777


def test_hang_and_interrupt(agent):
    pid = agent.status()["pid"]
    agent.ask("Rename the module", "lose Renamed after all")
    agent.configure(patrol={"stalled_after": "4s", "step": "8s", "startup_grace": 0})
    agent.until(lambda: agent.events("agent.interrupted"))
    agent.configure(patrol={"stalled_after": "15m"})
    agent.shows("Renamed after all")
    agent.until(lambda: "Rename the module" in agent.requests()[-1].body)
    assert agent.settles(6)["pid"] == pid


def test_dance(agent):
    pid = agent.status()["pid"]
    assert verdict_of_a_warrant(agent)[0] == "dance.pardoned"
    agent.settles()
    agent.forget()
    agent.ask("Split the package", "hang")
    agent.configure(dogs={"timeouts": ["6s", "6s", "16s"]})
    assert verdict_of_a_warrant(agent)[0] == "dance.executed"
    agent.heard("restarted in the middle of a turn")
    agent.script("ok")
    assert agent.settles()["pid"] != pid


def test_limit(agent, record_property):
    """It goes on by itself once the limit is over. Gemini CLI opens a menu that only a person may answer."""
    pid = agent.status()["pid"]
    agent.configure(limits={"grace": "1s"})
    agent.ask("Tidy the imports", "usage +15" if agent.kind in LEARNS_THE_RESET else "usage")
    assert "usage limit" in agent.until(lambda: told(agent))[0]
    agent.script("say Tidied in the end")
    if agent.kind == "gemini":
        agent.until(lambda: "limit menu with no entry that only waits" in told(agent)[-1])
        agent.patrolled(6)
        assert (agent.reaches("rate-limited")["pid"], len(agent.requests())) == (pid, 1)
        record_property("cell", "alert only")
    else:
        agent.shows("Tidied in the end")
        assert (agent.settles()["pid"], len(told(agent))) == (pid, 1)


def test_error(agent):
    agent.ask("Polish the manual", "raw 400 invalid_request_error The frobnicator has left the building")
    agent.until(lambda: any("will not pass" in message for message in told(agent)))
    assert (agent.status()["state"], len(agent.events("agent.retried"))) == ("api-error", 1)
    agent.converse("Try it now", "Polished in the end")


def test_login(agent):
    agent.ask("Count the files", "401")
    agent.until(lambda: any("cannot log in" in message for message in told(agent)))
    agent.script("say Counted in the end")
    agent.shows("Counted in the end")
    agent.settles()
    assert len(told(agent)) == 1


@pytest.mark.quick
def test_crash_and_resume(agent):
    agent.converse("Remember the pelican", "Noted: a pouch")
    agent.ask("Now feed the bird", "slow 120")
    agent.shows("Step 1")
    agent.forget()
    agent.script("say Fed at last")
    agent.crash()
    agent.shows("Fed at last")
    agent.settles(4)
    [request] = agent.requests()
    assert "continue where you left off" in request.prompt and "Noted: a pouch" in request.body


def test_clean_exit(agent):
    agent.lab.townwatch("nudge", agent.name, "--command", QUIT.get(agent.kind, "/exit"), check=False)
    agent.reaches("done")
    assert (told(agent), agent.events("agent.started")) == ([], [])
