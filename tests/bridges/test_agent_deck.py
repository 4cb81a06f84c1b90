import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.bridges.support import BAD_ANSWERS, held, warned, watched
from tests.e2e.town import lives
from tests.support import Tmux, wait_for


class Deck:
    def __init__(self, town, stand_in, home):
        self.town, self.root = town, Path(home) / ".agent-deck"
        self.cli, self.tmux, self.sessions = stand_in("agent-deck"), Tmux("deck"), {}
        self.cli.set(socket="deck", sessions=[])
        self.write("config.toml", '[tmux]\nsocket_name = "deck"\n')
        self.write("watchdog/escalate.sh", '#!/bin/sh\nprintf "%s|%s\\n" "$1" "$2" >>"$0.out"\nexit 1\n').chmod(0o755)
        town.configure(agent_deck={"handover": 0})

    def write(self, path, text=""):
        (path := self.root / path).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        return path

    def session(self, title, running=True, **fields):
        number = len(self.sessions)
        agent = self.town.fake(f"fake{number}", "claude")
        agent.id, name = f"a1b2c3d{number}-1772618400", f"agentdeck_{number}_x"
        usual = {"id": agent.id, "title": title, "path": "/", "group": "work", "tool": "claude", "profile": "default"}
        self.sessions[agent.id] = usual | {"tmux_session": name, "argv": agent.argv}
        if running:
            self.tmux("new-session", "-d", "-x", "120", "-y", "40", "-s", name, *agent.argv)
            agent.up()
        self.change(agent, **fields)
        return agent

    def change(self, agent, **fields):
        self.sessions[agent.id] |= fields
        self.cli.set(sessions=list(self.sessions.values()))

    def watch(self, *names, env=None):
        self.town.start(env=env)
        for name in names:
            self.town.until(name, "idle")

    def lines(self, name):
        return path.read_text().split("\n")[:-1] if (path := self.root / "watchdog" / name).exists() else []

    def log(self, name):
        return [json.loads(line) for line in self.lines(name)]

    @property
    def restarts(self):
        return [call.split()[4] for call in self.cli.calls("restart")]


@pytest.fixture
def deck(town, stand_in, home):
    return Deck(town, stand_in, home)


def test_only_critical_sessions_are_restarted_and_each_profile_is_listed_with_one_call(town, deck):
    critical = [
        deck.session("conductor-ops", running=False, profile="work"),
        deck.session("mail", running=False, group="watchers", restart_does_nothing=True),
        deck.session("lead", running=False, group="conductor"),
        flagged := deck.session("../flagged: $x", running=False),
    ]
    deck.write(f"watchdog/autorestart/{flagged.id}")
    deck.session("worker", running=False)
    deck.session("conductor-off", running=False, status="stopped")
    deck.session("conductor-old", running=False, archived=True)
    deck.session("conductor-elsewhere", running=False, status="running")

    assert town("run", "--once", "--dry-run").count("action='start'") == 4
    assert set(deck.cli.calls()) == {"list --all --json", "-p default list --json", "-p work list --json"}
    assert deck.log("restart.log") == deck.lines("watchdog.log") == []

    deck.watch("conductor-ops", "mail", "lead", "flagged-x")
    assert sorted(deck.restarts) == [agent.id for agent in critical]
    assert deck.cli.calls("start") == [f"-p default session start {critical[1].id}"]
    assert {"worker", "conductor-elsewhere"} == {n for n, each in watched(town).items() if each["state"] == "dead"}
    warned(town, "conductor-elsewhere cannot be found in tmux")
    entry = next(entry for entry in deck.log("restart.log") if entry["id"] == critical[0].id)
    assert entry.keys() == {"ts", "id", "title", "profile", "dry_run", "reason"}
    assert (entry["title"], entry["profile"], type(entry["ts"])) == ("conductor-ops", "work", float)
    assert any("agent.state conductor-ops state='idle'" in line for line in deck.lines("watchdog.log"))
    assert not any("polled" in line for line in deck.lines("watchdog.log"))


def test_an_old_unit_file_needs_only_a_new_command_and_its_global_gap_holds_across_cron_runs(town, deck):
    (town.path / "townwatch.toml").unlink()
    root = deck.root.rename(deck.root.with_name("elsewhere"))
    town.env |= {"AGENT_DECK_BIN": str(deck.cli.path.rename(town.scratch / "ad")), "AGENT_DECK_ROOT": str(root)}
    town.env |= {"AGENT_DECK_PROFILE": "work"}
    ours = [deck.session(f"conductor-{n}", running=False, profile="work") for n in range(2)]
    deck.session("conductor-other", running=False)
    for _ in range(2):
        town("run", "--agent-deck", "--once", env={"MIN_GLOBAL_RESTART_INTERVAL_S": "3600"})
        assert len(deck.restarts) == 1
    town("run", "--agent-deck", "--once", "--verbose", env={"MIN_GLOBAL_RESTART_INTERVAL_S": "0"})
    log = (root / "watchdog/watchdog.log").read_text()
    assert "the gap between restarts" in log and "polled 2 sessions" in log
    assert sorted(deck.restarts) == [agent.id for agent in ours]
    assert len((root / "watchdog/restart.log").read_text().splitlines()) == 2


def test_a_crash_is_restarted_with_no_poll_but_a_stop_is_not_a_death(town, deck):
    town.configure(patrol={"every": "1h"})
    ops, off, worker = deck.session("conductor-ops"), deck.session("conductor-off"), deck.session("worker")
    deck.watch("conductor-ops", "conductor-off", "worker")
    deck.change(off, status="stopped")
    off.crash()
    town.event("agent.released", "conductor-off")
    ops.crash()
    town.until("conductor-ops", "idle", pid=ops.up(2), restarts=1)
    assert (deck.restarts, town.alerts()) == ([ops.id], [])

    worker.crash()
    town.alert("worker is dead")
    assert deck.restarts == [ops.id]


def test_a_stop_that_agent_deck_records_only_after_the_kill_is_not_a_death(town, deck):
    town.configure(agent_deck={"handover": 60})
    ops = deck.session("conductor-ops")
    deck.watch("conductor-ops")
    ops.crash()
    town.patrols()
    deck.change(ops, status="stopped")
    town.event("agent.released", "conductor-ops")
    assert (deck.restarts, town.recorded("agent.stopped")) == ([], [])


def test_a_hook_file_brings_the_next_listing_forward(town, deck):
    town.configure(patrol={"every": "1h"})
    ops, _ = deck.session("conductor-ops", running=False, status="stopped"), deck.session("worker")
    deck.watch("worker")
    del deck.sessions[ops.id]["status"]
    deck.change(ops)
    deck.write(f"hooks/{ops.id}.json", '{"status":"dead","event":"SessionEnd","ts":1772618400}')
    ops.up()


def test_a_skipped_restart_is_not_done_and_a_rate_limit_is_waited_out(town, deck):
    town.configure(restart={"cooldown": "1h"})
    skipped = deck.session("conductor-a", running=False, skip="auth hold")
    limited = deck.session("conductor-b", running=False, restart_error="API Error: 429 Too Many Requests")
    town.start()
    town.until("conductor-b", "rate-limited")
    wait_for(lambda: len(deck.log("escalations.log")) == len(deck.lines("escalate.sh.out")) == 2)
    town.patrols()

    assert town.recorded("agent.started") == [] and watched(town)["conductor-a"]["restarts"] == 0
    assert sorted(deck.restarts) == [skipped.id, limited.id]
    actions = {entry["id"]: entry for entry in deck.log("restart.log") if "action" in entry}
    assert (actions[skipped.id]["action"], actions[skipped.id]["reason"]) == ("cli-refused", "auth hold")
    assert (actions[limited.id]["action"], actions[limited.id]["backoff_s"]) == ("rate-limited", 180)
    escalations = deck.log("escalations.log")
    assert {(each["sid"], each["severity"], each["telegram"]) for each in escalations} == {
        (skipped.id, "restart-failed", False),
        (limited.id, "rate-limit", False),
    }
    assert sorted(deck.lines("escalate.sh.out")) == sorted(f"{e['severity']}|{e['message']}" for e in escalations)


def test_a_bad_listing_means_unknown_and_never_no_sessions(town, deck):
    town.configure(agent_deck={"timeout": 2, "profile": "default"})
    ops, worker = deck.session("conductor-ops"), deck.session("worker")
    deck.watch("conductor-ops", "worker")
    ops.do(busy=True)
    ops.script(say="an earlier answer")
    town.until("conductor-ops", "working")
    for fault, words in reversed(BAD_ANSWERS.items()):
        deck.cli.set(faults={"list": fault})
        warned(town, words)
        assert watched(town).keys() == {"conductor-ops", "worker"}
    ops.crash()
    held(town, "conductor-ops", "waiting to hear from agent-deck")
    assert deck.restarts == []

    deck.cli.set(faults={})
    assert "continue where you left off" in wait_for(lambda: ops.messages)[0]
    assert deck.restarts == [ops.id]
    assert worker.undisturbed and town.recorded("agent.released") == []


def test_the_last_session_of_a_profile_is_let_go_once_agent_deck_does_not_find_it(town, deck):
    ops, _ = deck.session("conductor-ops", profile="work"), deck.session("worker")
    deck.watch("conductor-ops", "worker")
    deck.cli.set(sessions=[each for each in deck.sessions.values() if each["id"] != ops.id])
    ops.crash()
    town.event("agent.released", "conductor-ops")
    wait_for(lambda: not town.live()["warnings"])
    assert (deck.restarts, town.alerts()) == ([], [])


def test_error_on_a_live_session_restarts_nothing_and_a_waiting_child_is_asked_once(town, deck):
    ops = deck.session("conductor-ops", status="error")
    child, orphan = deck.session("child", parent_session_id=ops.id), deck.session("orphan")
    deck.watch("conductor-ops", "orphan", env={"WAITING_PATROL_THRESHOLD_S": "0.3"})
    wait_for(lambda: child.messages)
    deck.change(child, title="renamed")
    town.patrols(8)
    assert child.messages == ["report status?"] and "child" in watched(town)
    assert ops.undisturbed and orphan.undisturbed and deck.restarts == []


def test_a_conductor_whose_own_telegram_poller_is_gone_is_restarted_once(town, deck, home):
    deck.write("config.toml", '[tmux]\nsocket_name = "deck"\n[conductors.ops.claude]\nenv_file = "~/.agent-deck/ops"')
    town.configure(patrol={"startup_grace": 0})
    deck.write("ops", 'export TELEGRAM_STATE_DIR="$HOME/telegram-ops"\n')
    ops = deck.session("conductor-ops", channels=["plugin:telegram@claude-plugins-official"])

    def poller(name):
        argv = [sys.executable, "-ISc", "input()", "bun", "run", "telegram", "start"]
        return subprocess.Popen(argv, env={"TELEGRAM_STATE_DIR": f"{home}/{name}"}, stdin=subprocess.PIPE)

    with poller("telegram-ops") as own, poller("telegram-other"):
        deck.watch("conductor-ops")
        town.patrols()
        assert ops.undisturbed
        own.kill()
        second = ops.up(2)
        town.alert("has lost its sidecar")
    assert deck.restarts == [ops.id] and lives(second)
