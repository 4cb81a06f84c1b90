"""The daemon's own messages are typed when that is safe, dropped when it is pointless, and else told of."""

from functools import partial

import pytest
from msgspec.structs import replace

from tests.actors.support import alerts, copy_mode, press, read_again, restart_daemon, stop_reading
from townwatch.actors.shared.views import Settings
from townwatch.actors.tree import Tree
from townwatch.messages.speech import Deliver, Interrupt, Letter
from townwatch.testing import open_town


def post(town, topic="continue", **keys):
    (agent := town.agent("api")).owed = True
    town.tree.letters.post(Letter("api", topic, "Go on", agent.process, ("idle",), town.tree.clock.now(), **keys))


@pytest.mark.parametrize(
    ("prepare", "patient", "received"),
    [
        (lambda agent: agent.work(), False, []),
        (lambda agent: agent.work(), True, ["Go on"]),
        (lambda agent: agent.show_wizard(), False, ["Go on"]),
    ],
)
async def test_a_letter_is_dropped_once_the_agent_is_seen_to_have_moved_on(autojump_clock, prepare, patient, received):
    async with open_town("api") as town:
        prepare(agent := town.agent("api"))
        post(town, patient=patient)
        await town.advance(5)
        assert agent.keys == []
        agent.finish()
        agent.owed = True
        await town.advance(5)
        assert agent.received == received


async def test_a_letter_does_not_reach_a_successor(autojump_clock):
    async with open_town("api") as town:
        town.agent("api").draft("wait")
        post(town)
        town.agent("api").crash()
        await town.advance(30)
        assert (town.agent("api").keys, town.alerts, len(town.tree.store.letters)) == ([], [], 0)


async def test_a_mute_does_not_hold_a_letter_that_finishes_what_we_began(autojump_clock):
    async with open_town("api") as town:
        await town.mute()
        post(town, owed=True)
        await town.advance(5)
        assert town.agent("api").received == ["Go on"]


@pytest.mark.parametrize(("topic", "received", "told"), [("prompt", ["Go on"], 0), ("continue", [], 1)])
async def test_only_a_prompt_never_expires(autojump_clock, topic, received, told):
    async with open_town("api", config="courier.expire = 5") as town:
        copy_mode(town)
        post(town, topic)
        await town.advance(10)
        copy_mode(town, False)
        await town.advance(5)
        assert (town.agent("api").received, len(alerts(town, "did not get"))) == (received, told)


async def test_a_letter_that_a_hook_rejects_is_told_of_and_not_typed_again(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).rejects = True
        post(town)
        await town.advance("1m")
        assert (agent.keys.count("Go on"), len(alerts(town, "did not get"))) == (1, 1)


async def test_a_letter_that_is_never_read_is_tried_three_times_a_step_apart_and_then_told_of(autojump_clock):
    async with open_town(config='[agents.api]\ncommand = ["job"]\n[patrol]\nstep = 20') as town:
        stop_reading(agent := town.agent("api"))
        post(town)
        await town.advance(15)
        assert agent.keys.count("Go on") == 1
        await town.advance("2m")
        assert (agent.keys.count("Go on"), len(alerts(town, "did not take it"))) == (3, 1)


async def test_a_letter_waits_for_a_frozen_agent_and_arrives_once(autojump_clock):
    async with open_town("api") as town:
        stop_reading(agent := town.agent("api"))
        post(town)
        await town.advance(30)
        read_again(agent)
        await town.advance(30)
        assert (agent.received, town.alerts) == (["Go on"], [])


async def test_an_agent_that_takes_up_a_queued_message_after_escape_is_not_asked_to_go_on(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).hang(escapable=True)
        await town.nudge("api", "hello")
        await press(town, Interrupt)
        agent.finish()
        await town.advance(10)
        assert agent.received == ["hello"]


async def test_an_agent_that_has_gone_on_by_itself_after_escape_is_not_asked_to(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).work(90)
        post(town, "escape", patient=True)
        await town.advance("2m")
        assert agent.keys == []


@pytest.mark.parametrize(
    ("trouble", "action"),
    [
        (lambda agent: agent.hang(), "interrupt"),
        (lambda agent: agent.fail("api-error", 1), "type"),
        (lambda agent: agent.hit_limit(3600, menu=True), "choose to wait"),
    ],
)
async def test_a_dry_run_types_and_kills_nothing(autojump_clock, monkeypatch, trouble, action):
    quick = "patrol = { startup_grace = 0, stalled_after = 20, step = 10 }\ndogs.timeouts = [5, 5, 5]"
    async with open_town("api", config=quick) as town:
        monkeypatch.setattr("townwatch.sim.town.Tree", partial(Tree, dry_run=True))
        await restart_daemon(town)
        town.referee.hinder(3600)
        trouble(agent := town.agent("api"))
        await town.advance(90)
        assert (agent.keys, agent.exit) == ([], None)
        assert action in [event.payload["action"] for event in town.events("dry_run.would")]


async def test_a_letter_reaches_no_other_agent(autojump_clock):
    async with open_town("api", "web") as town:
        town.agent("api").draft("wait")
        post(town)
        town.tree.to_courier.tell(Deliver("web"))
        await town.advance(5)
        assert town.agent("web").keys == []


async def test_a_letter_is_not_typed_if_its_mail_has_been_read(autojump_clock):
    async with open_town("api") as town:
        town.tree.store.send_mail("human", "api", "A note", "")
        town.tree.store.mark_read(id := town.tree.store.inbox("api")[0].id)
        post(town, mail=id)
        await town.advance(5)
        assert town.agent("api").keys == []


async def test_a_letter_that_fails_after_one_that_arrived_is_news_again(autojump_clock):
    async with open_town("api") as town:
        for rejects in (True, False, True):
            (agent := town.agent("api")).finish()
            agent.rejects = rejects
            post(town)
            await town.advance("6m" if rejects else 5)
        assert len(alerts(town, "did not get")) == 2


async def test_an_agent_that_forgets_an_interrupted_request_is_reminded_of_it(autojump_clock, monkeypatch):
    profile = Settings.profile
    monkeypatch.setattr(Settings, "profile", lambda *args: replace(profile(*args), forgets_interrupted=True))
    async with open_town("api") as town:
        await town.nudge("api", "Mend the lexer")
        (agent := town.agent("api")).work()
        agent.hang(escapable=True)
        await town.nudge("api", "townwatch: no progress has shown")
        await press(town, Interrupt)
        agent.finish()
        agent.owed = True
        await town.advance(5)
        assert agent.received[-1].endswith("The request was: Mend the lexer")
