"""Agents that the first release ran as `generic`, and that are now recognised."""

import psutil
import pytest

from tests.agents.kinds import KINDS, MAIN_KINDS
from tests.agents.watched import Watched
from tests.support import released

pytestmark = [pytest.mark.agents, pytest.mark.timeout(600)]
NEWER = [pytest.param(kind, marks=pytest.mark.xdist_group(kind)) for kind in KINDS if kind not in MAIN_KINDS]


@pytest.mark.parametrize("program", NEWER)
def test_it_goes_on_running_through_the_upgrade(lab, program, tmp_path):
    lab.env |= released(tmp_path)
    agent = Watched(lab, program)
    lab.townwatch("up")
    lab.script(program, "say Noted: tusks")
    lab.say(lab.agent(program), "Remember the walrus")
    agent.shows("Noted: tusks")
    as_generic = ("its screen is still", "text after a prompt sign")  # it took Qwen's placeholder for a draft
    before = agent.until(lambda: (status := agent.status())["why"] in as_generic and status)
    daemon = psutil.Process(agent.daemon())
    daemon.terminate()
    lab.until(lambda: not daemon.is_running() or daemon.status() == psutil.STATUS_ZOMBIE)

    del lab.env["PYTHONPATH"]
    agent.forget()
    lab.townwatch("up")
    after = agent.settles(6)
    assert (after["kind"], after["pid"], after["restarts"], agent.requests()) == (program, before["pid"], 0, [])
    assert "walrus" in agent.converse("Which animal was it", "The one with tusks").body
    assert agent.events("escalation.sent") == agent.events("agent.started") == []

    agent.returns(agent.crash())
    assert "walrus" in agent.converse("And once more", "Still the one with tusks").body
