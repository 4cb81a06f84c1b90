"""The AI Deacon as the manual sets it up."""

import json

from tests.e2e.town import TOWNWATCH
from tests.support import wait_for


def test_a_deacon_counts_the_agents_hands_off_when_asked_and_its_successor_gets_note_and_mail(town):
    town.configure(patrol={"handoff_cycles": 2, "step": 600})
    chief = town.watch(town.fake("chief", "claude"), role="deacon", session="hq-deacon", cwd="deacon")
    town.agent("api")
    town.start()
    town.until("chief", "idle")
    town.until("api", "idle")
    town.patrols(2)
    chief.do(run=f"{TOWNWATCH} heartbeat --state idle; {TOWNWATCH} deacon heartbeat")
    beat = json.loads((town.path / "deacon/heartbeat.json").read_text())
    assert (beat["cycle"], beat["healthy_agents"], beat["unhealthy_agents"]) == (2, 2, 0)
    assert "townwatch handoff" in wait_for(lambda: chief.messages)[0]

    injected, event = town.scratch / "injected", '{"hook_event_name": "SessionStart"}'
    chief.script(run=f"echo '{event}' | {TOWNWATCH} heartbeat --hook >{injected}")
    town("mail", "send", "deacon", "-s", "Look at api")
    town("handoff", "-m", "Next: the witnesses")
    assert "Next: the witnesses" in wait_for(lambda: chief.messages[1:])[0]
    assert "Look at api" in injected.read_text() and "witnesses" not in injected.read_text()
    successor = chief.starts[1]
    assert (successor["cwd"], successor["env"]["GT_SESSION"]) == (str(town.path / "deacon"), "hq-deacon")
