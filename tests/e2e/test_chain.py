"""Boot, its judge, the Deacons, and the mail."""

import json

import pytest

from tests.e2e.town import TOWNWATCH, lives
from tests.support import wait_for

SILENT_DEACON = {"stale": 0.5, "very_stale": 1, "fallback": 600}


def test_boot_and_the_monitor_leave_their_files_and_a_handoff_loses_nothing(town):
    town.configure(patrol={"handoff_cycles": 3})
    api = town.agent("api")
    town.start()
    town.until("api", "idle")
    town.event("deacon.handoff", count=len(town.recorded("deacon.handoff")) + 2)
    assert town.json("boot", "triage")["last_action"] == "nothing"
    assert town.json("dog", "status", "boot")["last_status"]["target"] == "deacon"
    assert town.json("dog", "prime", "boot")["deacon"] == "the monitor"
    assert [agent["state"] for agent in town.json("deacon", "health-check", "api")["agents"]] == ["idle"]
    assert json.loads((town.path / "deacon/health-check-state.json").read_text())["agents"].keys() == {"api"}
    assert (town.path / "deacon/.deacon-heartbeat").exists() and "agent:deacon" in town.json("labels", "heartbeat")
    assert api.undisturbed


def test_a_silent_deacon_is_nudged_about_its_mail_then_woken_then_replaced(town):
    town.configure(heartbeat={"stale": 0.5, "very_stale": 600, "fallback": 600})
    chief = town.watch(town.fake("chief", "claude", reply=None, alive=False), role="deacon")
    town("mail", "send", "deacon", "-s", "Look at api")
    town.start()
    town.until("chief", "idle")
    town.reload(patrol={"startup_grace": 0})
    town.event("agent.nudged", "chief")
    town.reload(heartbeat=SILENT_DEACON)
    town.event("agent.nudged", "chief", count=2)
    assert chief.messages == ["Boot check-in: pending work", "Boot wake: check your inbox"]
    town.reload(heartbeat={"fallback": 2})
    town.event("dance.executed", "chief")
    assert lives(chief.up(2))


@pytest.mark.parametrize(
    ("answer", "event", "outcome"),
    [
        ("""echo '{"verdict": "warrant"}'""", "warrant.filed", "judge"),
        ("echo kill it now", "judge.failed", "no verdict"),
        ("sleep 600", "judge.failed", "too long"),
    ],
)
def test_the_judge_sees_an_unclear_case_in_its_own_session_and_can_at_most_file_a_warrant(town, answer, event, outcome):
    asked = town.scratch / "asked"
    judge = f"{{ echo $$; tmux display-message -p -t $TMUX_PANE '#S'; cat; }} >>{asked}; {answer}"
    boot = {"judge": judge, "judge_daily": 1, "judge_timeout": 2 if "sleep" in answer else 60}
    town.configure(heartbeat=SILENT_DEACON, boot=boot)
    chief = town.watch(town.fake("chief", "claude", dialog=["  A strange screen; password: hunter2"]), role="deacon")
    town.start()
    chief.up()
    town.reload(patrol={"startup_grace": 0})
    assert outcome in town.event(event, "chief")["reason"]
    town("boot", "triage")
    pid, session, question = asked.read_text().split("\n", 2)
    assert session == "gt-boot" and question.count("A strange screen") == 1 and "hunter2" not in question
    assert not lives(int(pid)) and town.tmux.sessions() == ["chief"] and chief.undisturbed


def test_a_handoff_gives_the_next_run_its_predecessors_note(town):
    api = town.fake("api", "claude")
    town.watch(api, resume=[*api.argv, "--resume"])
    town.start()
    town.until("api", "idle")
    api.do(run=f"{TOWNWATCH} handoff -s 'Parser done' -m 'Next: the lexer'")
    (note,) = wait_for(lambda: api.log("message"))
    assert "Parser done" in note["text"] and "Next: the lexer" in note["text"]
    assert note["pid"] == api.starts[1]["pid"] and api.starts[1]["argv"] == []
    assert town.json("mail", "inbox", "api") == []

    api.do(run=f"{TOWNWATCH} mail send deacon -s 'LIFECYCLE: done' -m shutdown")
    assert "request of agent:api" in town.until("api", "stopped")["why"]


def test_mail_works_with_the_daemon_down_and_is_injected_once(town):
    town.agent("api")
    as_api = {"TOWNWATCH_AGENT": "api"}
    town("mail", "check", env=as_api, code=1)
    town("mail", "send", "api", "-s", "'; DROP TABLE mail; --", "-m", "$(body) 🙂")
    assert "api" in town("mail", "send", "apo", "-s", "lost", code=2)
    assert [(mail["from"], mail["body"]) for mail in town.json("mail", "inbox", env=as_api)] == [
        ("overseer", "$(body) 🙂")
    ]
    assert "DROP TABLE mail; --\n$(body) 🙂" in town("mail", "check", "--inject", env=as_api)
    assert town("mail", "check", "--inject", env=as_api) == ""


def test_without_tmux_a_silent_deacon_is_restarted_and_one_that_prints_is_not(town):
    town.configure(heartbeat={"stale": 1, "very_stale": 1, "fallback": 600}, boot={"look": 1})
    chief = town.watch(town.fake("chief", chatter=["Checked agent {n}"]), role="deacon")
    town.start(env={"GT_DEGRADED": "true"})
    town.until("chief", "working")
    town.reload(patrol={"startup_grace": 0})
    town.patrols(25)
    assert chief.undisturbed

    chief.do(chatter=None)
    assert "no heartbeat, output or CPU" in town.event("agent.stopped", "chief")["reason"]
    assert lives(chief.up(2)) and not lives(chief.starts[0]["pid"])
