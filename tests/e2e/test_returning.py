"""An agent that a person started, and that crashes, comes back where it was."""

import os
from pathlib import Path

import psutil
import pytest

from tests.e2e.theirs import FAREWELL, PROMPT, SHELLS
from tests.e2e.town import lives
from tests.support import wait_for

SECRET = "marmalade-7 'with' $signs"


def watch(town, *names):
    town("adopt", "--all", "--restart", "on-failure")
    town.start("--trace", str(town.path / "trace.jsonl"))
    for name in names:
        town.until(name, "idle")


@pytest.mark.parametrize("shell", SHELLS)
def test_it_comes_back_under_its_shell_with_its_environment(town, theirs, shell):
    pane = theirs.shell(shell=shell)
    api = theirs.start("one", pane, "--session-id", "abc", "--model", "opus", ODD=SECRET)
    neighbour = theirs.start("two", theirs.shell("web"))
    before = theirs.layout(), theirs.options(), psutil.Process(api.up()).ppid()
    watch(town, "api", "web")
    api.crash()
    town.until("api", "idle", pid=api.up(2), pane=pane, restarts=1)
    first, second = api.starts
    assert second["cwd"] == first["cwd"] and second["argv"][-2:] == ["--model", "opus"]
    assert {key: first["env"][key] for key in first["env"].keys() - {"_", "SHLVL", "OLDPWD"}}.items() <= second[
        "env"
    ].items()
    assert (theirs.layout(), theirs.options(), psutil.Process(api.up()).ppid()) == before and neighbour.undisturbed
    town.alert("api has crashed")
    holders = [path for path in town.path.rglob("*") if path.is_file() and b"marmalade" in path.read_bytes()]
    assert [(path.name, path.stat().st_mode & 0o777) for path in holders] == [("api.env", 0o600)]

    api.do(say=FAREWELL, exit=0)
    theirs.lists(web=neighbour)
    assert theirs.obeys(pane) and not holders[0].exists()


@pytest.mark.parametrize("shell", SHELLS)
def test_it_comes_back_after_an_exit_that_left_the_terminal_raw(town, theirs, shell):
    api = theirs.start("one", pane := theirs.shell(shell=shell))
    watch(town, "api")
    api.do(exit=1)
    town.until("api", "idle", pid=api.up(2), pane=pane, restarts=1)


@pytest.mark.parametrize("keys", [["touch ran"], ["touch ran > "], ["touch ran", "Home"], ["sleep 600", "Enter"]])
def test_a_shell_that_is_in_use_is_not_typed_to(town, theirs, keys):
    api = theirs.start("one", pane := theirs.shell())
    town("adopt", "--all", "--restart", "on-failure")
    api.crash()
    theirs.tmux("send-keys", "-t", pane, "clear", "Enter")
    wait_for(lambda: theirs.tmux.screen(pane) == PROMPT)
    theirs.tmux("send-keys", "-t", pane, *keys)
    wait_for(lambda: theirs.tmux.screen(pane) == f"{PROMPT} {keys[0]}".strip())
    town.start()
    town.alert(f"its pane ({pane})")
    town.patrols()
    assert theirs.tmux.screen(pane) == f"{PROMPT} {keys[0]}".strip() and len(api.starts) == 1
    theirs.tmux("send-keys", "-t", pane, "C-c")
    town.until("api", "idle", pid=api.up(2))


def test_a_line_that_passes_for_a_prompt_is_never_run(town, theirs):
    api = theirs.start("one", pane := theirs.shell())
    town("adopt", "--all", "--restart", "on-failure")
    api.crash()
    theirs.tmux("send-keys", "-t", pane, "PS1='(odd) '; clear", "Enter")
    wait_for(lambda: theirs.tmux.screen(pane) == "(odd)")
    theirs.tmux("send-keys", "-t", pane, "touch ran # ")
    wait_for(lambda: theirs.tmux.screen(pane).endswith("#"))
    town.configure(courier={"confirm": 0.3}, discover={"restart": "on-failure"})
    town.start()
    town.alert("does not show an empty prompt")
    assert not (town.scratch / "code/api/ran").exists()


def crash_under_its_box(town, theirs, shell, *keys):
    """As an agent that outlives its launcher does, draw over the prompt and take the cursor back to the input box."""
    api = theirs.start("one", pane := theirs.shell(shell=shell))
    town("adopt", "--all", "--restart", "on-failure")
    api.crash()
    wait_for(lambda: PROMPT in theirs.tmux.screen(pane))
    for key, shown in keys:
        theirs.tmux("send-keys", "-t", pane, *key)
        wait_for(lambda: shown in theirs.tmux.screen(pane))  # noqa: B023
    tty = Path(theirs.tmux("display-message", "-p", "-t", pane, "#{pane_tty}"))
    with os.fdopen(os.open(tty, os.O_WRONLY | os.O_NOCTTY), "w") as terminal:
        terminal.write(f"\x1b[H\x1b[J❯ Killed\r\n{PROMPT} ────\r\n  ? for shortcuts\x1b[1;3H")
    wait_for(lambda: theirs.tmux.screen(pane).startswith("❯ Killed"))
    town.start()
    return api, pane


@pytest.mark.parametrize("shell", [shell for shell in SHELLS if shell != "dash"])
def test_it_comes_back_when_its_drawing_hides_the_prompt(town, theirs, shell):
    api, pane = crash_under_its_box(town, theirs, shell)
    town.until("api", "idle", pid=api.up(2), pane=pane)
    assert len(town.recorded("agent.redrawn")) == 1


@pytest.mark.parametrize("mode", ["emacs", "vi"])
def test_a_line_that_its_drawing_hides_is_neither_run_nor_changed(town, theirs, mode):
    choose = ([f"set -o {mode}; echo $((6 * 7))-set", "Enter"], "42-set")
    api, pane = crash_under_its_box(town, theirs, "bash", choose, (["touch ran"], "touch ran"))
    town.alert("press Ctrl-C there")
    town.patrols()
    assert len(api.starts) == len(town.recorded("agent.redrawn")) == 1 and not (town.scratch / "code/api/ran").exists()
    theirs.tmux("send-keys", "-t", pane, "Enter")
    wait_for((town.scratch / "code/api/ran").exists)


@pytest.mark.skipif("dash" not in SHELLS, reason="needs dash")
def test_a_shell_that_cannot_redraw_is_left_to_its_person(town, theirs):
    crash_under_its_box(town, theirs, "dash")
    town.alert("press Ctrl-C there")
    assert not town.recorded("agent.redrawn")


@pytest.mark.parametrize("command", ["start", "stop"])
def test_what_outlived_its_launcher_is_ended_only_when_a_person_asks(town, theirs, command):
    api, orphan = theirs.start("one", pane := theirs.shell()), town.fake("orphan")
    api.do(run=f"FAKE={orphan.directory} {theirs.program} </dev/null >/dev/null &")
    orphan.up()
    town("adopt", "--all")
    town.start()
    town.until("api", "idle")
    api.crash()
    town.until("api", "dead")
    later = town.fake("later")
    theirs.tmux("send-keys", "-t", pane, f"clear; (FAKE={later.directory} {theirs.program} </dev/null >&- &)", "Enter")
    assert lives(later.up()) and lives(orphan.up())
    town(command, "api")
    assert lives(later.up()) and not lives(orphan.up())


def test_one_with_no_shell_comes_back_in_its_pane_which_closes_when_it_is_quit(town, theirs):
    theirs.shell()
    alone = theirs.layout()
    api, pane = theirs.direct("one")
    before = theirs.layout(), theirs.options()
    watch(town, "api")
    api.crash()
    town.until("api", "idle", pid=api.up(2), pane=pane)
    assert (theirs.layout(), theirs.options()) == before
    api.do(exit=0)
    theirs.lists()
    wait_for(lambda: theirs.layout() == alone)


def test_a_pane_gets_its_options_back_when_its_agent_is_removed(town, theirs):
    api, pane = theirs.direct("one")
    watch(town, "api")
    assert "remain-on-exit on" in theirs.tmux("show-options", "-p", "-t", pane)
    town("remove", "api")
    assert not theirs.tmux("show-options", "-p", "-t", pane) and api.undisturbed
    assert not list((town.path / "daemon/adopted").iterdir())


def test_to_close_its_pane_is_to_quit_it_and_a_server_that_ends_is_not_started_again(town, theirs):
    theirs.start("one", pane := theirs.shell())
    _, direct = theirs.direct("two", "web")
    docs = theirs.start("three", theirs.shell("docs"))
    watch(town, "api", "web", "docs")
    theirs.tmux("kill-pane", "-t", pane, ";", "kill-pane", "-t", direct)
    theirs.lists(docs=docs)
    assert not town.alerts()
    theirs.tmux("kill-server")
    town.alert("its pane is gone", "docs")
    town.until("docs", "dead")
    assert not theirs.tmux.sessions()


@pytest.mark.parametrize("how", ["quit", "crash"])
def test_with_no_exit_status_its_last_words_tell_a_quit_from_a_crash(town, theirs, how):
    api = theirs.start("one", pane := theirs.shell())
    town("adopt", "--all", "--restart", "on-failure")
    api.crash()
    if how == "quit":
        theirs.tmux("send-keys", "-t", pane, f"clear; echo {FAREWELL}", "Enter")
        wait_for(lambda: theirs.tmux.screen(pane).startswith(FAREWELL))
    town.start()
    wait_for(lambda: not theirs.listed()) if how == "quit" else town.until("api", "idle", pid=api.up(2))
    assert bool(town.recorded("agent.started")) == (how == "crash")


def test_a_person_can_restart_one_that_is_only_watched(town, theirs):
    api = theirs.start("one", pane := theirs.shell())
    town("adopt", "--all")
    town.start()
    town.until("api", "idle")
    town("restart", "api")
    town.until("api", "idle", pid=api.up(2), pane=pane)
    town("stop", "api")
    assert theirs.obeys(pane)
    town("start", "api")
    town.until("api", "idle", pid=api.up(3), pane=pane)
