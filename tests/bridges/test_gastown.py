import contextlib
import fcntl
import json
import os
import time
from pathlib import Path

import pytest

from tests.bridges.support import BAD_ANSWERS, held, warned, watched
from tests.e2e.town import APPROVAL, lives
from tests.support import Tmux, wait_for
from townwatch.bridges.gastown_files import sockets
from townwatch.policy.timestamps import stamp


class Gas:
    """A Gas Town with one rig, `shop`, whose prefix is `sh`."""

    def __init__(self, town, stand_in, home):
        self.town, self.root = town, Path(home) / "gt"
        self.gt, self.bd = stand_in("gt"), stand_in("bd")
        self.write("mayor/town.json", {})
        self.write("mayor/rigs.json", {"rigs": {"shop": {"beads": {"prefix": "sh"}}}})
        (self.root / "shop").mkdir()
        self.beat(0)
        self.tmux = Tmux(sockets(str(self.root), {})[0])
        self.gt.set(socket=self.tmux.socket, commands={})
        self.bd.set(labels={"sh-rig-shop": [], "hq-deacon": []})
        town.configure(gastown={"root": "~/gt", "handover": 0})

    def write(self, path, content=""):
        (path := self.root / path).parent.mkdir(parents=True, exist_ok=True)
        (draft := self.root / "draft").write_text(content if isinstance(content, str) else json.dumps(content))
        return draft.replace(path)

    def beat(self, age):
        self.write("deacon/heartbeat.json", {"timestamp": stamp(time.time() - age), "cycle": 1})

    def session(self, name, home="", **script):
        agent = self.town.fake(name, "claude", **script)
        (program := agent.directory / "claude").symlink_to(agent.argv[2])
        agent.argv[2] = str(program)
        (self.root / home).mkdir(parents=True, exist_ok=True)
        self.gt.set(commands=self.gt.setup["commands"] | {name: agent.argv})
        self.tmux("new-session", "-d", "-x", "120", "-y", "40", "-s", name, *agent.argv)
        agent.up()
        return agent

    def watch(self, *names):
        self.town.start()
        for name in names:
            self.town.until(name, "idle")

    @contextlib.contextmanager
    def lock(self, path):
        (path := self.root / path).parent.mkdir(parents=True, exist_ok=True)
        with open(path, "a") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            yield

    @property
    def starts(self):
        return self.gt.calls("start", "restart")


@pytest.fixture
def gas(town, stand_in, home):
    return Gas(town, stand_in, home)


def test_sessions_are_followed_as_they_come_and_go_and_an_idle_town_costs_no_command(town, gas):
    agents = [gas.session("hq-deacon"), gas.session("hq-boot"), gas.session("sh-notes")]
    gas.watch("hq-deacon")
    toast = gas.session("sh-toast", "shop/polecats/toast")
    agents += [gas.session("sh-crew-ann", "shop/crew/ann"), gas.session("hq-dog-rex", "deacon/dogs/rex")]
    for name in ("sh-toast", "sh-crew-ann", "hq-dog-rex"):
        town.until(name, "idle", kind="claude")

    toast.do(exit=0)
    town.event("agent.released", "sh-toast")
    town.patrols()
    assert watched(town).keys() == {"hq-deacon", "sh-crew-ann", "hq-dog-rex"}
    assert (town.alerts(), gas.gt.calls(), gas.bd.calls()) == ([], [], [])
    assert all(agent.undisturbed for agent in agents)


def test_a_death_is_left_to_gt_daemon_until_it_lets_go_of_its_lock(town, gas):
    town.configure(heartbeat={"fallback": 0.5})
    witness = gas.session("sh-witness")
    with gas.lock("daemon/daemon.lock"):
        gas.watch("sh-witness")
        witness.crash()
        held(town, "sh-witness", "left to `gt daemon`")
        escalation = wait_for(lambda: gas.gt.made("escalation"))[0]
        assert "has not restarted it" in escalation["escalation"] and escalation["severity"] == "high"
        assert gas.starts == []
    town.until("sh-witness", "idle", pid=witness.up(2))
    assert gas.starts == ["witness start shop"]
    mail = wait_for(lambda: gas.gt.made("mail"))[0]
    assert (mail["mail"], mail["subject"], mail["nudges"]) == ("mayor/", "townwatch restarted shop/witness", False)
    with gas.lock("daemon/daemon.lock"):  # would block for ever if the watchdog held it
        assert town.live()


def test_a_handoff_is_not_a_death(town, gas):
    town.configure(gastown={"handover": 60})
    mayor = gas.session("hq-mayor")
    gas.watch("hq-mayor")
    gas.tmux("respawn-pane", "-k", "-t", "=hq-mayor:", "sh")
    wait_for(lambda: not lives(mayor.up()))
    town.patrols(3)
    gas.tmux("respawn-pane", "-k", "-t", "=hq-mayor:", *mayor.argv)
    town.until("hq-mayor", "idle", pid=mayor.up(2), restarts=0)
    assert (town.recorded("agent.stopped"), town.alerts(), gas.starts) == ([], [], [])


def test_a_hung_polecat_that_is_opted_in_is_nudged_danced_and_restarted_with_no_file_in_warrants(town, gas):
    town.configure(gastown={"restart": ["polecat"]}, dogs={"timeouts": [0.3] * 3})
    town.configure(patrol={"stalled_after": 0.5, "startup_grace": 0, "step": "1h"})
    toast = gas.session("sh-toast", "shop/polecats/toast", busy=True, alive=False)
    toast.script()
    mayor = gas.session("hq-mayor", busy=True)
    town.start()
    town.event("agent.nudged", "sh-toast")
    assert "no progress has shown" in toast.input
    toast.do(busy=False)
    town("warrant", "file", "sh-toast", "--reason", "silent")
    town.until("sh-toast", "idle", pid=toast.up(2))
    town.event("dance.executed")
    assert "HEALTH CHECK" in toast.input
    assert gas.starts == ["session start shop/toast"]
    town.alert("hq-mayor is stalled")
    assert mayor.undisturbed
    assert not (gas.root / "warrants").exists()


def test_each_off_switch_keeps_hands_off_until_it_is_lifted(town, gas):
    agents = {name: gas.session(name) for name in ("hq-deacon", "sh-witness")}
    gas.watch(*agents)
    switches = [
        ("hq-deacon", ".runtime/deacon/paused.json", {"paused": True}, "paused"),
        ("hq-deacon", ".runtime/deacon/paused.json", '{"paus', "cannot be read"),
        ("hq-deacon", "mayor/daemon.json", {"patrols": {"deacon": {"enabled": False}}}, "disabled"),
        ("sh-witness", "settings/config.json", {"disabled_patrols": ["witness"]}, "disabled"),
        ("sh-witness", ".beads-wisp/config/shop.json", {"values": {"status": "parked"}}, "parked"),
        ("sh-witness", "ESTOP.shop", "", "ESTOP.shop"),
    ]
    for name, path, content, words in switches:
        switch = gas.write(path, content)
        held(town, name, words)
        switch.unlink()
    estop = gas.write("ESTOP", "manual\t2026-03-04T10:00:00Z\tupgrade")
    assert "ESTOP" in town("nudge", "sh-witness", "hello", code=3)
    assert all(agent.undisturbed for agent in agents.values())

    agents["hq-deacon"].crash()
    town.until("hq-deacon", "dead")
    town.patrols()
    assert gas.starts == []
    estop.unlink()
    agents["hq-deacon"].up(2)


def test_a_town_that_was_shut_down_stays_down(town, gas):
    names = ["hq-mayor", "hq-deacon", "sh-witness"]
    for name in names:
        gas.session(name)
    gas.watch(*names)
    with gas.lock("daemon/shutdown.lock"):
        held(town, "hq-mayor", "shutting down")
        gas.tmux("kill-server")
        wait_for(lambda: not watched(town))
    # With no Deacon left, the monitor beats in its place.
    (town.path / "deacon/monitor-heartbeat.json").unlink(missing_ok=True)
    town.patrols()
    assert (gas.starts, town.alerts(), watched(town)) == ([], [], {})


def test_cron_restarts_one_death_but_not_a_town_that_went_down_between_two_runs(town, gas):
    deacon, _ = gas.session("hq-deacon"), gas.session("hq-mayor")
    town("run", "--once")
    gas.tmux("set-option", "-g", "remain-on-exit", "on")
    deacon.crash()
    before = sorted(gas.root.rglob("*"))
    assert "action='start'" in town("run", "--once", "--dry-run")
    assert (gas.starts, sorted(gas.root.rglob("*"))) == ([], before)
    town("run", "--once")
    deacon.up(2)

    server = gas.tmux.pid
    gas.tmux("kill-server")
    wait_for(lambda: not lives(server))
    town("run", "--once")
    assert (gas.starts, town.status()) == (["deacon restart"], {})
    assert "`gt up` brings it back" in town.alerts()[0]


def test_a_rig_whose_bead_cannot_be_read_or_says_docked_is_not_started(town, gas):
    town.configure(beads={"dir": "", "timeout": 2})
    witness = gas.session("sh-witness")
    gas.watch("sh-witness")
    for fault, words in BAD_ANSWERS.items():
        gas.bd.set(faults={"show": fault})
        if lives(witness.up()):
            witness.crash()
        warned(town, words)
        assert "sh-witness" in watched(town)
    gas.bd.set(faults={}, labels={"sh-rig-shop": ["status:docked"]})
    town.event("agent.released", "sh-witness")
    assert gas.starts == []


def test_typing_waits_for_the_nudge_lock_and_mail_and_alerts_go_through_gt(town, gas):
    town.configure(courier={"confirm": 60})
    toast = gas.session("sh-toast", "shop/polecats/toast")
    gas.watch("sh-toast")
    with gas.lock(".runtime/nudge_queue/sh-toast/.lock"):
        nudge = town.spawn("nudge", "sh-toast", "hello")
        town("mail", "send", "sh-toast", "-s", "--json", "-m", "$(text)")
        mail = wait_for(lambda: gas.gt.made("mail"))[0]
        town.patrols()
        assert (nudge.poll(), toast.input) == (None, "")
    nudge.communicate(timeout=60)
    assert (nudge.returncode, toast.messages) == (0, ["hello"])
    assert (mail["mail"], mail["subject"], mail["body"].split()[0]) == ("shop/polecats/toast", "--json", "$(text)")

    toast.do(**APPROVAL)
    assert "sh-toast is waiting for an approval" in wait_for(lambda: gas.gt.made("escalation"))[0]["escalation"]
    gas.write(".runtime/heartbeats/sh-toast.json", {"timestamp": stamp(time.time()), "state": "stuck", "context": "CI"})
    town.alert("says that it is stuck: CI")
    assert len(gas.gt.made("mail")) == 1


def test_a_stale_deacon_is_nudged_only_once_mail_waits_and_its_bead_is_stale_too(town, gas):
    town.configure(heartbeat={"stale": 1}, daemon={"tick": 0.2}, patrol={"startup_grace": 0})
    gas.beat(400)
    gas.bd.set(labels={"hq-deacon": ["idle:2", f"heartbeat:{(fresh := int(time.time()) + 55)}"]})
    deacon, mayor = gas.session("hq-deacon"), gas.session("hq-mayor")
    gas.watch("hq-deacon", "hq-mayor")
    wait_for(lambda: str(fresh) in town("labels"))
    gas.gt.set(unread=1)
    town.patrols(10)
    assert deacon.undisturbed

    gas.bd.set(labels={"hq-deacon": ["heartbeat:1772618400"]})
    assert wait_for(lambda: deacon.messages) == ["Boot check-in: pending work"]
    wait_for(lambda: any("hq-deacon is unresponsive" in each for each in mayor.messages + gas.gt.calls("send")))


def test_start_and_restart_by_hand_go_through_gt_even_beside_its_daemon(town, gas):
    gas.session("hq-mayor")
    refinery = gas.session("sh-refinery")
    with gas.lock("daemon/daemon.lock"):
        gas.watch("sh-refinery")
        assert town("restart", "sh-refinery").endswith(f"(pid {refinery.up(2)})\n")
    refinery.crash()
    held(town, "sh-refinery", "events/refinery")
    gas.write("events/refinery/1.event")
    refinery.up(3)
    assert gas.starts == ["refinery start shop"] * 2


def test_a_gt_that_fails_gives_warnings_and_an_alert_and_no_start_is_claimed(town, gas):
    gas.tmux = Tmux("mine")
    gas.gt.set(socket="mine")
    gt = gas.gt.path.rename(town.scratch / "other-gt")
    town.configure(gastown={"socket": "mine", "bin": str(gt), "timeout": 2}, restart={"cooldown": "1h"})
    gas.beat(400)
    deacon = gas.session("hq-deacon")
    gas.watch("hq-deacon")
    for fault, words in reversed(BAD_ANSWERS.items()):
        gas.gt.set(faults={"check": fault, "start": "exit"})
        warned(town, words)
    deacon.crash()
    town.alert("`other-gt deacon start` exited with status 1", "hq-deacon")
    assert (town.recorded("agent.started"), gas.starts) == ([], ["deacon start"])


def test_a_root_that_is_no_town_is_named(town, gas):
    town.configure(gastown={"root": "~/elsewhere"})
    town.start()
    warned(town, "correct `gastown.root`")
    assert not os.path.exists(gas.root.with_name("elsewhere"))
