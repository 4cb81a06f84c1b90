import contextlib
import json
import sqlite3

import pytest

from tests.bridges.support import BAD_ANSWERS, warned
from tests.support import wait_for
from townwatch.store.schema import DATABASE


@pytest.fixture
def bd(town, stand_in):
    town.configure(beads={})
    return stand_in("bd")


def mirrored(bd):
    beads = [bead for bead in bd.made("id") if bead["event_kind"] != "townwatch.state"]
    return [(bead["event_kind"], bead["actor"], bead["target"], json.loads(bead["payload"])) for bead in beads]


def recorded(town):
    return [(each["event_type"], each["actor"], each["target"], each["payload"]) for each in town.events()]


def labels(bd):
    targets = {bead["id"]: bead["target"] for bead in bd.made("id")}
    return [(targets.get(change["on"], change["on"]), change["label"]) for change in bd.made("on")]


def left_open(bd):
    return {bead["id"] for bead in bd.made("id")} - {each["closed"] for each in bd.made("closed")}


def test_beads_that_an_earlier_version_left_open_are_closed_and_no_others(town, bd):
    town("patrol", "mute")
    town("run", "--once")
    theirs = {"id": "bd-0", "title": "deployed (townwatch 0123/1)", "status": "open"}
    (bd.directory / "made").write_text("".join(json.dumps(each) + "\n" for each in [*bd.made("id"), theirs]))
    with contextlib.closing(sqlite3.connect(town.path / DATABASE)) as db, db:
        older = "CAST(json_remove(CAST(body AS TEXT), '$.closes') AS BLOB)"
        assert db.execute(f"UPDATE records SET body = {older} WHERE kind LIKE '%beads-cursor'").rowcount == 1
    town("run", "--once")
    assert left_open(bd) == {"bd-0"}


def test_each_event_and_label_is_mirrored_once_in_order_across_runs(town, bd):
    town.env["BD_JSON_ENVELOPE"] = "1"
    town("patrol", "mute", "--reason=--json, 'quoted' $(text) é")
    town("run", "--once", "--dry-run")
    assert bd.calls() == []

    town("run", "--once")
    town("patrol", "unmute")
    town("run", "--once")
    assert mirrored(bd) == recorded(town)
    assert [event[0] for event in mirrored(bd)] == ["patrol.muted", "patrol.unmuted"]
    assert not left_open(bd)
    assert labels(bd) == [("agent:deacon", "patrol:muted"), ("town", "mode:normal"), ("agent:deacon", "patrol:active")]


def test_a_wrong_bead_holds_up_nothing_else_and_events_can_be_chosen(town, bd):
    bd.set(labels={"hq-town": []})
    town.configure(beads={"events": ["patrol.muted"], "ids": {"agent:deacon": "hq-typo", "town": "hq-town"}})
    town.start()
    town("patrol", "mute")
    town("patrol", "unmute")
    warned(town, "no issue found matching 'hq-typo'")
    bd.set(labels={"hq-town": [], "hq-typo": []})
    wait_for(lambda: ("hq-typo", "patrol:active") in labels(bd))
    assert labels(bd)[0] == ("hq-town", "mode:normal")
    assert [event[0] for event in mirrored(bd)] == ["patrol.muted"]


def test_a_hung_bd_delays_no_restart_and_what_it_had_done_is_not_repeated_after_a_kill(town, bd):
    api = town.agent("api")
    bd.set(faults={"after create": "hang"})
    town.configure(beads={"timeout": "1h"})
    town.start()
    wait_for(lambda: bd.made("id"))
    api.crash()
    api.up(2)
    assert len(bd.made("id")) == 1

    town.kill()
    bd.set(faults={})
    town("run", "--once")
    assert mirrored(bd) == recorded(town)
    assert [event[0] for event in mirrored(bd)].count("agent.started") == 2
    assert not left_open(bd)


def test_no_bad_answer_is_taken_for_success_or_for_an_empty_list(town, bd):
    town.configure(beads={"timeout": 2}, daemon={"tick": 0.5})
    aside = bd.path.rename(bd.path.with_name("aside"))
    town.configure(beads={"bin": str(bd.path)})
    town("patrol", "mute")
    town.start()
    warned(town, "cannot run")
    town.alert("townwatch cannot work with beads")

    for fault, words in BAD_ANSWERS.items():
        bd.set(faults={"list": fault})
        if aside.exists():
            aside.rename(bd.path)
        warned(town, words)
    assert bd.made("id") == []
    bd.set(faults={"after create": "envelope"})
    wait_for(lambda: labels(bd) and not any("beads" in warning for warning in town.live()["warnings"]))
    wait_for(lambda: mirrored(bd) == recorded(town))
