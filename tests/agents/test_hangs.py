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
def test_a_hung_background_subagent_is_not_idle_and_is_dealt_with(lab):
    claude = Watched(lab, "claude")
    lab.townwatch("up")
    claude.reaches("idle")
    arguments = {"description": "look", "prompt": "Look mock:hang", "run_in_background": True}
    claude.ask("Send somebody to look", f"call Agent {json.dumps(arguments)}")
    claude.shows("12 tests pass")
    claude.script("ok")
    claude.patrolled(2)
    assert claude.status()["state"] == "working"

    claude.forget()
    claude.configure(patrol={"stalled_after": "3s", "step": "2s", "startup_grace": 0}, dogs={"timeouts": ["2s"] * 3})
    try: lab.until(lambda: claude.events("escalation.sent"))
    finally: print(*claude.events(), claude.screen(), lab.townwatch("explain","claude").stdout, sep="\n")
    assert 0
