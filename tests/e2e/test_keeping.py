"""Starting agents, and what follows their deaths."""

import os
import signal
import subprocess

import psutil

from tests.e2e.town import lives
from tests.support import wait_for


def test_an_agent_gets_exactly_its_command_directory_and_environment(town):
    town.tmux("new-session", "-d", "-s", "earlier", env=os.environ | {"FROM_THE_SERVER": "1", "SHARED": "server"})
    (directory := town.scratch / "a dir; #{pane_id} $(x)").mkdir()
    arguments = ["", "two words", "-x", ";", "a;", "#{pane_id}", "$HOME", "~", 'it\'s "so"', "a\nb", "🙂", "\\"]
    env = {"TOKEN": "hunter2-$HOME;", "EMPTY": "", "LINES_OF": "a\nb", "SHELL": "/bin/false"}
    api = town.fake("api")
    town.watch(api, command=[*api.argv, *arguments], cwd=str(directory), env=env, session="api-session")
    town.start(env={"SHARED": "daemon", "CLAUDECODE": "1"})

    town.until("api", "idle", pid=api.up(), session="api-session")
    (start,) = api.starts
    ours = {"TOWNWATCH_TOWN": str(town.path), "TOWNWATCH_AGENT": "api", "GT_SESSION": "api-session", "SHARED": "daemon"}
    assert (start["argv"], start["cwd"]) == (arguments, str(directory))
    assert (env | ours).items() <= start["env"].items()
    assert start["env"]["TOWNWATCH_RUN"]
    assert not {"CLAUDECODE", "FROM_THE_SERVER", "GT_DEGRADED"} & start["env"].keys()
    assert "hunter2" not in town.tmux("list-panes", "-a", "-F", "#{pane_start_command}") + town.output
    assert town.tmux.sessions() == ["api-session", "earlier"]


def test_a_death_is_recorded_and_the_restart_policy_decides_what_follows(town):
    crasher, failer, finisher = (town.agent(name) for name in ("crasher", "failer", "finisher"))
    always, never = town.watch(town.fake("always"), restart="always"), town.watch(town.fake("never"), restart="never")
    town.start()
    crasher.crash()
    failer.do(exit=7)
    finisher.do(exit=0)
    always.do(exit=0)
    never.do(say="my last words", exit=1)

    for agent in (crasher, failer, always):
        town.until(agent.name, "idle", pid=agent.up(2), restarts=1)
    town.until("finisher", "done", pid=None)
    town.until("never", "dead", pid=None)
    town.alert("not to restart", "never")
    ends = {event["target"]: event["payload"] for event in town.events("agent.stopped")}
    assert (ends["agent:crasher"]["signal"], ends["agent:failer"]["exit_code"]) == (signal.SIGKILL, 7)
    assert "my last words" in town("peek", "never")
    assert "status 7" in town("why", "failer")
    assert len(finisher.starts) == len(never.starts) == 1
    assert len({start["env"]["TOWNWATCH_RUN"] for start in crasher.starts}) == 2
    assert town.json("labels", "status:done") == {"agent:finisher": ["status:done"]}


def test_leftovers_of_a_death_are_ended_and_bystanders_are_spared(town):
    api, other, finisher = town.agent("api"), town.agent("other"), town.agent("finisher")
    town.start()
    leftovers = [api.spawn("child"), api.spawn("detached")]
    spared = [other.spawn("child"), other.spawn("detached"), finisher.spawn("detached")]
    spared.append(subprocess.Popen(["sleep", "600"], env=os.environ | town.env | {"TOWNWATCH_AGENT": "api"}).pid)

    api.crash()
    finisher.do(exit=0)
    api.up(2)
    town.until("finisher", "done")
    assert not any(map(lives, leftovers))

    family = [api.spawn(how) for how in ("child", "detached", "scrubbed")]
    town("stop", "api")
    assert not any(map(lives, [api.up(), *family]))
    assert all(map(lives, spared)) and other.undisturbed


def test_a_session_that_outlived_its_agent_is_replaced(town):
    town.tmux("new-session", "-d", "-s", "earlier", ";", "set-option", "-g", "remain-on-exit", "on")
    shelled, remaining = town.fake("shelled"), town.agent("remaining")
    town.watch(shelled, command=f"{shelled.shell}; exec sh")
    town.start()
    for agent in (shelled, remaining):
        town.until(agent.name, "idle", pid=agent.up())
        agent.do(exit=1)
    for agent in (shelled, remaining):
        town.until(agent.name, "idle", pid=agent.up(2), restarts=1)
    assert town.tmux("list-panes", "-a", "-F", "#S").count("shelled") == 1
    assert town.tmux.sessions() == ["earlier", "remaining", "shelled"]


def test_an_agent_that_came_back_while_its_restart_was_queued_is_spared(town):
    town.configure(restart={"gap": "1h"})
    first, second = town.agent("first"), town.fake("second")
    town.tmux("new-session", "-d", "-s", "second", "sh")
    wait_for(lambda: town.tmux.screen("=second:"))  # or its prompt would come after the command, and stand twice
    town.tmux("send-keys", "-t", "=second:", second.shell, "Enter")
    second.up()
    town.watch(second, socket="town", restart="on-failure", program="fake.py")
    town.start()
    town.until("second", "idle")
    first.crash()
    first.up(2)
    second.do(exit=1)
    assert "gap" in town.event("restart.delayed", "second")["reason"]

    town.tmux("send-keys", "-t", "=second:", second.shell, "Enter")
    by_hand = second.up(2)
    town.reload(restart={"gap": 0})
    town.until("second", "idle", pid=by_hand)
    town.patrols()
    assert len(second.starts) == 2 and not second.signals


def test_a_crash_loop_ends_in_a_quarantine_that_outlasts_the_daemon(town):
    town.configure(restart={"max": 2, "cooldown": "1h"})
    api = town.agent("api", exit=1)
    town.start()
    assert "cooldown" in town.event("restart.delayed", "api")["reason"]
    town.kill()
    town.start()
    town.patrols()
    assert len(api.starts) == 2

    town.reload(restart={"cooldown": 0})
    town.until("api", "quarantined")
    town.alert("quarantined", "api")
    town.kill()
    assert town.status()["api"]["state"] == "quarantined"
    town.start()
    town.patrols()
    assert len(api.starts) == 3 and len(town.alerts("api")) == 1

    api.script()
    town("start", "api")
    town.until("api", "idle", pid=api.up())


def test_a_stopped_agent_stays_stopped_until_it_is_started_by_hand(town):
    online, offline = (
        town.watch(town.fake("online"), restart="always"),
        town.watch(town.fake("offline"), role="witness"),
    )
    town.start()
    pids = [online.up(), offline.up()]
    town("stop", "online")
    town.kill()
    town("stop", "offline")
    assert not any(map(lives, pids))

    town.start()
    town.patrols(10)
    assert {agent["state"] for agent in town.status().values()} == {"stopped"}
    assert len(online.starts) == len(offline.starts) == 1 and town.tmux.sessions() == []

    town("start", "--all")
    town.until("online", "idle", pid=online.up(2))
    town("restart", "online")
    town.until("online", "idle", pid=online.up(3))
    town.until("offline", "idle", pid=offline.up(2))


def test_a_finished_agents_servers_end_with_it_and_the_rest_with_stop(town):
    api = town.agent("api")
    town.start()
    server, work = api.spawn("mcp"), api.spawn("detached")
    wait_for(lambda: psutil.Process(server).name() == "sleep")
    api.do(exit=0)
    town.until("api", "done")
    assert (lives(server), lives(work)) == (False, True)
    town("stop", "api")
    assert not lives(work)


def test_a_restart_gets_the_configured_size_whatever_its_window_was_left_with(town):
    town.configure(tmux={"size": "132x43"})
    api = town.agent("api")
    town.start()
    api.up()
    town.tmux("resize-window", "-t", "=api:", "-x", "40", "-y", "8")
    api.crash()
    api.up(2)
    assert town.tmux("display-message", "-p", "-t", "=api:", "#{pane_width}x#{pane_height}") == "132x43"
    assert town.tmux("show-options", "-w", "-t", "=api:", "window-size") == ""


def test_finished_agents_are_done_and_leave_no_sessions(town):
    town.tmux("new-session", "-d", "-s", "bystander")
    agents = [town.agent(f"job-{n}", exit=0) for n in range(20)]
    town.start()
    for agent in agents:
        town.until(agent.name, "done")
    wait_for(lambda: town.tmux.sessions() == ["bystander"])
    town.patrols()
    assert [len(agent.starts) for agent in agents] == [1] * 20
    assert town.alerts() == []


def test_a_missing_command_or_directory_is_named_and_the_others_run(town):
    good, homeless = town.agent("good"), town.watch(town.fake("homeless"), cwd=str(town.scratch / "not-yet"))
    town.configure(agents={"missing": {"command": ["no-such-program"]}})
    town.start()
    town.until("good", "idle", pid=good.up())
    town.until("missing", "dead")
    town.until("homeless", "dead")
    assert "no-such-program" in town.json("why", "missing")["why"]
    assert "not-yet" in town.status()["homeless"]["why"]
    assert "no-such-program" in town("start", "missing", code=1)

    (town.scratch / "not-yet").mkdir()
    town.until("homeless", "idle", pid=homeless.up(), restarts=0)
    assert len(town.alerts("missing")) == 1


def test_an_agent_that_lost_its_sidecar_is_restarted_once_and_then_reported(town):
    marker = {"SIDECAR_OF": str(town.scratch)}
    sidecar = subprocess.Popen(["sleep", "601"], env=os.environ | marker)
    subprocess.Popen(["sleep", "601"])
    api = town.watch(town.fake("api"), sidecar={"pattern": "sleep 601", "env": marker})
    town.start()
    town.until("api", "idle", pid=api.up())
    town.reload(patrol={"startup_grace": 0})
    town.patrols(10)
    assert api.undisturbed

    sidecar.kill()
    sidecar.wait()
    api.up(2)
    assert "sidecar" in town.event("agent.stopped", "api")["reason"]
    town.alert("lost its sidecar", "api")
    assert len(api.starts) == 2
