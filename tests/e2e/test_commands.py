"""Adding, adopting, removing and looking at agents, from the command line and from Python."""

import contextlib
import json
import os
import termios

import anyio
import pytest

import townwatch
from tests.e2e.town import APPROVAL, lives
from tests.support import Tmux, wait_for
from townwatch.messages.errors import BadInput, NotNow, TownError


@contextlib.contextmanager
def terminal(town, *arguments):
    """Run a command in a pty. Yields it, its keyboard, and a function that gives all that it has drawn."""
    (ours, its), drawn = os.openpty(), bytearray()
    os.set_blocking(ours, False)
    termios.tcsetwinsize(its, (49, 160))

    def screen():
        with contextlib.suppress(OSError):
            while chunk := os.read(ours, 1 << 16):
                drawn.extend(chunk)
        return drawn.decode(errors="replace")

    with open(ours, "wb", buffering=0) as keyboard:
        command = town.spawn(*arguments, env={"TERM": "xterm"}, stdin=its, stdout=its, stderr=its)
        os.close(its)
        yield command, keyboard, screen
    command.kill()
    command.wait()


def test_a_running_daemon_follows_add_and_remove_and_comments_are_kept(town):
    file = town.path / "townwatch.toml"
    file.write_text(before := "# my town\n" + file.read_text())
    api, web = town.fake("api"), town.fake("web")
    town.start()
    town("add", "api", "--", *api.argv, "--town", "x", cwd=api.directory)
    town("add", "web", "--cwd", str(web.directory), "--", web.shell)
    for agent in (api, web):
        town.until(agent.name, "idle", pid=agent.up())
        assert agent.starts[0]["cwd"] == str(agent.directory)
    assert api.starts[0]["argv"] == ["--town", "x"]
    assert "already" in town("add", "api", "--", "cat", code=2)
    assert "tmux cannot keep" in town("add", "v1.2", "--", "cat", code=2)

    town("remove", "web", "--stop")
    town("remove", "api")
    assert town.status() == {} and file.read_text().startswith("# my town\n") and before.split()[-1] in file.read_text()
    assert api.undisturbed and not lives(web.up())

    town("add", "api", "--", *api.argv)
    town("add", "web", "--", *web.argv)
    town.until("api", "idle", pid=api.up())
    town.until("web", "idle", pid=web.up(2))
    assert api.undisturbed


def test_an_adopted_agent_is_watched_and_restarted_only_on_request(town):
    theirs, kept, revived = Tmux("theirs"), town.fake("kept", "claude"), town.fake("revived")
    theirs("new-session", "-d", "-s", "kept", "sh")
    wait_for(lambda: theirs.screen("=kept:"))
    theirs("send-keys", "-t", "=kept:", kept.shell, "Enter")
    theirs("new-session", "-d", "-s", "revived", *revived.argv)
    theirs("new-session", "-d", "-s", "only-a-shell", "sh")
    kept.up()
    revived.up()
    town.start()
    assert "kept" in town("adopt", "kep", "--socket", "theirs", code=2)
    assert "only a shell" in town("adopt", "only-a-shell", "--socket", "theirs", code=2)
    town("adopt", "kept", "--socket", "theirs", "--kind", "claude")
    town("adopt", "revived", "--socket", "theirs", "--restart", "on-failure")
    town.until("kept", "idle", pid=kept.up())
    town.until("revived", "idle", pid=revived.up())
    town("nudge", "kept", "hello")
    assert kept.messages == ["hello"] and "1" not in theirs("list-clients", "-F", "#{client_control_mode}")

    kept.crash()
    revived.crash()
    town.until("revived", "idle", pid=revived.up(2))
    town.until("kept", "dead")
    town("nudge", "kept", "echo typed into a shell", code=3)
    town("down", "--agents")
    assert len(kept.starts) == 1 and lives(revived.up(2))
    assert theirs.sessions() == ["kept", "only-a-shell", "revived"]


def test_attach_reaches_the_agent_and_its_alerts_are_held_while_a_person_is_there(town):
    api, unattended = town.agent("api", "claude", say="ready-for-you"), town.agent("unattended", "claude")
    town.start()
    town.until("api", "idle")
    assert "needs a terminal" in town("attach", "api", code=1)
    town.tmux("rename-session", "-t", "=api", "renamed")
    with terminal(town, "attach", "api") as (attach, keyboard, screen):
        wait_for(lambda: "ready-for-you" in screen())
        keyboard.write(b"hello\r")
        wait_for(lambda: screen() and api.messages == ["hello"])
        api.do(**APPROVAL)
        town.until("api", "approval")
        unattended.do(**APPROVAL)
        town.alert("approval", "unattended")
        assert not town.alerts("api")
        keyboard.write(b"\x02d")
        wait_for(lambda: screen() and attach.poll() == 0)
    town.alert("approval", "api")


def test_status_and_events_can_be_followed_live(town):
    api = town.agent("api", "claude")
    town.start()
    with terminal(town, "status", "--watch") as (_, _, screen), town.spawn("events", "--follow", "--json") as events:
        wait_for(lambda: "idle" in screen())
        api.do(busy=True)
        wait_for(lambda: "● working" in screen())
        event = next(each for each in map(json.loads, events.stdout) if each["payload"].get("state") == "working")
        events.kill()
    assert event.keys() == {"id", "event_type", "actor", "target", "payload", "created_at"}
    assert event["target"] == "agent:api" and event["created_at"].endswith("Z")


@pytest.mark.parametrize("backend", ["asyncio", "trio"])
def test_the_client_works_under_either_event_loop(town, backend):
    api, client = town.agent("api", "claude"), townwatch.Client(town.path)

    def call(method, *arguments):
        return anyio.run(method, *arguments, backend=backend)

    with pytest.raises(TownError, match="townwatch up"):
        call(client.status)
    town.start()
    town.until("api", "idle")
    assert [(agent.name, agent.pid) for agent in call(client.status).agents] == [("api", api.up())]
    call(client.nudge, "api", "hello")
    assert api.messages == ["hello"]
    api.do(**APPROVAL)
    town.until("api", "approval")
    with pytest.raises(NotNow, match="approval"):
        call(client.nudge, "api", "yes")
    with pytest.raises(BadInput, match="nobody"):
        call(client.stop, "nobody")
    assert call(client.file_warrant, "api", "silent") == town.event("dance.pardoned")["warrant"]
    call(client.restart, "api")
    second = api.up(2)
    call(client.stop, "api")
    assert not lives(second)
    call(client.start, "api")
    assert lives(api.up(3))


def test_renaming_an_agent_starts_no_second_copy_in_its_session(town):
    api = town.agent("api")
    town.start()
    town.until("api", "idle", pid=api.up())
    town.reload(agents={"backend": town.config["agents"].pop("api") | {"session": "api"}})
    town.patrols()
    assert api.undisturbed and list(town.status()) == ["backend"]
