"""Escape and the keys of a limit menu, which carry no text that could prove where they go."""

import pytest

from tests.actors.support import at_key, ignore, press, restart_daemon, stop_reading
from townwatch.messages.speech import ChooseWait, Interrupt
from townwatch.testing import open_town


async def test_a_second_escape_is_not_piled_on_one_that_is_unread(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).freeze()
        assert [(await press(town, Interrupt)).outcome for _ in range(2)] == ["ignored", "ignored"]
        assert agent.keys == ["<Escape>"]


@pytest.mark.parametrize("change", [lambda agent: agent.draft(" and mine"), lambda agent: agent.ask()])
async def test_no_enter_follows_an_escape_if_the_box_is_no_longer_as_it_was_put_back(autojump_clock, change):
    async with open_town("api") as town:
        (agent := town.agent("api")).hang(escapable=True)
        at_key(agent, ("Escape",), lambda: change(agent))
        await press(town, Interrupt)
        await town.advance(30)
        assert agent.keys == ["<Escape>"]


async def test_a_persons_prompt_that_escape_put_back_is_never_erased(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).hang(escapable=True)
        ignore(agent, "Enter")
        await press(town, Interrupt)
        await town.advance("3m")
        assert (agent.box, agent.keys) == ("Now add a test for it", ["<Escape>", *["<Enter>"] * 6])


async def test_an_agent_is_asked_to_go_on_although_the_daemon_died_right_after_its_escape(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).work()
        agent.hang(escapable=True)
        at_key(agent, ("Escape",), town.kill_daemon)
        town.tree.to_courier.tell(Interrupt("api", agent.process))
        await town.advance(1)
        await restart_daemon(town)
        await town.advance(5)
        assert len(agent.received) == 1 and "Please continue" in agent.received[0]


@pytest.mark.parametrize(
    "change", [lambda agent: agent.ask(), lambda agent: agent.finish(), lambda agent: agent._become("limited")]
)
async def test_no_key_follows_once_a_limit_menu_has_gone(autojump_clock, change):
    async with open_town("api") as town:
        (agent := town.agent("api")).hit_limit(3600, menu=True)
        at_key(agent, ("Down",), lambda: change(agent))
        assert (await press(town, ChooseWait)).outcome == "unconfirmed"
        assert agent.keys == ["<Down>"]


@pytest.mark.parametrize(("key", "keys"), [("Down", ["<Down>"]), ("Enter", ["<Down>", "<Enter>"])])
async def test_a_limit_menu_that_ignores_a_key_gets_no_more(autojump_clock, key, keys):
    async with open_town("api", config="courier.confirm = 1") as town:
        (agent := town.agent("api")).hit_limit(3600, menu=True)
        ignore(agent, key)
        assert (await press(town, ChooseWait)).outcome == "unconfirmed"
        assert agent.keys == keys


async def test_a_limit_menu_gets_no_key_behind_one_that_is_unread(autojump_clock):
    async with open_town("api", config="courier.confirm = 1") as town:
        (agent := town.agent("api")).hit_limit(3600, menu=True)
        stop_reading(agent)
        await press(town, ChooseWait), await press(town, ChooseWait)
        assert agent.keys == ["<Down>"]


@pytest.mark.parametrize("change", [lambda agent: agent.draft("mine"), lambda agent: agent.finish()])
async def test_a_lost_escape_is_not_pressed_again_once_it_is_unsafe_or_needless(autojump_clock, change):
    async with open_town("api") as town:
        (agent := town.agent("api")).hang()
        at_key(agent, ("Escape",), lambda: change(agent), lost=True)
        await press(town, Interrupt)
        assert agent.keys == ["<Escape>"]


async def test_the_entry_that_waits_is_reported_as_chosen(autojump_clock):
    async with open_town("api") as town:
        town.agent("api").hit_limit(3600, menu=True)
        assert (await press(town, ChooseWait)).outcome == "submitted"
