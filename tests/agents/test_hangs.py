"""Hangs that an agent's files could pass off as work, or as rest."""

import json

import pytest

from tests.agents.test_dances import warrant
from tests.agents.watched import Watched

pytestmark = pytest.mark.agents


@pytest.mark.xdist_group("codex")
def test_a_hung_codex_whose_records_are_turned_off_is_executed(lab):
    codex = Watched(lab, "codex")
    (lab.town / "profiles").mkdir(exist_ok=True)
    (lab.town / "profiles/codex.toml").write_text('records = ""')
    lab.configure(dogs={"timeouts": ["3s", "3s", "5s"]})
    lab.townwatch("up")
    codex.reaches("idle")
    codex.ask("Split the package", "hang")

    assert warrant(codex)["type"] == "dance.executed"
    assert "Split the package" in codex.heard("restarted in the middle of a turn").body


@pytest.mark.xdist_group("claude")
def test_a_hung_background_subagent_is_not_idle_and_ends_in_an_alert(lab):
    claude = Watched(lab, "claude")
    lab.townwatch("up")
    claude.reaches("idle")
    arguments = {"description": "look", "prompt": "Look mock:lose All 12 tests pass", "run_in_background": True}
    claude.ask("Send somebody to look", f"call Agent {json.dumps(arguments)}")
    claude.shows("12 tests pass")
    claude.until(lambda: any(request.scenario == "lose" for request in claude.requests()))
    claude.script("ok")
    claude.patrolled(2)
    assert claude.status()["state"] == "working"

    claude.forget()
    claude.configure(patrol={"stalled_after": "2s", "step": "1s", "startup_grace": 0}, dogs={"timeouts": ["1s"] * 3})
    assert "is stalled" in claude.until(lambda: claude.events("escalation.sent"))[0]["message"]
    assert "idle" not in [event["state"] for event in claude.events("agent.state")]
