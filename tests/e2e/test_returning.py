"""An agent that a person started, and that crashes, comes back where it was."""

import psutil
import pytest

from tests.e2e.theirs import FAREWELL, PROMPT, SHELLS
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
