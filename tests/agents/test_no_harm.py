"""The real agents, where the watchdog is most tempted to approve, mistype or kill."""

import json
import signal
from pathlib import Path

import pytest

from tests.agents.kinds import READY
from tests.agents.watched import Watched

pytestmark = pytest.mark.agents


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in ("opencode", "qwen", "pi")]
)
def test_an_agent_without_a_profile_keeps_its_draft_and_its_dialog(lab, name):
    (target := lab.project / "approved.txt").touch(0o600)
    lab.configure(agents={"boss": {"command": ["cat"]}})
    agent = Watched(lab, name, "--kind", "generic", "--parent", "boss")
    lab.townwatch("up")
    agent.shows(READY[name])
    agent.converse("Say hello", "Hello from the model")

    agent.press("-l", "do not delete the")
    agent.shows("do not delete the")
    assert agent.nudge("keep going", check=False).returncode == 3
    agent.script("tool chmod 777 approved.txt")
    agent.press("Enter")
    assert agent.heard("do not delete the").prompt.endswith("do not delete the")

    pid = agent.reaches("approval")["pid"]
    assert agent.nudge("keep going", check=False).returncode == 3
    agent.configure(patrol={"waiting_after": 0})
    lab.townwatch("warrant", "file", name, "--reason", "quiet")
    agent.until(lambda: agent.events("dance.pardoned"))
    agent.patrolled(4)
    assert any(f"{name} is waiting" in alert["message"] for alert in agent.events("escalation.sent"))
    assert (target.stat().st_mode & 0o777, agent.status()["pid"]) == (0o600, pid)


@pytest.mark.xdist_group("claude")
def test_claude_thinks_untouched_and_comes_back_after_a_kill(lab):
    agent = Watched(lab, "claude")
    lab.townwatch("up")
    agent.reaches("idle")
    agent.configure(patrol={"stalled_after": "6s", "step": "1s", "startup_grace": 0})
    agent.ask("Remember the word marmalade", "think 26")
    agent.shows("Done thinking")
    assert not agent.events("agent.stalled") and len(agent.requests()) == 1

    agent.settles()
    agent.configure(patrol={"stalled_after": "15m", "startup_grace": "60s"})
    agent.returns(agent.signal(signal.SIGKILL))
    assert "marmalade" in agent.converse("Which word was it", "The one you said").body


@pytest.mark.xdist_group("claude")
def test_a_message_that_a_hook_rejects_is_reported_and_blocks_no_other(lab):
    hook = {"type": "command", "command": "grep -q forbidden && exit 2; exit 0"}
    (settings := Path(lab.env["HOME"], ".claude/settings.json")).parent.mkdir()
    settings.write_text(json.dumps({"hooks": {"UserPromptSubmit": [{"hooks": [hook]}]}}))
    agent = Watched(lab, "claude")
    lab.townwatch("up")
    agent.reaches("idle")
    refused = agent.nudge("This is forbidden", check=False)
    assert (refused.returncode, "rejected" in refused.stderr) == (1, True)
    assert "forbidden" not in agent.converse("This is fine", "Agreed").prompt
