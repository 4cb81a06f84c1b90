import sqlite3
import time
from unittest.mock import Mock

import pytest

from townwatch.messages.custody import Custody
from townwatch.messages.errors import TownError
from townwatch.messages.town import Timekeeping
from townwatch.store import schema, state
from townwatch.store.state import copy_store, open_store
from townwatch.store.town import prepare


@pytest.fixture
def town(tmp_path):
    prepare(tmp_path)
    store = open_store(tmp_path, time.time)
    store.custody["api"] = Custody(want="stopped")
    store.record("agent.stopped", "human:overseer", "agent:api", {"reason": "'; DROP TABLE events"}, "status:stopped")
    store.timekeeping.value = Timekeeping(0, 1)
    store.keep_spare()
    store.db.close()
    return tmp_path


def test_records_events_and_labels_come_back(town):
    store = open_store(town, time.time)
    assert (store.custody["api"].want, store.losses) == ("stopped", [])
    assert store.labels() == {"agent:api": {"status": "stopped"}}
    assert store.events(type="agent")[0].payload == {"reason": "'; DROP TABLE events"}
    assert store.events(type="age") == store.events(type="%") == store.events(target="agent:web") == []


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:5000], lambda data: b"x" * len(data)])
def test_a_damaged_database_is_reported_and_stopped_stays_stopped(town, damage):
    (path := town / schema.DATABASE).write_bytes(damage(path.read_bytes()))
    store = open_store(town, time.time)
    assert store.custody["api"].want == "stopped"
    assert "spare copy" in store.losses[-1]


def test_one_unreadable_record_costs_no_other(town):
    with sqlite3.connect(town / schema.DATABASE) as db:
        db.execute("INSERT INTO records VALUES ('custody', 'web', '{')")
    store = open_store(town, time.time)
    assert list(store.custody) == ["api"]
    assert "'web'" in store.losses[0]


def test_a_newer_database_is_refused_and_left_alone(town):
    with sqlite3.connect(town / schema.DATABASE) as db:
        db.execute("PRAGMA user_version = 99")
    with pytest.raises(TownError, match="newer townwatch"):
        open_store(town, time.time)
    assert not list(town.glob("daemon/*broken*"))


def test_an_older_database_is_migrated_whole(town, monkeypatch):
    monkeypatch.setattr(schema, "MIGRATIONS", (*schema.MIGRATIONS, "CREATE TABLE later (x);"))
    store = open_store(town, time.time)
    assert store.db.execute("PRAGMA user_version").fetchone() == (len(schema.MIGRATIONS),)
    assert (list(store.custody), len(store.events())) == (["api"], 1)


def test_a_copy_changes_nothing_on_disk(town):
    def contents():
        return {path: path.read_bytes() for path in town.rglob("*") if path.is_file()}

    before, store = contents(), copy_store(town, time.time)
    store.custody["api"] = Custody()
    store.keep_spare()
    assert contents() == before


def test_a_repair_that_fails_is_tried_again(tmp_path, monkeypatch):
    (tmp_path / "daemon").mkdir()
    store = state.open_store(tmp_path, time.time)
    store.error = sqlite3.DatabaseError("database disk image is malformed")
    store.error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
    with monkeypatch.context() as patch:
        patch.setattr(state, "open_or_replace", Mock(side_effect=OSError("No space left on device")))
        store.repair()
    store.record("while.broken", "test", "town", {})
    store.repair()
    assert (store.error, [event.event_type for event in store.events()]) == (None, ["while.broken"])
    store.close()
