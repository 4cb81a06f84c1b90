"""Telling the stuck from the busy, and the steps that follow."""

import json
import shlex

from tests.e2e.town import TOWNWATCH, lives
from tests.support import wait_for

ADVANCING = ["Checked module {n} of the parser", "Wrote test_case_{n}.py"]


def beat(*arguments):
    return shlex.join([TOWNWATCH, "heartbeat", *arguments])


def test_a_stale_heartbeat_beside_new_work_is_reported_once_and_kills_nobody(town):
    town.configure(heartbeat={"stale": 1}, patrol={"stalled_after": 3, "startup_grace": 0})
    api, stuck = town.agent("api", chatter=ADVANCING), town.agent("stuck")
    town.start()
    api.do(run=beat())
    stuck.do(run=beat("--state", "stuck", "no disk"))
    town.alert("divergence", "api")
    town.alert("no disk", "stuck")
    town.patrols(30)
    assert api.undisturbed and stuck.undisturbed
    assert len(town.alerts()) == 2 and len(town.events("heartbeat.diverged")) == 1


def test_a_new_agent_is_not_judged_by_its_predecessors_heartbeat(town):
    town.configure(heartbeat={"stale": 0.1}, patrol={"stalled_after": 0.1})
    (beats := town.path / ".runtime/heartbeats").mkdir(parents=True)
    for name in ("plain", "slow"):
        (beats / f"{name}.json").write_text(json.dumps({"timestamp": "2020-01-01T00:00:00Z", "state": "working"}))
    plain, slow = town.agent("plain"), town.agent("slow", "claude", dialog=["Loading"])
    town.start()
    town.until("plain", "idle")
    town.patrols(5)
    assert town.status()["slow"]["state"] == "starting"
    slow.do(dialog=None)
    town.until("slow", "idle")
    town.reload(patrol={"startup_grace": 0})
    town.patrols(10)
    assert plain.undisturbed and slow.undisturbed and not town.recorded("agent.stalled")


def test_output_that_loops_is_reported_and_output_that_advances_is_not(town):
    town.configure(patrol={"stalled_after": 1})
    looping = town.agent("looping", chatter=["Let me check the file", "That did not work", "Trying once more"])
    advancing = town.agent("advancing", chatter=ADVANCING)
    town.start()
    town.alert("loop", "looping")
    town.patrols(10)
    assert len(town.alerts()) == 1 and looping.undisturbed and advancing.undisturbed


def test_a_spinner_is_no_progress_and_the_gentle_steps_come_first(town):
    town.configure(dogs={"timeouts": [60, 60, 60]})
    hung = town.agent("hung", "claude", busy=True)
    reported = town.watch(town.fake("reported", "claude", busy=True), on_stall="notify")
    town.start()
    for name in ("hung", "reported"):
        town.until(name, "working")
    town.reload(patrol={"stalled_after": 0.5, "step": "1h", "startup_grace": 0})
    town.event("agent.nudged", "hung")
    assert town.json("why", "hung")["next"].endswith("interrupt")
    town.reload(patrol={"step": 1})
    wait_for(lambda: any("interrupted" in message for message in hung.messages))
    town.until("hung", "idle", pid=hung.up())
    assert "no progress" in hung.messages[0] and hung.input.replace("\x1b[", "").count("\x1b") == 1
    assert len(hung.starts) == 1 and not hung.signals
    town.alert("stalled", "reported")
    assert reported.undisturbed


def test_a_frozen_agent_is_killed_after_a_grace_and_replaced_once(town):
    town.configure(heartbeat={"stale": 0.5}, courier={"confirm": 1}, dogs={"kill_grace": 2})
    raw, echoing = town.agent("raw", "claude"), town.agent("echoing")
    town.start()
    first = [raw.up(), echoing.up()]
    child = raw.spawn("detached")
    raw.do(busy=True, frozen=True, stubborn=True)
    echoing.do(run=beat(), frozen=True, stubborn=True)
    town.reload(patrol={"stalled_after": 0.5, "startup_grace": 0})
    for agent in (raw, echoing):
        town.event("dance.executed", agent.name)
        town.until(agent.name, "idle", pid=agent.up(2), restarts=1)
    town.patrols()
    for agent in (raw, echoing):
        assert agent.signals == ["SIGTERM"] and len(agent.starts) == 2
    assert not any(map(lives, [*first, child]))


def test_a_child_that_keeps_waiting_is_asked_three_times_and_then_its_parent_is_told(town):
    boss, child = town.agent("boss", "claude"), town.agent("child", "claude", reply=None)
    town.watch(child, parent="boss")
    town.start()
    for name in ("boss", "child"):
        town.until(name, "idle")
    town.reload(patrol={"waiting_after": 0.2, "nudge_gap": 0, "step": 60})
    assert "your child child" in wait_for(lambda: boss.messages)[0]
    assert len(town.recorded("agent.poked", "child")) == 3 and set(child.messages) == {"report status?"}
