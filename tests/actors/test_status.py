"""What `status` and `why` say of each agent, and where the agents' own words may go."""

import json
import sqlite3

import pytest

from tests.actors.support import alerts, restart_daemon
from townwatch.messages.control import GetStatus
from townwatch.messages.custody import Stop
from townwatch.messages.dance import Warrant
from townwatch.store.dogs import WARRANTS, DogFiles
from townwatch.store.files import MemoryFiles
from townwatch.store.heartbeats import write_beat
from townwatch.testing import open_town

JOB = '[agents.job]\ncommand = ["job"]\n'


async def status(town, name):
    await town.advance(1)
    return next(agent for agent in (await town.ask(GetStatus())).agents if agent.name == name)


async def test_finished_and_blocked_read_differently(autojump_clock):
    async with open_town("finished", "blocked") as town:
        await town.advance(20)
        await town.nudge("finished", "Fix the parser")
        write_beat(town.files, "blocked", town.machine.wall(), state="stuck", context="need a login")
        await town.advance("5m")
        finished, blocked = [await status(town, name) for name in ("finished", "blocked")]
        assert finished.why == "its last turn ended in a reply" and finished.said and not finished.needs
        assert (blocked.why, blocked.said) == ("it says that it is stuck", "need a login") and blocked.needs


async def test_an_agents_words_are_masked_and_reach_neither_the_store_nor_the_trace(autojump_clock):
    key = "sk-ant-api03-" + "Zq7x" * 12
    async with open_town(config=JOB) as town:
        await town.advance(20)
        town.agent("job")._print(f"● marmalade is ready, with {key}")
        town.agent("job")._become("idle")
        said = (await status(town, "job")).said
        assert "marmalade is ready" in said and "Zq7x" not in said
        await town.advance("1m")
        stored = "".join(sqlite3.Connection.iterdump(town.tree.store.db))
        assert "marmalade" not in stored and b"marmalade".hex() not in stored.lower()
        assert b"marmalade" not in b"".join(town.tracer.lines())


async def test_an_approval_needs_a_person_and_shows_what_it_asks(autojump_clock):
    async with open_town("api") as town:
        await town.advance(20)
        town.agent("api").ask()
        waiting = await status(town, "api")
        assert waiting.needs == "approve or refuse what it asks: `townwatch attach api`"
        assert waiting.said.endswith("?") and "Yes" not in waiting.said
        town.agent("api").crash()
        assert (successor := await status(town, "api")).said != waiting.said and not successor.needs
        assert (await town.ask(GetStatus())).unread == 1


async def test_a_warrant_shows_while_it_is_queued_and_while_it_is_danced(autojump_clock):
    async with open_town("api", "web", config="[dogs]\npool = 1") as town:
        await town.advance(20)
        for name in "api", "web":
            town.agent(name).freeze()
            await town.file_warrant(name, "no commit")
        api, web = await status(town, "api"), await status(town, "web")
        assert (api.warrant, api.why) == ("no commit", "health check 1 of 3, under a warrant: no commit")
        assert web.why == "in the queue, under a warrant: no commit"
        await town.advance("30m")
        assert [(await status(town, name)).warrant for name in ("api", "web")] == [None, None]


def test_null_in_a_warrant_is_a_missing_key():
    warrant = dict.fromkeys(("reason", "id", "requester", "filed_at")) | {"target": "api"}
    (files := MemoryFiles(lambda: 0)).write(path := f"{WARRANTS}/warrant-1.json", json.dumps(warrant).encode())
    assert DogFiles(files).warrants() == ({path: Warrant("api", "1", "none given")}, [])


async def test_a_heartbeat_of_an_unknown_state_is_not_work(autojump_clock):
    async with open_town(config=JOB) as town:
        await town.advance(20)
        write_beat(town.files, "job", town.machine.wall(), state="blocked")
        assert (await status(town, "job")).state == "idle"


@pytest.mark.parametrize("excerpts", [True, False])
async def test_a_quarantines_alert_has_the_last_output_unless_excerpts_are_off(autojump_clock, excerpts):
    async with open_town(config=f"{JOB}[restart]\nmax = 0\n[notify]\nexcerpts = {json.dumps(excerpts)}") as town:
        town.agent("job")._print("Error: no config.yml")
        town.agent("job").crash()
        await town.advance(5)
        [alert] = alerts(town, "quarantined")
        assert ("no config.yml" in alert) == excerpts


async def test_only_an_agent_that_was_running_is_parked_and_a_persons_stop_or_start_ends_that(autojump_clock):
    async with open_town("api", "web", "docs", "off", config=JOB) as town:
        town.agent("job").crash(0)
        await town.stop("off")
        await town.advance(20)
        town.referee.stopping.update(town.config.agents)
        for name in [*town.config.agents] * 2:
            await town.ask(Stop(name, park=True))
        await town.stop("web")
        await town.start("docs")
        await town.stop("docs")
        await restart_daemon(town)
        assert [name for name in town.config.agents if town.status(name).parked] == ["api"]
        assert town.status("job").state == "done"


async def test_parking_leaves_a_dead_agent_dead(autojump_clock):
    async with open_town(config='[agents.api]\ncommand = ["claude"]\nrestart = "never"') as town:
        town.agent("api").crash()
        await town.advance(20)
        assert await town.ask(Stop("api", park=True)) == "api is already dead"
        assert town.status("api").state == "dead"
