import json
import signal

import psutil
import pytest

from tests.agents.kinds import KINDS
from tests.agents.watched import Watched

pytestmark = [pytest.mark.agents, pytest.mark.timeout(600)]

TEXT = "Make the flaky tests pass"
CHECK = "echo >> ../runs; run=$(wc -l < ../runs); echo failure number $run; [ $run = 3 ]"
STARTING = 150
"""OpenCode takes over a minute on a busy machine."""


def of_kind(kind, *marks):
    return pytest.param(kind, marks=[pytest.mark.xdist_group(kind), *marks])


@pytest.mark.parametrize("name", [of_kind("claude"), of_kind("codex"), of_kind("opencode")])
def test_a_task_passes_in_round_three_through_a_kill_a_limit_and_a_new_daemon(lab, name):
    agent = Watched(lab, name)
    if name == "claude":
        del lab.env["ANTHROPIC_API_KEY"]  # With a key it retries at a limit, and needs no help.
        lab.env["CLAUDE_CODE_OAUTH_TOKEN"] = "made-up"
    lab.configure(tasks={"keep_awake": False}, limits={"grace": 0})
    lab.townwatch("up")
    lab.until(lambda: agent.status()["state"] == "idle", STARTING)
    agent.script("slow 120")
    lab.townwatch("task", name, TEXT, "--until", CHECK)

    agent.shows("Step 1")
    agent.script("hang Mended one of them")
    agent.signal(signal.SIGKILL)
    lab.until(lambda: len(agent.requests()) > 1, STARTING)
    assert TEXT in agent.heard("continue where you left off").body

    agent.script("usage +8")
    agent.heard("failure number 1")
    agent.reaches("rate-limited")
    daemon = psutil.Process(json.loads(lab.townwatch("status", "--json").stdout)["daemon"]["pid"])
    daemon.kill()
    lab.until(lambda: "not running" in lab.townwatch("status").stdout)
    lab.townwatch("up")

    assert "its check passed in round 3" in lab.townwatch("wait", name, "--timeout", "55s").stdout
    conversation = agent.requests()[-1].body
    assert [conversation.count(f"Round {number} of 10") for number in (2, 3, 4)] == [1, 1, 0]
    assert [event["round"] for event in agent.events("task.checked")] == [1, 2, 3]

    night, page = json.loads(lab.townwatch("report", "--json").stdout), lab.townwatch("report").stdout
    [told] = night["agents"]
    assert (night["needs"], told["task"]["state"], told["task"]["round"]) == ([], "passed", 3)
    assert (len(told["deaths"]), told["actions"]["checked"], len(night["not_watched"])) == (1, 3, 1)
    for words in "passed in round 3", "It died once", "at a usage limit", "Not watched for", "resumed it":
        assert words in " ".join(page.split()), page


@pytest.mark.parametrize("name", [of_kind(kind) for kind in KINDS if kind not in ("claude", "codex", "opencode")])
def test_every_other_kind_is_kept_at_its_task(lab, name):
    agent = Watched(lab, name)
    lab.configure(tasks={"keep_awake": False})
    lab.townwatch("up")
    agent.reaches("idle")
    lab.townwatch("task", name, TEXT, "--until", CHECK)
    agent.heard("failure number 1")
    agent.heard("failure number 2")
    assert "its check passed in round 3" in lab.townwatch("wait", name, "--timeout", "55s").stdout
    assert len(agent.requests()) == 3
