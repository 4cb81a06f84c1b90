"""Finding agents in a person's own tmux, and letting go of them."""

import re
import shlex

from tests.e2e.theirs import FAREWELL
from tests.e2e.town import lives
from tests.support import Tmux, wait_for


def test_two_commands_watch_every_agent_and_those_that_come_later(town, theirs):
    api = theirs.start("one", first := theirs.shell("api"))
    twin = theirs.start("two", theirs.shell("api"))
    odd, _ = theirs.direct("three", ".my app (v1.2)", ["new-window"])
    idle = theirs.shell("web", ["new-window"])
    theirs.tmux("new-session", "-d", "-s", "grouped", "-t", "work")
    before = theirs.layout(), theirs.options()
    assert "adopted 3 agents" in town("adopt", "--all")
    assert "watching 3 agents" in town("up")
    theirs.lists(api=api, api_2=twin, my_app_v1_2=odd)
    town.until("api", "idle", pane=first, adopted=True)

    later = theirs.start("four", idle)
    theirs.lists(api=api, api_2=twin, my_app_v1_2=odd, web=later)
    assert (theirs.layout(), theirs.options()) == before and not theirs.tmux("show-options", "-p", "-t", first)
    assert all(each.undisturbed for each in (api, twin, odd, later)) and not town.alerts()
    assert not (town.path / "daemon/adopted").exists()


def test_an_agent_keeps_its_name_through_moves_and_a_restart_of_the_daemon(town, theirs):
    api, twin = theirs.start("one", first := theirs.shell()), theirs.start("two", second := theirs.shell())
    town("adopt", "--all")
    town.start()
    theirs.tmux("rename-session", "-t", "work", "play", ";", "new-session", "-d", "-s", "other", "sh")
    theirs.tmux("join-pane", "-s", second, "-t", "other:")
    twin.do(say="Drawn anew at this size.")
    town.until("api-2", "idle", session="other")
    town.patrols()
    theirs.tmux("rename-session", "-t", "other", "another")  # with no new process, which would bring a new listing
    twin.do(say="Still here.")
    town.until("api-2", "idle", session="another")
    town("nudge", "api-2", "hello")
    assert (api.messages, twin.messages) == ([], ["hello"])
    theirs.tmux("kill-pane", "-t", first)
    theirs.lists(api_2=twin)
    town.kill()
    town.start()
    town.patrols()
    theirs.lists(api_2=twin)
    assert not town.alerts()


def test_one_that_is_quit_leaves_quietly_and_one_that_crashes_is_reported(town, theirs):
    api, (web, _) = theirs.start("one", pane := theirs.shell()), theirs.direct("two", "web")
    town("adopt", "--all")
    town.start()
    town.until("api", "idle")
    town.until("web", "idle")
    api.do(say=FAREWELL, exit=0)
    web.do(exit=0)
    theirs.lists()
    assert not town.alerts()

    theirs.tmux("send-keys", "-t", pane, "mkdir ../docs; cd ../docs", "Enter")
    theirs.lists(docs=(docs := theirs.start("three", pane)))
    docs.crash()
    town.alert("docs is dead")
    town.until("docs", "dead")
    theirs.again(docs, pane, "--model", "opus")
    theirs.lists(docs=docs)
    assert {each["name"] for each in town.json("report")["agents"] if each["left"]} >= {"api", "web"}


def test_a_pane_id_that_a_new_server_reuses_is_another_pane(town, theirs):
    api = theirs.start("one", pane := theirs.shell("api"))
    town("adopt", "--all", "--restart", "on-failure")
    server = theirs.tmux.pid
    theirs.tmux("kill-server")
    wait_for(lambda: not lives(server) and not lives(api.up()))
    assert theirs.shell("web") == pane
    web = theirs.start("two", pane)
    town.start()
    town.until("web", "idle", pid=web.up())
    assert not any(pid for name, pid in theirs.listed().items() if name != "web") and len(api.starts) == 1


def test_nothing_is_watched_twice(town, theirs):
    named, found = theirs.start("one", first := theirs.shell()), theirs.start("two", second := theirs.shell("web"))
    ours = town.fake("ours", "claude")
    town.watch(ours, command=[str(theirs.program)], env={"FAKE": str(ours.directory)})
    tool = town.fake("tool")
    named.do(run=f"FAKE={tool.directory} {theirs.program} -p hello </dev/null >/dev/null &")
    theirs.start("teammate", theirs.shell("team", ["new-window"]), CLAUDECODE="1")
    theirs.start("server", theirs.shell("tools", ["new-window"]), "mcp", "serve")
    town("adopt", first, "--name", "named")
    town("adopt", "--all")
    town("adopt", "--all", "--socket", "town")
    town("adopt", "--all", "--socket", theirs.tmux("display-message", "-p", "#{socket_path}"))
    town.start()
    theirs.lists(named=named, web=found, ours=ours)
    assert "already watched as 'named'" in town("adopt", first, code=2)
    town("adopt", second, "--name", "renamed")
    theirs.lists(named=named, renamed=found, ours=ours)


def test_remove_lasts_and_says_how_to_reach_the_agent(town, theirs):
    api, web = theirs.start("one", pane := theirs.shell()), theirs.start("two", named := theirs.shell("web"))
    town("adopt", named)
    town("adopt", "--all")
    town("remove", "web")
    town.start()
    theirs.lists(api=api)
    assert f"tmux -L default attach -t {pane}" in town("remove", "api")
    town.kill()
    town.start()
    assert "adopted 0 agents" in town("adopt", "--all")
    assert api.undisturbed and web.undisturbed
    assert "no agent 'api'" in town("remove", "api", code=2)
    api.crash()
    theirs.again(api, pane)
    theirs.lists(api=api)


def test_an_agent_that_was_deleted_from_the_file_can_still_be_reached(town):
    town.agent("api", say="still-here")
    town.start()
    town.until("api", "idle")
    town.config["agents"].clear()
    town.reload()
    [warning] = [each for each in town.live()["warnings"] if "runs unwatched" in each]
    _, _, socket, _, _, target = shlex.split(re.search("`(tmux .*?)`", warning)[1])
    assert "still-here" in Tmux(socket).screen(target)
    assert "attach -t" in town("remove", "api")
    assert not any("unwatched" in each for each in town.live()["warnings"])


def test_adopt_takes_any_target_and_does_not_guess_between_agents(town, theirs):
    api, web = theirs.start("one", first := theirs.shell()), theirs.start("two", second := theirs.shell("web"))
    docs, _ = theirs.direct("three", "docs", ["new-window"])
    for target in ("work", "work:1"):
        refusal = town("adopt", target, code=2)
        assert f"work:1.0 ({first})" in refusal and f"work:1.1 ({second})" in refusal
    for missing in ("work:7", "work:1.5", "%99", "wor:1", "nothing"):
        assert "There is no tmux" in town("adopt", missing, code=2)
    for target in ("work:1.1", first, "work:2"):
        town("adopt", target)
    theirs.tmux("rename-session", "-t", "work", "play")
    town.start()
    theirs.lists(api=api, web=web, docs=docs)


def test_an_adopted_pane_is_not_looked_for_on_a_new_server(town, theirs):
    api = theirs.start("one", pane := theirs.shell("api"))
    town("adopt", pane)
    server = theirs.tmux.pid
    theirs.tmux("kill-server")
    wait_for(lambda: not lives(server) and not lives(api.up()))
    assert theirs.shell("web") == pane
    theirs.start("two", pane)
    assert town.status()["api"]["pid"] is None


def test_up_in_an_empty_town_says_which_agents_it_can_see(town, theirs):
    theirs.start("one", pane := theirs.shell())
    said = town("up")
    assert f"work:1.0 ({pane}): claude in" in said and "`townwatch adopt --all`" in said


def test_only_a_server_that_we_start_gets_our_options(town):
    (town.path / "my [own].conf").write_text("set -g history-limit 777\nset -g base-index 1\n")
    town.agent("api")
    town.configure(tmux={"config": "my [own].conf"})
    town.start()
    town.until("api", "idle")
    shown = town.tmux("display-message", "-p", "-t", "=api:", "#{mouse} #{escape-time} #{history_limit}")
    assert shown == "1 10 777"
    town.end()

    town.tmux("set", "-g", "mouse", "off", ";", "set", "-g", "history-limit", "5")
    town.start()
    town("nudge", "api", "hello")
    assert town.tmux("display-message", "-p", "#{mouse} #{history-limit}") == "0 777"


def test_a_mistake_in_the_users_tmux_options_stops_no_agent(town):
    (town.path / "tmux.conf").write_text("set -g destroy-unattached on\nset -g no-such-option 1\n")
    api = town.agent("api")
    town.configure(tmux={"config": "tmux.conf"})
    town.start()
    town.until("api", "idle")
    town("nudge", "api", "hello")
    assert api.messages == ["hello"] and town.live()["mode"] == "normal"
