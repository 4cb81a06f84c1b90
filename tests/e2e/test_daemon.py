"""The daemon's own life: its lock, its signals, its state and its ways to run."""

import json
import os
import random
import resource
import signal
import socket
import stat

import pytest

from tests.e2e.town import TOWNWATCH, Town, lives
from tests.support import wait_for
from townwatch.messages.control import MAX_REQUEST


def test_up_and_down_leave_the_agents_running_unless_asked(town):
    api = town.agent("api")
    assert "not running" in town("down")
    with town.spawn("up") as up:
        assert "no alert channel" in up.communicate()[1] and up.returncode == 0
    town.until("api", "idle", pid=api.up())
    status = town.json("status")
    assert (status["mode"], status["patrol"]) == ("normal", "active")
    assert status["daemon"] == {"running": True, "pid": int((town.path / "daemon/daemon.pid").read_text())}
    assert [stat.S_IMODE((town.path / name).stat().st_mode) for name in ("", "daemon/daemon.sock")] == [0o700, 0o600]
    assert "already running" in town("up", code=3)

    town("down")
    status = town.json("status")
    assert status["daemon"] == {"running": False, "pid": None} and status["agents"][0]["pid"] == api.up()
    assert api.undisturbed and "townwatch up" in town("nudge", "api", "hello", code=1)

    town("up")
    town("down", "--agents")
    assert not lives(api.up()) and town.status()["api"]["state"] == "stopped"


@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 0), (signal.SIGINT, 0), (signal.SIGKILL, -9)])
def test_agents_outlive_a_signal_to_the_daemons_whole_group_and_are_adopted(town, number, status):
    plain, shelled, victim = town.agent("plain"), town.fake("shelled", "claude"), town.agent("victim")
    town.watch(shelled, command=f"{shelled.shell}; true")
    town.start()
    for agent in (plain, shelled, victim):
        town.until(agent.name, "idle", pid=agent.up())
    assert town.end(number) == status
    victim.do(exit=3)

    town.start()
    for agent in (plain, shelled):
        town.until(agent.name, "idle", pid=agent.up(), restarts=0)
    town.until("victim", "idle", pid=victim.up(2), restarts=1)
    assert town.event("agent.stopped", "victim")["exit_code"] == 3
    assert plain.undisturbed and shelled.undisturbed
    plain.crash()
    plain.up(2)


def test_a_leftover_pid_file_stops_no_start_and_endangers_no_process(town):
    town.start()
    town.kill()
    bystander = town.fake("bystander")
    town.tmux("new-session", "-d", *bystander.argv)
    (town.path / "daemon/daemon.pid").write_text(f"{bystander.up()}\n")
    assert "not running" in town("down")
    town.start()
    assert town.json("status")["daemon"]["pid"] == town.daemon.pid and bystander.undisturbed


def test_of_ten_daemons_started_at_once_one_runs_and_the_rest_say_so(town):
    api = town.agent("api")
    daemons = [town.spawn("run") for _ in range(10)]
    wait_for(lambda: sum(daemon.poll() is not None for daemon in daemons) >= 9, timeout=90)
    (winner,) = (daemon for daemon in daemons if daemon.returncode is None)
    for loser in set(daemons) - {winner}:
        assert loser.returncode == 3 and "already running" in loser.communicate()[1]
    town.until("api", "idle", pid=api.up())
    assert town.json("status")["daemon"]["pid"] == winner.pid and api.undisturbed


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="sets another process's limits")
def test_while_state_cannot_be_written_the_last_good_state_is_kept(town):
    api, crasher, stopped = town.agent("api"), town.agent("crasher"), town.agent("stopped")
    town.start()
    stopped.up()
    town("stop", "stopped")
    town.until("api", "idle")
    resource.prlimit(town.daemon.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
    crasher.crash()
    town.until("crasher", "idle", pid=crasher.up(2))
    wait_for(lambda: any("cannot be written" in warning for warning in town.live()["warnings"]))
    town.kill()

    town.start()
    town.until("crasher", "idle", pid=crasher.up(2))
    town.patrols()
    assert town.status()["stopped"]["state"] == "stopped"
    assert api.undisturbed and len(stopped.starts) == 1 and len(crasher.starts) == 2


@pytest.mark.parametrize("size", [0, 5000])
def test_a_truncated_database_is_reported_and_causes_no_mass_action(town, size):
    api, stopped = town.agent("api"), town.agent("stopped")
    town.start()
    stopped.up()
    town("stop", "stopped")
    town.until("api", "idle")
    town.end()
    os.truncate(town.path / "daemon/state.db", size)

    town.start()
    town.alert("damaged")
    town.until("api", "idle", pid=api.up())
    town.patrols()
    assert any("damaged" in warning for warning in town.json("status")["warnings"])
    assert api.undisturbed and len(stopped.starts) == 1


def test_with_all_records_lost_no_agent_is_doubled_and_no_leftover_stays(town):
    outside = town.agent("outside")
    town.start(env={"GT_DEGRADED": "true"})
    outside.up()
    town.end()
    failer, finisher = town.agent("failer"), town.agent("finisher")
    town.start()
    leftover, server = failer.spawn("detached"), finisher.spawn("detached")
    town.kill()
    failer.crash()
    finisher.do(exit=0)
    for path in town.path.glob("daemon/state.*"):
        path.unlink()

    town.start()
    failer.up(2), finisher.up(2)
    town.until("outside", "idle", pid=outside.up())
    assert outside.undisturbed and not lives(leftover) and lives(server)


def test_a_reload_follows_a_good_configuration_and_keeps_the_old_one_over_a_bad(town):
    api = town.agent("api")
    town.start()
    later = town.agent("later")
    town.daemon.send_signal(signal.SIGHUP)
    town.until("later", "idle", pid=later.up())

    town.configure(patrol={"every": "soon"})
    town.daemon.send_signal(signal.SIGHUP)
    assert "patrol.every" in town.event("config.rejected")["reason"]
    assert "old configuration" in town("reload", code=2)
    assert any("soon" in warning for warning in town.json("status")["warnings"])
    later.crash()
    later.up(2)

    town("down")
    error = town("run", code=2)
    assert "patrol.every" in error and "soon" in error
    assert api.undisturbed


def test_single_runs_start_agents_and_share_one_restart_budget(town):
    town.configure(restart={"max": 1})
    api = town.agent("api")
    assert town("run", "--once") == ""
    api.crash()
    town("run", "--once")
    api.up(2)
    api.crash()
    town("run", "--once")
    assert town.status()["api"]["state"] == "quarantined" and len(api.starts) == 2
    assert len(town.alerts("api")) == 1


def test_a_dry_run_names_its_decisions_and_changes_nothing(town):
    def everything():
        files = {path: (path.stat().st_mtime_ns, path.is_file() and path.read_bytes()) for path in town.path.rglob("*")}
        return files, town.tmux.sessions()

    dead, accused = town.agent("dead"), town.agent("accused", alive=False)
    before = everything()
    assert town("run", "--once", "--dry-run").count("action='start'") == 2
    assert everything() == before and not dead.starts

    town("run", "--once")
    leftover = dead.spawn("detached")
    dead.crash()
    accused.up()
    town("warrant", "file", "accused", "--reason", "silent")
    new = town.agent("new")
    before = everything()
    said = town("run", "--once", "--dry-run")
    assert "would dead action='start'" in said and "would new action='start'" in said
    assert "would accused action='type'" in said
    assert everything() == before
    assert lives(leftover) and accused.undisturbed and len(dead.starts) == 1 and not new.starts


def test_a_trace_links_each_message_to_its_cause_and_holds_no_secret(town):
    api = town.watch(town.fake("api", say="on the screen"), env={"TOKEN": "hunter2"})
    town.start("--trace", str(path := town.scratch / "trace.jsonl"))
    town.until("api", "idle")
    town("nudge", "api", "for your eyes only")
    api.crash()
    town.event("agent.started", "api", count=2)
    town.end()

    header, *entries = map(json.loads, path.read_text().splitlines())
    by_id = {entry["id"]: entry for entry in entries}
    cause = by_id[[entry for entry in entries if entry["type"] == "agent.started"][-1]["cause"]]
    assert header["format"] == "townwatch-trace"
    assert cause["receiver"] == "keeper" and cause["data"]["agent"] == "api"
    for kind in ("started", "stopped"):
        assert {"keeper", "courier", "deacon", "kennel"} <= {e["receiver"] for e in entries if e["kind"] == kind}
    for secret in ("hunter2", "for your eyes only", "on the screen"):
        assert secret not in path.read_text() + town.output


def test_a_town_whose_path_is_too_long_for_a_socket_works(town):
    deep = Town(town.scratch, town.scratch / ("a long name é " * 12))
    api = deep.agent("api")
    deep("up")
    deep.until("api", "idle", pid=api.up())
    deep("nudge", "api", "hello")
    assert wait_for(lambda: api.messages) == ["hello"]
    deep("down")
    assert not deep.json("status")["daemon"]["running"]


def test_a_daemon_started_by_an_agent_is_not_among_its_leftovers(town):
    api = town.agent("api")
    town("run", "--once")
    api.do(run=f"{TOWNWATCH} up")
    daemon = town.json("status")["daemon"]
    api.crash()
    town.until("api", "idle", pid=api.up(2))
    assert town.json("status")["daemon"] == daemon


def test_a_full_log_is_rotated(town):
    (log := town.path / "daemon/daemon.log").parent.mkdir()
    log.write_text("old\n" * (2 << 20))
    town.agent("api")
    town("run", "--once")
    assert "agent.started api" in log.read_text() and "old\n" not in log.read_text()
    assert log.with_suffix(".log.1").stat().st_size == 8 << 20


def test_a_deleted_socket_comes_back_and_a_deleted_lock_ends_the_daemon(town):
    agent = town.agent("api")
    town.start()
    (town.path / "daemon/daemon.sock").unlink()
    assert wait_for(town.live)["daemon"]["pid"] == town.daemon.pid
    (town.path / "daemon/daemon.lock").unlink()
    assert town.daemon.wait(60) == 0
    assert agent.undisturbed


def test_no_request_however_malformed_harms_the_daemon(town):
    town.start()
    rng, valid = random.Random(1), b'{"type":"Type","agent":"api","text":"hi","within":1}'
    mangled = [bytes(rng.choice([byte] * 9 + [rng.randrange(11, 256)]) for byte in valid) for _ in range(200)]
    for line in (b"", b"[" * 100_000, b'{"type":"Kill"}', b"x" * (MAX_REQUEST + 10), *mangled):
        with socket.socket(socket.AF_UNIX) as connection:
            connection.connect(str(town.path / "daemon/daemon.sock"))
            connection.sendall(line + b"\n" * (len(line) < MAX_REQUEST))
            assert json.loads(connection.makefile("rb").readline())["exit_code"] == 2
    assert town.recorded("actor") == []
