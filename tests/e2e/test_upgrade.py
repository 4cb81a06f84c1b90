"""A town that the first release left behind, with its agents still running."""

import json
import os
import shutil
import sqlite3
from pathlib import Path

import pytest

from tests.support import released, wait_for
from townwatch.store.dogs import DogFiles
from townwatch.store.state import copy_store

STORED = Path(__file__).with_name("released_town")
"""What that release stored in this test. `TOWNWATCH_TEST_RECORD=1` writes it again."""
THEIR_PROFILE = """
input = '❯(?: |$)'
footer = 'for shortcuts|esc to'
prompt = '❯ '
reply = '● '
busy = 'esc to interrupt'
"""


@pytest.fixture
def release(tmp_path):
    return released(tmp_path)


def test_nothing_is_lost_and_no_agent_restarts(town, release):
    town.configure(dogs={"timeouts": [600, 600, 600]}, restart={"max": 1})
    busy, accused = town.agent("busy", "claude", busy=True), town.agent("accused", "claude", alive=False)
    crashing, off = town.agent("crashing", exit=1), town.agent("off")
    town.start(env=release)
    for name, state in (("busy", "working"), ("accused", "idle"), ("crashing", "quarantined"), ("off", "idle")):
        town.until(name, state)
    town("stop", "off", env=release)
    town("patrol", "mute", "--reason", "a late night", env=release)
    town("mail", "send", "busy", "-s", "For later", "-m", "Hello", env=release)
    town("warrant", "file", "accused", "--reason", "quiet", env=release)
    town.event("dance.interrogated")
    before, events = town.live()["agents"], town.events()
    town.kill()
    if os.environ.get("TOWNWATCH_TEST_RECORD"):
        record(town.path)

    town.start()
    town.patrols()
    after = town.json("status")
    kept = ("name", "state", "pid", "restarts", "since")
    assert [[each[key] for key in kept] for each in after["agents"]] == [[each[key] for key in kept] for each in before]
    assert after["patrol"] == "muted" and town.events()[: len(events)] == events
    assert [mail["subject"] for mail in town.json("mail", "inbox", "busy")] == ["For later"]
    assert busy.undisturbed and [len(agent.starts) for agent in (accused, crashing, off)] == [1, 2, 1]
    wait_for(lambda: len(accused.messages) == 2)
    accused.do(say="ALIVE")
    assert "ALIVE" in town.event("dance.pardoned")["reason"]


def test_a_users_profile_with_the_name_of_a_newer_kind_still_describes_their_agent(town, release):
    (town.path / "profiles").mkdir()
    (town.path / "profiles/opencode.toml").write_text(THEIR_PROFILE)
    agent, program = town.fake("api", "claude", busy=True), town.scratch / "opencode"
    program.symlink_to(agent.argv[2])
    town.configure(agents={"api": {"command": [*agent.argv[:2], str(program), *agent.argv[3:]]}})
    town.start(env=release)
    pid = town.until("api", "working")["pid"]
    town.kill()

    town.start()
    town.patrols()
    assert town.until("api", "working", kind="opencode", pid=pid) and agent.undisturbed
    agent.do(busy=False)
    town.until("api", "idle")
    town("nudge", "api", "Hello")
    agent.crash()
    agent.up(2)
    assert (agent.messages[0], [start["argv"] for start in agent.starts]) == ("Hello", [[], []])


def test_its_stored_files_open_whole(tmp_path):
    shutil.copytree(STORED, town := tmp_path / "town")
    with sqlite3.connect(town / "daemon/state.db") as db:
        db.executescript((town / "daemon/state.sql").read_text())
        stored = db.execute("SELECT count(*) FROM records").fetchone()[0]
        watch = json.loads(db.execute("SELECT body FROM records WHERE (kind, key) = ('watch', 'busy')").fetchone()[0])
    db.close()
    store = copy_store(town, lambda: 0)
    assert (store.losses, sum(map(len, store.tables.values()))) == ([], stored)
    assert store.custody["crashing"].budget.quarantined_until and store.custody["off"].want == "stopped"
    activity = store.watches["busy"].activity
    assert (activity.busy, activity.progress_at, activity.trail.at) == (
        True,
        watch["progress_at"],
        watch["trail"]["at"],
    )
    [dance], broken = DogFiles(store.files).dances()
    assert (dance.state, dance.warrant.target, broken) == ("interrogating", "accused", [])
    store.close()


def record(town):
    shutil.rmtree(STORED, ignore_errors=True)
    shutil.copytree(town / "deacon", STORED / "deacon")
    (STORED / "daemon").mkdir()
    shutil.copy(town / "daemon/state.spare.json", STORED / "daemon")
    with sqlite3.connect(town / "daemon/state.db") as db:
        dump = "\n".join(["PRAGMA user_version = 1;", *db.iterdump(), ""])
    db.close()
    (STORED / "daemon/state.sql").write_text(dump.replace(str(town), "/town"))
