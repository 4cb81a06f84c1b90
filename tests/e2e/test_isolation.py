"""What once stopped the supervision of all agents."""

import contextlib
import json
import signal
import sqlite3

import psutil
import pytest

from tests.e2e.town import TOWNWATCH
from tests.support import wait_for


def test_a_script_a_thousand_shells_deep_is_watched_like_any_other(town):
    (script := town.path / "deep.sh").write_text('if [ "$1" -gt 0 ]; then sh "$0" $(($1 - 1)); true; else cat; fi')
    town.configure(agents={"deep": {"command": ["sh", str(script), "1050"]}})
    api = town.agent("api")
    town.start()
    wait_for(
        lambda: any(each.name() == "cat" for each in psutil.Process(town.until("deep", "idle")["pid"]).children(True))
    )
    town("nudge", "deep", "hello")
    with town.spawn("stop", "deep") as stopping:
        api.crash()
        api.up(2)
        assert stopping.wait(30) == 0


def test_restarts_go_on_while_the_database_is_locked_and_nothing_is_lost(town):
    api = town.agent("api")
    town.start()
    town.until("api", "idle")
    with contextlib.closing(sqlite3.connect(town.path / "daemon/state.db", isolation_level=None)) as db:
        db.execute("BEGIN IMMEDIATE")
        for start in (2, 3):
            api.crash()
            town.until("api", "idle", pid=api.up(start))
        assert town.status()["api"]["restarts"] == 2
        assert len(town.recorded("agent.started")) == 1
    town.event("agent.started", count=3)
    kinds = [event["event_type"] for event in town.events("agent", "api") if event["event_type"] != "agent.state"]
    assert kinds == ["agent.started", "agent.stopped"] * 2 + ["agent.started"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_what_a_person_asks_while_the_database_is_locked_outlasts_the_daemon(town, number):
    stopped, started = town.agent("stopped"), town.agent("started")
    town.start()
    started.up(), stopped.up()
    town("stop", "started")
    with contextlib.closing(sqlite3.connect(town.path / "daemon/state.db", isolation_level=None)) as db:
        db.execute("BEGIN IMMEDIATE")
        town("start", "started")
        assert "end the program that holds it" in town("stop", "stopped", code=1)
        town.end(number)
    town.start()
    town.patrols()
    assert (town.status()["stopped"]["state"], len(stopped.starts)) == ("stopped", 1)
    assert town.status()["started"]["pid"] == started.up(2) and len(started.starts) == 2


def test_an_agent_that_restarts_itself_by_command_has_a_budget(town):
    api = town.agent("api", run=f"{TOWNWATCH} restart api")
    town.start()
    town.alert("has asked for 12 restarts")
    assert len(api.starts) == 13


def test_the_look_behind_a_kill_outlasts_the_daemon_and_loads_as_a_trace(town):
    api = town.agent("api", "claude", busy=True, wedged=True)
    town.start()
    town.until("api", "working")
    town.reload(patrol={"stalled_after": 0.5, "startup_grace": 0})
    api.script()
    town.event("dance.executed")
    town.end()
    town.start()

    printed = town("trace", "show", "--json")
    entries = [json.loads(line) for line in printed.splitlines()]
    [kill] = [entry for entry in entries if entry["type"] == "Kill"]
    [look] = [entry for entry in entries if entry["type"] == "Look" and entry["cause"] == kill["cause"]]
    [seen] = [entry["data"] for entry in entries if entry["kind"] == "reply" and entry["cause"] == look["id"]]
    assert (seen["state"], seen["busy"]) == ("working", True) and "Musing" not in printed

    (saved := town.scratch / "saved.jsonl").write_text(printed)
    story = town("trace", "show", str(saved), "--cause", str(kill["id"]))
    assert "FileWarrant" in story and story == town("trace", "show", "--cause", str(kill["id"]))
