"""Statuses and events as people read them, and the commands that people type by habit."""

import os
import time

import pytest

from tests.cli.test_first_run import API
from tests.cli.tools import configure, daemon, report
from tests.support import wait_for
from townwatch.cli.dashboard.drawing import Columns, advice
from townwatch.cli.link import fetch, journal
from townwatch.cli.story import sentence
from townwatch.cli.words import badge, tally, upcoming
from townwatch.config.read import load
from townwatch.messages.town import Event
from townwatch.policy.timestamps import stamp
from townwatch.store.town import locate


@pytest.mark.parametrize(
    ("step", "words"),
    [
        ("start it", "it restarts by itself in 3h"),
        ("execution, unless it answers", "it is ended in 3h, unless it answers"),
        ("health check 2 of 3, unless it answers", "it gets health check 2 of 3 in 3h, unless it answers"),
        ("ask it to continue", "townwatch will ask it to continue in 3h"),
        ("it counts as stalled", "it counts as stalled in 3h"),
    ],
)
def test_what_comes_next_is_a_statement_and_no_order(step, words):
    assert upcoming({"next": step, "next_at": stamp(time.time() + 3 * 3600 + 50)}) == words


@pytest.mark.parametrize(
    ("kind", "payload", "words"),
    [
        ("agent.started", {"pid": 7, "resumed": True}, "started as pid 7, resuming its conversation"),
        ("agent.started", {"pid": 7, "resumed": False, "reason": "{x}"}, "started as pid 7 ({x})"),
        ("restart.delayed", {"reason": "waiting for its turn", "seconds": 1800.0}, "waiting for its turn, 30m to go"),
        ("agent.nudged", {"outcome": "refused", "reason": "a draft", "pid": 7}, "a message was not typed: a draft"),
        ("agent.stopped", {"reason": "\x1b[2Jkilled", "exit_code": None, "signal": 9}, "ended: killed"),
        ("some.novelty", {"reason": "it was time", "flag": True}, "it was time"),
        ("some.novelty", {"outcome": ["odd"]}, "some novelty"),
    ],
)
def test_an_event_is_a_sentence_without_raw_fields(kind, payload, words):
    assert sentence(Event(1, kind, "system:keeper", "agent:api", payload, "")) == words


@pytest.mark.parametrize(("state", "shown"), [("open", True), ("passed", False)])
def test_the_dashboard_shows_a_task_while_it_is_open(state, shown):
    task = {"text": "Mend it", "until": "make", "state": state, "why": "its check is running", "round": 2, "rounds": 5}
    agent = {"name": "api", "state": "idle", "why": "it rests", "kind": "claude", "restarts": 0, "task": task}
    agent |= {"since": None, "next": None}
    said = " ".join(row.plain for row in advice(agent, 200, 2, watched=True))
    assert ("task 2/5" in Columns([agent], 80).row(agent, selected=False).plain) == shown
    assert ("Task “Mend it”, round 2 of 5. It rests. Next: Its task goes on, until `make` passes." in said) == shown


def test_the_tally_counts_each_agent_once_and_shows_a_new_state_plainly():
    agents = [{"state": "approval", "needs": "x"}, {"state": "dreaming"}, *[{"state": "working"}] * 3]
    assert [words for words, _ in tally({"agents": agents})] == ["3 working", "1 dreaming", "1 needs you"]
    assert badge("dreaming").plain == "· dreaming"


def test_help_leads_with_the_eight_commands_of_every_day(run):
    first = run("help").split("Every day:\n")[1].split("\n\n")[0]
    assert " ".join(row.split()[0] for row in first.splitlines()) == "adopt up top status attach task report why"
    assert run("help", "mail", "read") == run("mail", "read", "--help")
    assert "Did you mean 'status'" in run("help", "stats", code=2)
    assert "needs a terminal" in run("top", code=1)


@pytest.mark.parametrize("command", ["status", "report"])
def test_an_empty_town_suggests_adopting_first(run, command):
    assert "No agents yet. `townwatch adopt --all`" in run(command)


def test_a_mute_still_takes_a_bare_number_as_seconds(run):
    assert "muted until" in run("patrol", "mute", "--until", "90")


def test_add_takes_variables_and_never_repeats_a_bad_one(run):
    run("add", "api", "--env", "A=b=c", "-e", "EMPTY=", "--", "cat")
    assert load(locate(), os.environ)[0].agents["api"].env == {"A": "b=c", "EMPTY": ""}
    assert "hunter2" not in run("add", "web", "--env", "hunter2", "--", "cat", code=2)


def test_status_mentions_unread_alerts_until_they_are_read(run):
    with journal(configure(API), write=True) as opened:
        opened.send_mail("townwatch", "overseer", "api is waiting", "")
    assert "1 unread alert; `townwatch mail read`" in run("ls")
    assert "api is waiting" in run("mail", "read")
    assert "unread" not in run("status")
    assert run("status", "--short").startswith("townwatch is down")


def test_up_agents_brings_back_only_what_down_stopped(run, tmux):
    town = configure(API + '[agents.job]\ncommand = "echo ran >> runs"\n[agents.off]\ncommand = ["cat"]\n')

    def states():
        return {agent["name"]: "running" if agent["pid"] else agent["state"] for agent in fetch(town)["agents"]}

    run("up")
    run("stop", "off")
    wait_for(lambda: states()["job"] == "done" and "ready" in tmux.screen("api"))
    assert run("logs", "api").startswith("ready\n") and "started as pid" in run("logs", "api")
    assert "job" not in run("status", "api") and "did you mean 'api'" in run("status", "apo", code=2)
    run("down", "--agents")
    assert "`down --agents`: api; `townwatch up --agents`" in run("up")
    run("up", "--agents")
    assert states() == {"api": "running", "job": "stopped", "off": "stopped"}
    assert run("stop", "--all") == "api stopped\n" and run("status", "--short") == "3 stopped\n"
    assert (town / "runs").read_text() == "ran\n"


def test_doctor_does_not_call_a_channel_right_while_it_fails(tmux):
    town = configure('[notify]\ncommand = ["false"]\n[agents.api]\ncommand = ["no-such-program"]\n')
    with daemon(town):
        wait_for(lambda: any("fails" in warning for warning in fetch(town)["warnings"]))
    [finding] = [each for each in report("doctor", code=1)["findings"] if each["check"] == "alerts"]
    assert finding["level"] == "error" and "did not get through" in finding["summary"]
