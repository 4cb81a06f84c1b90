"""On macOS, the start time that psutil reports for a process moves when the clock is corrected."""

import contextlib
import re
import sqlite3
import sys
from pathlib import Path

import psutil
import pytest

from tests.e2e.town import lives
from tests.support import Tmux
from townwatch.store.schema import DATABASE

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="imitates macOS by changing psutil's Linux module")


@pytest.fixture
def move_clock(town):
    def move_clock(seconds):
        (draft := town.scratch / "clock.new").write_text(str(seconds))
        draft.replace(town.scratch / "clock")

    move_clock(0)
    town.env["PYTHONPATH"] = str(Path(__file__).with_name("like_macos"))
    town.env["TOWNWATCH_TEST_CLOCK"] = str(town.scratch / "clock")
    return move_clock


@pytest.fixture
def agents(town, move_clock):
    """One that the running daemon started, one that it started through a shell, and one that it adopted."""
    plain, wrapped, adopted = town.agent("plain", "claude"), town.fake("wrapped"), town.fake("adopted")
    town.watch(wrapped, command=f"{wrapped.shell}; exit")
    town.watch(adopted, socket="theirs", restart="always", program="fake.py")
    Tmux("theirs")("new-session", "-d", "-s", "adopted", *adopted.argv)
    adopted.up()
    town.start()
    for agent in plain, wrapped, adopted:
        town.until(agent.name, "idle")
    return plain, wrapped, adopted


def assert_still_watched(town, agents):
    town.patrols()
    for agent in agents:
        town.until(agent.name, "idle", restarts=0)
        assert agent.undisturbed
    assert not town.recorded("agent.stopped")


def store_as_the_release_did(town, *, added):
    def old_form(match):
        return f'"pid":{match[1]},"born":"{psutil.Process(int(match[1])).create_time() + added:.6f}"'

    changed = 0
    with contextlib.closing(sqlite3.connect(town.path / DATABASE)) as db, db:
        for *row, body in db.execute("SELECT kind, key, CAST(body AS TEXT) FROM records").fetchall():
            body, count = re.subn(r'"pid":(\d+),"born":"[^"]*"', old_form, body)
            db.execute("UPDATE records SET body = ? WHERE kind = ? AND key = ?", (body.encode(), *row))
            changed += count
    assert changed >= 3


def test_agents_outlive_corrections_of_the_clock_in_both_directions(town, agents, move_clock):
    for seconds in 1, -3600, 0:
        move_clock(seconds)
        assert_still_watched(town, agents)


def test_an_agent_started_after_a_correction_outlives_another_while_the_daemon_is_down(town, agents, move_clock):
    move_clock(90)
    late = town.agent("late")
    town("reload")
    town.until("late", "idle")
    town.kill()
    move_clock(-45)
    town.start()
    assert_still_watched(town, [*agents, late])


@pytest.mark.parametrize("added", [0, 7200], ids=["before-a-correction", "after-a-correction"])
def test_launches_that_the_release_stored_are_still_known(town, agents, move_clock, added):
    town.end()
    store_as_the_release_did(town, added=added)
    town.start()
    move_clock(5)
    assert_still_watched(town, agents)

    plain, wrapped, _ = agents
    town("nudge", "plain", "hello")
    town("stop", "wrapped")
    assert plain.messages == ["hello"] and not lives(wrapped.up())
    plain.crash()
    town.until("plain", "idle", pid=plain.up(2))
