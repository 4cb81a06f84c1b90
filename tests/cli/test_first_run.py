"""What a newcomer meets: slips of the finger, a half-edited file, a narrow terminal."""

import os
import signal
import subprocess
from datetime import datetime
from pathlib import Path

import pytest
from click.shell_completion import BashComplete
from rich.console import Console

from tests.cli.tools import TOWNWATCH, configure, daemon
from tests.support import wait_for
from townwatch.cli import app, entry
from townwatch.cli.commands.patrol import parse_until
from townwatch.cli.output import table
from townwatch.cli.sessions import find
from townwatch.config.read import load
from townwatch.messages.errors import BadInput, TownError
from townwatch.store import town as town_directory

API = '[tmux]\nsocket = "test"\n[agents.api]\ncommand = ["sh", "-c", "echo ready; exec cat"]\n'


def test_no_summary_in_the_help_is_cut_short(run):
    assert [line for line in run("--help").splitlines() if line.endswith("...") and "Usage" not in line] == []


@pytest.mark.parametrize("line", ["events --target", "mail inbox"])
def test_a_search_for_a_mistyped_name_suggests_the_right_one(run, line):
    configure(API)
    assert "did you mean 'api'?" in run(*line.split(), "apo")
    assert "did you mean" not in run(*line.split(), "api")


@pytest.mark.parametrize(
    ("line", "note"),
    [
        ("events --type dnace", "no event matches"),
        ("labels stauts", "no label matches"),
        ("status", "there is no town"),
    ],
)
def test_an_empty_answer_says_why(run, line, note):
    assert note in run(*line.split())


def test_ctrl_c_during_the_imports_prints_no_traceback(monkeypatch):
    monkeypatch.setattr(app, "main", lambda: signal.default_int_handler(signal.SIGINT, None))
    with pytest.raises(SystemExit, match="130"):
        entry.main()


@pytest.mark.parametrize("width", [24, 40, 80])
def test_a_table_loses_no_word_on_a_narrow_terminal(width):
    row = ["a-rather-long-name", "startup-dialog", "1h30m", "4194304", "a dialog has the keyboard"]
    console = Console(width=width)
    with console.capture() as captured:
        console.print(table([""] * len(row), [row]))
    assert captured.get().split() == " ".join(row).split()


def test_a_slow_stop_shows_that_it_is_at_work(tmux):
    town = configure(
        '[tmux]\nsocket = "test"\n[dogs]\nkill_grace = 600\n'
        "[agents.api]\ncommand = \"trap '' TERM HUP; echo ready; exec cat\"\n"
    )
    with daemon(town):
        wait_for(lambda: tmux.sessions() and "ready" in tmux.screen("api"))
        tmux("new-session", "-d", "-s", "person", *TOWNWATCH, "stop", "api", ";", "set", "remain-on-exit", "on")
        wait_for(lambda: "stopping api" in tmux.screen("person"))
        tmux("send-keys", "-t", "api", "C-d")
        wait_for(lambda: "api stopped" in tmux("capture-pane", "-p", "-S", "-", "-t", "person"))
        assert "stopping" not in tmux("capture-pane", "-p", "-S", "-", "-t", "person")


@pytest.mark.parametrize(
    "line", ["why", "mail send", "mail inbox", "events --target", "trace show --agent", "add web --parent"]
)
def test_the_shell_completes_an_agents_name(line):
    configure(API)
    completions = BashComplete(app.townwatch, {}, "townwatch", "").get_completions(line.split(), "a")
    assert [each.value for each in completions] == ["api"]


def test_a_tilde_without_its_slash_is_named(run):
    assert "no home directory for ~no-such-user/town" in run("--town", "~no-such-user/town", "status", code=2)
    assert "~no-such-user is not a directory" in run("add", "api", "--cwd", "~no-such-user", "cat")


def test_a_town_that_cannot_be_read_is_not_taken_for_one_without_a_daemon(monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(town_directory, "open", refuse, raising=False)
    with pytest.raises(TownError, match="another user's"):
        town_directory.is_locked(Path.home())


def test_a_port_may_be_a_number():
    assert load(configure("[metrics]\nlisten = 9464\n"), {})[0].metrics.listen == "9464"


@pytest.mark.parametrize(
    ("text", "moment"),
    [("7am", "03-05T07:00"), ("7:30 PM", "03-04T19:30"), ("07:30", "03-05T07:30"), ("5 Min", "03-04T12:05")],
)
def test_a_mute_ends_at_a_time_as_people_write_it(text, moment):
    assert parse_until(text, datetime(2026, 3, 4, 12)) == datetime.fromisoformat(f"2026-{moment}").timestamp()


@pytest.mark.parametrize("text", ["25:00", "13pm", "0001-01-01", "2026-13-01", "soon"])
def test_a_time_that_is_none_is_refused(text):
    with pytest.raises(BadInput, match="--until"):
        parse_until(text, datetime(2026, 3, 4, 12))


def test_types_and_labels_match_in_any_case(run):
    run("patrol", "mute")
    assert "patrol.muted  muted by you" in run("events", "--type", "Patrol.Muted")
    assert "agent:deacon" in run("labels", "Patrol:Muted")


def test_a_lifecycle_request_from_nobody_is_refused_and_not_dropped(run):
    assert "--from" in run("mail", "send", "deacon", "-s", "LIFECYCLE: done", "-m", "shutdown", code=2)


def test_boots_briefing_is_for_people(run):
    lines = [" ".join(line.split()) for line in run("dog", "prime", "boot").splitlines()]
    assert {"heartbeat age none", "very stale 15m"} <= set(lines)


def test_adopt_does_not_guess_between_two_programs(tmux):
    tmux("new-session", "-d", "-s", "work", "cat", "-u", ";", "split-window", "sleep", "600")
    wait_for(lambda: sorted(tmux("list-panes", "-F", "#{pane_current_command}").split()) == ["cat", "sleep"])
    town = configure("")
    with pytest.raises(BadInput, match=r"runs cat and sleep; .* --program"):
        find(town, "work", "test", None)
    with pytest.raises(BadInput, match='Did you mean "work"'):
        find(town, "wrok", "test", None)
    assert find(town, "work", "test", "cat").command == ("cat", "-u")


def test_up_names_an_agent_that_cannot_start_and_why_says_what_to_do(run, tmux):
    configure('[agents.api]\ncommand = ["no-such-program"]\n')
    assert "api is not running: the command no-such-program is not on the PATH" in run("up")
    assert "Next: Mend what keeps it from starting; townwatch keeps trying." in run("why", "api")
    run("down")
    assert "Next: Nothing is watching it, until `townwatch up`." in run("why", "api")


def test_a_half_edited_file_does_not_cut_one_off_from_the_agents(run, tmux):
    with daemon(configure(API)):
        wait_for(lambda: tmux.sessions() and "ready" in tmux.screen("api"))
        configure(API + "[notify\n")
        assert run("peek", "api") == "ready\n"
        assert "sent to api" in run("mail", "send", "api", "-s", "hello")
        assert "has been asked for" in run("handoff", "--identity", "api")


def test_a_closed_pipe_is_no_error_to_print():
    configure(API)
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*TOWNWATCH, "run", "--once", "--dry-run"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert done.stderr == b""
