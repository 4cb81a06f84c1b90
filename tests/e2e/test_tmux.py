"""When tmux misleads, fails, hangs, dies or is missing."""

import os
import shlex
import shutil
import signal
from pathlib import Path

import pytest

from tests.e2e.town import lives
from tests.support import Tmux, wait_for


@pytest.fixture
def shim(town):
    """A directory with the `tmux` that the town finds. It counts its `calls`, and fails while `broken` is there."""
    (directory := town.scratch / "bin").mkdir()
    (directory / "tmux").write_text(
        f"#!/bin/sh\necho >>{directory}/calls\n"
        f"[ -e {directory}/broken ] && echo 'server exited unexpectedly' >&2 && exit 1\n"
        f'exec {shlex.quote(shutil.which("tmux"))} "$@"\n'
    )
    (directory / "tmux").chmod(0o755)
    town.env["PATH"] = f"{directory}:{os.environ['PATH']}"
    return directory


def test_a_session_that_is_gone_is_not_taken_for_one_whose_name_begins_the_same(town):
    short, long = town.watch(town.fake("w-1"), restart="never"), town.agent("w-10")
    town.start()
    town.until("w-1", "idle", pid=short.up())
    town.tmux("kill-session", "-t", "=w-1")
    town.until("w-1", "dead")
    town("nudge", "w-1", "hello", code=3)
    assert "no tmux session" in town("attach", "w-1", code=1)
    town("stop", "w-1")
    assert long.undisturbed and town.tmux.sessions() == ["w-10"]


def test_while_tmux_fails_the_state_is_unknown_and_nothing_is_restarted_or_forgotten(town, shim):
    api = town.watch(town.fake("api"), socket="theirs", restart="always", program="fake.py")
    Tmux("theirs")("new-session", "-d", "-s", "api", *api.argv)
    api.up()
    town.start()
    town.until("api", "idle")
    wait_for(lambda: town.tmux("list-clients", check=False))  # so that only the other server fails
    (shim / "broken").touch()
    town.until("api", "unknown", pid=api.up())
    town.alert("cannot be watched")
    town.kill()
    town.start()
    town.patrols()
    assert town.status()["api"]["state"] == "unknown"

    (shim / "broken").unlink()
    town.until("api", "idle", pid=api.up(), restarts=0)
    assert api.undisturbed and not town.events("agent.stopped")


def test_killing_the_daemon_again_and_again_harms_neither_server_nor_agents(town):
    agents = [town.agent(name) for name in ("a", "b", "c")]
    town.start()
    for agent in agents:
        town.until(agent.name, "idle")
    server = town.tmux.pid
    for round in range(int(os.environ.get("TOWNWATCH_TEST_KILLS", 6))):
        town.tmux("new-session", "-d", "-s", f"churn-{round}", "true")
        town.kill()
        town.tmux("new-session", "-d", "-s", f"more-{round}", "sleep 0.3")
        town.start()
        town.patrols(round % 2)
    town.patrols()
    town.kill()
    wait_for(lambda: town.tmux("list-sessions", "-F", "#S").split() == ["a", "b", "c"])
    wait_for(lambda: not town.tmux("list-clients"))
    assert town.tmux.pid == server and all(agent.undisturbed for agent in agents)


def test_a_dead_server_is_rebuilt_with_one_alert_and_one_agent_at_a_time(town):
    town.configure(restart={"gap": "1h"}, patrol={"every": 2})  # so that the stubborn one is ended within two patrols
    agents = [town.agent("a"), town.agent("b"), town.agent("c", stubborn=True)]
    town.start()
    first = [town.until(agent.name, "idle", pid=agent.up())["pid"] for agent in agents]
    os.kill(town.tmux.pid, signal.SIGKILL)
    town.event("restart.delayed", count=2)
    town.event("agent.started", count=4)
    waiting = [agent for agent in town.status().values() if agent["state"] == "dead"]
    assert [agent["pid"] for agent in waiting] == [None, None] and all("gap" in agent["why"] for agent in waiting)

    town.reload(restart={"gap": 0})
    for agent in agents:
        town.until(agent.name, "idle", pid=agent.up(2), restarts=1)
    assert not any(map(lives, first)) and town.tmux.sessions() == ["a", "b", "c"]
    assert [event["payload"]["reason"] for event in town.events("agent.stopped")] == ["its tmux pane is gone"] * 3
    assert ["Mass death" in alert for alert in town.alerts()] == [True]


def test_a_hung_server_blocks_nothing_and_gets_nobody_killed(town):
    api, accused = town.agent("api", "claude"), town.agent("accused", "claude", alive=False)
    town("run", "--once")
    town.configure(tmux={"timeout": 2}, dogs={"timeouts": [2, 2, 60]})
    town.start()
    town.until("api", "idle")
    town.until("accused", "idle")
    town("warrant", "file", "accused", "--reason", "silent")
    town.event("dance.interrogated")
    os.kill(server := town.tmux.pid, signal.SIGSTOP)
    assert town.json("status")["daemon"]["running"]
    town.event("mode.degraded")
    town.until("api", "unknown", pid=api.up())
    assert "tmux" in town("nudge", "api", "hello", code=3)
    checks = len(town.recorded("dance.interrogated"))
    town.patrols(20)
    assert len(town.recorded("dance.interrogated")) == checks

    accused.do(alive=True)
    os.kill(server, signal.SIGCONT)
    town.event("mode.normal")
    town.until("api", "idle", pid=api.up())
    town.event("dance.pardoned")
    assert api.undisturbed and len(accused.starts) == 1 and not accused.signals


def test_without_tmux_agents_are_started_restarted_and_adopted_until_it_is_back(town):
    (path := town.scratch / "bin").mkdir()
    town.env["PATH"] = str(path)
    plain, claude = town.agent("plain", say="hello from a log"), town.agent("claude", "claude")
    town.start()
    plain.crash()
    pid = plain.up(2)
    assert plain.starts[-1]["env"]["GT_DEGRADED"] == "true"
    town.alert("needs a terminal", "claude")
    assert "hello from a log" in town("peek", "plain")
    assert "plain.log" in town("attach", "plain", code=1)
    town("nudge", "plain", "hello", code=3)

    town.kill()
    town.start()
    town.until("plain", "idle", pid=pid)
    town.patrols(1)
    assert town.json("status")["mode"] == "degraded" and town.json("labels", "mode") == {"town": ["mode:degraded"]}
    assert len(town.recorded("agent.started", "claude")) == 1

    for program in ("tmux", "sleep", "cat"):
        (path / program).symlink_to(shutil.which(program))
    town.until("claude", "idle", pid=claude.up())
    assert [event["event_type"] for event in town.events("mode")] == ["mode.degraded", "mode.normal"]
    assert lives(pid) and len(plain.starts) == 2
    plain.crash()
    town.until("plain", "idle", pid=plain.up(3))
    assert town.tmux.sessions() == ["claude", "plain"] and "GT_DEGRADED" not in plain.starts[-1]["env"]


def test_degraded_mode_on_request_starts_no_second_copy_and_leaves_tmux_alone(town, shim):
    earlier = town.agent("earlier")
    town("run", "--once")
    earlier.up()
    wait_for(lambda: not town.tmux("list-clients"))
    later = town.agent("later")
    town.start(env={"GT_DEGRADED": "true"})
    town.until("later", "idle", pid=later.up())
    assert town.json("status")["mode"] == "degraded" and town.tmux.sessions() == ["earlier"]
    town.end()

    town.start()
    town.event("mode.normal")
    town.until("earlier", "idle")
    town("stop", "later")
    assert earlier.undisturbed and not lives(later.up()) and len(later.starts) == 1


def test_sixty_idle_agents_cost_no_tmux_process_and_no_prompt(town, shim):
    town.configure(agents={f"idle-{n}": {"command": ["cat"]} for n in range(59)}, patrol={"stalled_after": 0.1})
    api = town.agent("api", "claude")
    town.start()
    wait_for(lambda: {agent["state"] for agent in town.live()["agents"]} == {"idle"}, timeout=90)
    town.reload(patrol={"startup_grace": 0})
    calls = (shim / "calls").read_text()
    town.patrols(15)
    assert (shim / "calls").read_text() == calls
    assert api.undisturbed and not town.recorded("agent.nudged") and not town.alerts()


def test_the_users_tmux_configuration_and_locale_change_nothing(town, home):
    settings = ["destroy-unattached on", "exit-unattached on", "base-index 5", "default-command false", "no-such 1"]
    Path(home, ".tmux.conf").write_text("".join(f"set -g {setting}\n" for setting in settings))
    api = town.agent("api", "claude")
    town.start(env={"LC_ALL": "C"})
    town.until("api", "idle")
    town("nudge", "api", "é 🙂")
    town.end()
    wait_for(lambda: not town.tmux("list-clients"))
    assert api.messages == ["é 🙂"] and lives(api.up())
