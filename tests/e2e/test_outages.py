"""Limits, logins and resumed conversations."""

from tests.e2e.town import TOWNWATCH
from tests.support import wait_for

LIMIT = "API Error: Request rejected (429) · You have exhausted your usage limit."
MENU = [" What do you want to do?", "", "MENU", "", " enter to confirm · esc to cancel"]
WAIT, UPGRADE = "Stop and wait for limit to reset", "Upgrade your plan"


def resumable(town, name, **script):
    agent = town.fake(name, **script)
    return town.watch(agent, resume=[*agent.argv, "--resume"], env={"HISTORY": f"/srv/{name}"})


def test_a_limit_menu_is_answered_only_with_the_entry_that_waits(town):
    menus = {"second": [UPGRADE, WAIT], "first": [WAIT, UPGRADE], "absent": [UPGRADE, "Switch to extra usage"]}
    agents = {
        name: town.agent(
            name, "claude", banner="You've hit your limit", dialog=MENU, menu=menu, selected=menu.index(UPGRADE)
        )
        for name, menu in menus.items()
    }
    town.start()
    for name in ("first", "second"):
        assert town.event("limit.wait_chosen", name)["outcome"] == "submitted"
        assert [entry["entry"] for entry in agents[name].log("chose")] == [WAIT]
    town.event("escalation.sent", "absent")
    town.patrols()
    assert agents["absent"].undisturbed


def test_a_wrapped_limit_gets_no_nudges_and_a_quoted_one_is_no_limit(town):
    town.configure(patrol={"waiting_after": 0})
    limited = town.agent("limited", "claude", width=40, error=LIMIT)
    quoting = town.agent("quoting", "claude", width=40, reply=f"The log says: {LIMIT}")
    town.start()
    for agent in (limited, quoting):
        town.until(agent.name, "idle")
        town("nudge", agent.name, "Go on")
    town.until("limited", "rate-limited")
    town.watch(limited, parent="quoting")
    town.reload()
    town.patrols(10)
    assert limited.messages == ["Go on"]
    assert town.status()["quoting"]["state"] == "idle" and not town.recorded("agent.limited", "quoting")


def test_an_exit_at_a_limit_spends_no_budget_and_resumes_after_the_reset(town):
    town.configure(restart={"max": 0}, limits={"backoff": "1h"})
    api = resumable(town, "api")
    town.start()
    town.until("api", "idle", pid=api.up())
    reset = int(api.starts[0]["at"]) + 4
    api.do(say=f"Claude AI usage limit reached|{reset}", exit=1)
    town.event("agent.stopped", "api")
    api.up(2)
    assert api.starts[1]["argv"] == ["--resume"] and api.starts[1]["at"] >= reset
    assert not town.events("agent.quarantined")


def test_a_failed_login_holds_restarts_with_one_alert_until_one_agent_stays_up(town):
    town.configure(limits={"backoff": 1}, restart={"max": 0})
    agents = [town.agent(f"a{n}", "claude") for n in range(5)]
    town.start()
    for agent in agents:
        town.until(agent.name, "idle")
    town.end()
    for agent in agents:
        agent.do(banner="Please run /login · API Error: 401 Invalid API key", exit=1)
    town.start()
    for agent in agents:
        town.until(agent.name, "idle", pid=agent.up(2))
    story = [
        event["event_type"] for event in town.events() if event["event_type"] in ("agent.started", "login.restored")
    ]
    assert story[5:7] == ["agent.started", "login.restored"]
    assert ["cannot log in" in alert for alert in town.alerts()] == [True]


def test_a_crash_resumes_the_same_conversation_in_the_same_environment(town):
    api = town.fake("api", "claude")
    town.watch(api, resume=[*api.argv, "--resume", "{id}"], env={"HISTORY": "/srv/api"}, prompt="Begin")
    town.start()
    town.event("agent.nudged", "api")
    event = '{"hook_event_name": "UserPromptSubmit", "session_id": "talk-42"}'
    api.do(run=f"echo '{event}' | {TOWNWATCH} heartbeat --hook", busy=True)
    town.until("api", "working")
    api.script(say="Here is what we said before.")
    api.crash()
    wait_for(lambda: len(api.messages) == 2)
    assert api.starts[1]["argv"] == ["--resume", "talk-42"] and api.starts[1]["env"]["HISTORY"] == "/srv/api"
    assert "continue" in api.messages[1]

    town("restart", "api", "--fresh")
    api.up(3)
    assert api.starts[2]["argv"] == []


def test_a_resume_that_fails_falls_back_once_to_a_fresh_start_and_says_so(town):
    api = resumable(town, "api", if_resumed={"say": "No conversation found", "exit": 1})
    town.start()
    api.crash()
    town.until("api", "idle", pid=api.up(2))
    town.alert("starts fresh", "api")
    assert [start["argv"] for start in api.starts] == [[], ["--resume"], []]
    assert len(town.events("resume.failed")) == 1
