import contextlib
import json
import sqlite3

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from townwatch.messages.config import Heartbeat
from townwatch.messages.heartbeat import Beat, Conversation, DeaconBeat
from townwatch.store.beats import DEFAULT_STALE, LEGACY_DEACON, refresh_label
from townwatch.store.files import DiskFiles, MemoryFiles
from townwatch.store.flatjson import load_object
from townwatch.store.heartbeats import DEACON, SESSIONS, read_beat, read_deacon, write_beat, write_deacon

NOW = 1772618400
STAMP = "2026-03-04T10:00:00.000Z"
API = f"{SESSIONS}/api.json"


@pytest.fixture
def files():
    return MemoryFiles(lambda: NOW + 7)


def test_a_session_heartbeat_is_written_in_gas_towns_format(files):
    write_beat(files, "api", NOW, state="stuck", context='need "login" 🔑')
    assert json.loads(files.read(API)) == {"timestamp": STAMP, "state": "stuck", "context": 'need "login" 🔑'}
    assert read_beat(files, "api") == Beat(NOW, "stuck", 'need "login" 🔑')


def test_a_conversation_is_kept_within_a_run_and_not_across_runs(files):
    write_beat(files, "api", NOW, state="idle", run="1", conversation="c-1", transcript="/t")
    write_beat(files, "api", NOW, state="working", run="1", prompted=True)
    assert read_beat(files, "api") == Beat(NOW, run="1", prompted=True, conversation=Conversation("c-1", "/t"))
    write_beat(files, "api", NOW, state="working", run="2")
    assert read_beat(files, "api") == Beat(NOW, run="2")


def test_a_session_name_cannot_leave_the_directory(files):
    write_beat(files, "../../x", NOW, state="idle")
    assert len(files.names(SESSIONS)) == 1
    assert read_beat(files, "../../x").state == "idle"


@pytest.mark.parametrize(
    ("data", "beat"),
    [
        (b'{"timestamp":"2026-03-04T11:00:00.5+01:00","bead":"sh-12"}', Beat(NOW + 0.5)),
        (f'{{\r\n "timestamp" : "{STAMP}",\r\n "state": "Idle"\r\n}}'.encode("utf-16"), Beat(NOW, "idle")),
        (b'{"timestamp":"0001-01-01T00:00:00Z"}', Beat(0)),
        (b'{"timestamp":"2099-01-01T00:00:00Z"}', Beat(NOW + 7)),
        (b'{"timestamp":5,"state":["x"],"context":"\\ud800","conversation":"$(x)"}', Beat(NOW + 7, "unknown", "?")),
        (b'{"state":"blocked"}', Beat(NOW + 7, "unknown")),
        (b'{"state":null}', Beat(NOW + 7, "working")),
        (b'{"timestamp":"2026-03-04T10:00:00Z","sta', None),
        (b'{"a":' + b"[" * 100_000, None),
        (b"[]", None),
        (b"", None),
    ],
    ids=range(11),
)
def test_foreign_and_broken_session_files_are_read_safely(files, data, beat):
    files.write(API, data)
    assert read_beat(files, "api") == beat


def test_an_unreadable_file_is_unknown(tmp_path):
    (tmp_path / API).mkdir(parents=True)
    assert read_beat(DiskFiles(tmp_path), "api") is None


def test_the_deacon_counts_cycles_and_touches_the_legacy_file(files):
    assert read_deacon(files) is None
    write_deacon(files, NOW, action="")
    write_deacon(files, NOW, action="scan", healthy=3)
    expected = {"timestamp": STAMP, "cycle": 2, "last_action": "scan", "healthy_agents": 3, "unhealthy_agents": 0}
    assert json.loads(files.read(DEACON)) == expected
    assert files.read(LEGACY_DEACON) == b""
    assert read_deacon(files) == DeaconBeat(NOW, 2, "scan")


def test_another_path_has_nothing_to_do_with_the_legacy_file(files):
    write_deacon(files, NOW, action="", path="deacon/monitor.json")
    assert read_deacon(files) is None
    files.write(LEGACY_DEACON, b"")
    assert read_deacon(files, "deacon/other.json") is None


@pytest.mark.parametrize("path", [DEACON, LEGACY_DEACON])
def test_a_torn_or_legacy_deacon_file_is_as_old_as_its_last_change(files, path):
    files.write(path, b'{"cycle": 9, "timest')
    assert read_deacon(files) == DeaconBeat(NOW + 7)
    assert write_deacon(files, NOW, action="") == 1


def test_an_old_script_that_touches_only_the_legacy_file_keeps_the_deacon_fresh():
    now = NOW
    files = MemoryFiles(lambda: now)
    write_deacon(files, now, action="scan")
    now += 600
    files.write(LEGACY_DEACON, b"")
    assert read_deacon(files) == DeaconBeat(now, 1, "scan")


@pytest.fixture
def db(tmp_path):
    (tmp_path / "daemon").mkdir()
    with contextlib.closing(sqlite3.connect(tmp_path / "daemon/state.db", isolation_level=None)) as db:
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("CREATE TABLE labels (target TEXT, dimension TEXT, value TEXT, PRIMARY KEY (target, dimension))")
        yield db


@pytest.mark.parametrize(("config", "half"), [("", 150), ('heartbeat.stale = "20s"', 10), ("stale = [", 150)])
def test_the_label_is_refreshed_only_when_half_way_to_stale(tmp_path, db, config, half):
    (tmp_path / "townwatch.toml").write_text(config)
    for now, label in (NOW, NOW), (NOW + half - 1, NOW), (NOW + half, NOW + half), (NOW - 1, NOW - 1):
        refresh_label(str(tmp_path), now)
        assert db.execute("SELECT * FROM labels").fetchall() == [("agent:deacon", "heartbeat", str(label))]


def test_the_label_follows_a_change_of_threshold(tmp_path, db):
    for stale, now, label in ("1h", NOW, NOW), ("1h", NOW + 60, NOW), ("10s", NOW + 61, NOW + 61):
        (tmp_path / "townwatch.toml").write_text(f'heartbeat.stale = "{stale}"')
        refresh_label(str(tmp_path), now)
        assert db.execute("SELECT value FROM labels").fetchall() == [(str(label),)]


def test_the_labels_default_threshold_is_the_configurations():
    assert Heartbeat().stale == DEFAULT_STALE


def test_a_locked_or_missing_database_is_skipped(tmp_path, db):
    db.execute("BEGIN IMMEDIATE")
    refresh_label(str(tmp_path), NOW)
    db.execute("COMMIT")
    assert db.execute("SELECT * FROM labels").fetchall() == []
    refresh_label(str(tmp_path / "daemon"), NOW)
    assert not (tmp_path / "daemon/daemon").exists()


@settings(derandomize=True, deadline=None, database=None)
@given(
    st.dictionaries(st.text(), st.text() | st.none() | st.lists(st.integers()), min_size=1),
    st.sampled_from([None, 2]),
    st.integers(0),
)
def test_an_object_reads_as_json_reads_it_and_any_part_of_one_gives_only_true_members(members, indent, cut):
    data = json.dumps(members, indent=indent).encode()
    assert load_object(data) == (members, True)
    some, whole = load_object(data[: cut % len(data)])
    assert not whole
    assert all(members[name] == value for name, value in some.items())
