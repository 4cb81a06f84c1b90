"""Trouble in one place stays there, and nothing that must arrive is lost."""

import pytest
import trio

from tests.actors.support import alerts, restart_daemon
from townwatch.actors.deacon import Deacon
from townwatch.hosts.protocol import HostError
from townwatch.messages.dance import FileWarrant
from townwatch.messages.speech import Post, Raise
from townwatch.messages.town import Lifecycle
from townwatch.policy import health
from townwatch.runtime.supervisor import GaveUp
from townwatch.testing import open_town


def fail_for(town, monkeypatch, where):
    """Make one step of the work on `bad` raise."""
    bad = town.agent("bad")
    owner, name, is_bad = {
        "looking": (town.machine, "program", lambda process: process == bad.process),
        "judging": (health, "_state", lambda review: review.name == "bad"),
        "keeping": (town.machine, "family", lambda process, run: process == bad.process),
    }[where]
    real = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: 1 / 0 if is_bad(*args) else real(*args))
    bad.crash() if where == "keeping" else bad.work(3600)


@pytest.mark.parametrize("where", ["looking", "judging", "keeping"])
async def test_a_fault_about_one_agent_stops_with_that_agent(autojump_clock, monkeypatch, where):
    async with open_town("bad", "good") as town:
        fail_for(town, monkeypatch, where)
        await town.advance("30m")
        town.agent("good").crash()
        await town.advance(5)
        assert (town.status("good").state, town.status("good").restarts) == ("idle", 1)
        assert town.status("bad").state == "unknown"
        assert len(alerts(town, "bad is not being watched")) == 1

        monkeypatch.undo()
        await town.advance("2m")
        assert town.status("bad").state in ("idle", "working")
        town.crashes.clear()


async def test_an_actor_that_keeps_crashing_reaches_the_supervisors_limit(autojump_clock, monkeypatch):
    with pytest.RaisesGroup(GaveUp, flatten_subgroups=True):
        async with open_town("api") as town:
            monkeypatch.setattr(Deacon, "_patrol", lambda *_: 1 / 0)
            await town.advance("10m")
            assert len(alerts(town, "keep crashing")) == 1
            await town.advance("1h")


async def test_the_same_trouble_twice_is_told_twice(autojump_clock):
    async with open_town("api") as town:
        for _ in range(2):
            town.machine.missing.add("claude")
            town.agent("api").crash()
            await town.advance("5m")
            town.machine.missing.clear()
            await town.advance("11m")
        assert len(alerts(town, "api cannot start")) == 2


async def test_trouble_that_comes_and_goes_is_told_ever_more_slowly(autojump_clock):
    async with open_town("api") as town:
        for _ in range(60):
            town.machine.tmux.trouble = "errors"
            await town.advance(40)
            town.machine.tmux.trouble = ""
            await town.advance(20)
        assert 3 <= len(alerts(town, "degraded")) <= 7


async def test_a_launch_that_tmux_keeps_refusing_is_told_of_and_tried_ever_more_slowly(autojump_clock):
    async with open_town("api") as town:
        tries, launch = [], town.machine.tmux.launch

        async def refuse(spawn, replacing=None):
            tries.append(spawn)
            raise HostError("tmux did not start api: respawn pane failed")

        town.machine.tmux.launch = refuse
        town.agent("api").crash()
        await town.advance("2h")
        assert len(tries) < 25 and len(alerts(town, "api cannot start")) == 1
        town.machine.tmux.launch = launch
        await town.advance("11m")
        assert town.status("api").state == "idle"


@pytest.mark.parametrize("fault", ["crash", "daemon killed"])
@pytest.mark.parametrize(("message", "actor"), [(FileWarrant, "kennel"), (Post, "courier"), (Raise, "notifier")])
async def test_a_message_is_sent_again_until_it_is_handled(autojump_clock, message, actor, fault):
    async with open_town("api") as town:
        deliver, struck = town.tree.post.before_delivery, trio.Event()

        async def strike_once(name, each):
            if isinstance(each, message) and not struck.is_set():
                struck.set()
                town.sabotage(actor) if fault == "crash" else town.kill_daemon()
                await trio.lowlevel.checkpoint()
            await deliver(name, each)

        town.tree.post.before_delivery = strike_once
        (agent := town.agent("api")).hang()
        await struck.wait()
        if fault == "daemon killed":
            await restart_daemon(town)
        await town.advance("1h")
        assert agent.exit and len(alerts(town, "api was killed")) == 1
        assert sum(text.startswith("townwatch: no progress") for text in agent.received) == 1
        assert not town.tree.store.pending


async def test_an_agents_own_requests_have_a_budget(autojump_clock):
    async with open_town(config='[agents.api]\ncommand = ["claude"]\nprompt = "go"') as town:

        def ask(program):
            town.referee.condemned.add(program.pid), town.referee.invited.add("api")
            town.tree.store.send_mail("api", "deacon", "LIFECYCLE: api", "cycle")
            town.tree.to_daemon.tell(Lifecycle())

        town.machine.on_start["api"] = lambda program: town.machine.later(10, lambda: ask(program))
        ask(town.agent("api"))
        await town.advance("2h")
        assert len(town.machine.spawns) == 13 and len(alerts(town, "has asked for 12 restarts")) == 1
        assert town.status("api").state == "idle"


async def test_restarts_go_first_in_first_out_also_across_a_restart_of_the_daemon(autojump_clock):
    names = ["e", "b", "d", "a", "c"]
    async with open_town(*sorted(names)) as town:
        for name in names:
            town.agent(name).crash()
            await town.advance(1)
        await restart_daemon(town)
        await town.advance("6m")
        assert [spawn.agent for spawn in town.machine.spawns[5:]] == names
