"""What holds the patrol back from acting, and what it must tell a person instead."""

import pytest

from tests.actors.support import alerts, reasons
from townwatch.sim import drawing
from townwatch.testing import open_town

QUICK = "patrol = { startup_grace = 0, stalled_after = 30, step = 20, waiting_after = 20, nudge_gap = 20 }\n"
API = QUICK + '[agents.api]\ncommand = ["claude"]\n'
CHILD = API + 'parent = "boss"\n'


@pytest.mark.parametrize(
    ("config", "trouble"),
    [
        (API, lambda agent: agent.hit_limit(60, menu=True)),
        (API, lambda agent: agent.hit_limit(60)),
        (API, lambda agent: agent.fail("api-error", 1)),
        (API, lambda agent: agent.fail("logged-out", 1)),
        (API + "compact = true", lambda agent: agent.fail("full", 1)),
        (API + 'sidecar = "poller"', lambda agent: None),
        (CHILD, lambda agent: None),
    ],
    ids=["limit menu", "limit", "API error", "login", "full context", "lost sidecar", "waiting child"],
)
async def test_in_a_mute_no_trouble_gets_a_key_a_letter_or_a_kill(autojump_clock, config, trouble):
    async with open_town("boss", config=config) as town:
        await town.mute()
        trouble(agent := town.agent("api"))
        await town.advance(150)
        assert (agent.keys, agent.exit, len(town.tree.store.letters)) == ([], None, 0)


async def test_a_limit_menu_with_no_entry_that_only_waits_is_told_of_and_gets_no_key(autojump_clock, monkeypatch):
    monkeypatch.setattr(drawing, "LIMIT_MENU", ("Upgrade your plan", "Switch to extra usage"))
    async with open_town("api") as town:
        (agent := town.agent("api")).hit_limit(3600, menu=True)
        await town.advance(30)
        assert (agent.keys, len(alerts(town, "no entry that only waits"))) == ([], 1)


async def test_a_limit_menu_is_left_to_a_person_who_is_in_the_session(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).hit_limit(3600, menu=True)
        town.machine.tmux.slot_of(agent).touched = int(town.machine.wall())
        await town.advance(100)
        assert agent.keys == []
        await town.advance(40)
        assert agent.keys == ["<Down>", "<Enter>"]


async def test_a_limit_menu_that_does_not_respond_is_tried_once(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).hit_limit(3600, menu=True)
        agent.take = agent.keys.append
        await town.advance("1m")
        assert len(agent.keys) == 1


async def test_an_agent_whose_limit_banner_has_gone_is_still_asked_to_continue(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).hit_limit(60)
        agent.diary.quality = "missing"
        await town.advance(20)
        agent._lines.pop()
        agent.draft("")
        await town.advance(120)
        assert len(agent.received) == 1


async def test_an_agent_that_we_would_not_restart_is_not_killed_for_its_sidecar(autojump_clock):
    async with open_town(config=API + 'sidecar = "poller"\nrestart = "never"') as town:
        await town.advance("1m")
        assert (town.agent("api").exit, len(alerts(town, "lost its sidecar"))) == (None, 1)


async def test_a_sidecar_that_is_lost_in_a_long_turn_is_told_of_each_time(autojump_clock):
    async with open_town(config=API + 'sidecar = "poller"') as town:
        town.agent("api").think(3600)
        for _ in range(2):
            town.machine.sidecars.clear()
            await town.advance("1m")
            town.machine.sidecars.add("poller")
            await town.advance("1m")
        assert (town.agent("api").exit, len(alerts(town, "lost its sidecar"))) == (None, 2)


async def test_a_context_that_compacting_does_not_free_is_compacted_once_and_then_told_of(autojump_clock):
    async with open_town(config=API + "compact = true") as town:
        (agent := town.agent("api")).fail("full", 1e6)
        agent._take_queue = lambda: agent._queue.clear()
        await town.advance("2m")
        assert (agent.received, len(alerts(town, "filled its context"))) == (["/compact"], 1)


@pytest.mark.parametrize("prepare", [lambda agent: agent.think(3600), lambda agent: agent.ask()])
async def test_a_child_that_works_or_is_at_a_dialog_is_not_asked_for_its_status(autojump_clock, prepare):
    async with open_town("boss", config=CHILD) as town:
        prepare(town.agent("api"))
        await town.advance("2m")
        assert reasons(town, "agent.poked") == []


@pytest.mark.parametrize(
    ("trouble", "news"), [(lambda agent: agent.ask(), "approval"), (lambda agent: agent.show_wizard(), "cannot read")]
)
async def test_a_second_wait_for_a_person_is_news_again(autojump_clock, trouble, news):
    async with open_town(config=API) as town:
        for _ in range(2):
            trouble(town.agent("api"))
            await town.advance(45)
            town.agent("api").finish()
            await town.advance(15)
        assert len(alerts(town, news)) == 2


async def test_a_dialog_that_follows_another_between_two_patrols_is_news_again(autojump_clock):
    async with open_town(config=API) as town:
        for _ in range(2):
            town.agent("api").work()
            town.agent("api").ask()
            await town.advance(30)
        assert len(alerts(town, "approval")) == 2


async def test_a_turn_that_begins_after_a_long_rest_has_its_whole_allowance(autojump_clock):
    async with open_town(config=API) as town:
        await town.advance("1m")
        town.agent("api").hang()
        await town.advance(25)
        assert not town.events("agent.stalled")


async def test_the_end_of_a_long_silent_tool_is_no_stall(autojump_clock):
    async with open_town(config=API) as town:
        (agent := town.agent("api")).run_tool(3600)
        await town.advance("1m")
        agent.hang()
        await town.advance(25)
        assert not town.events("agent.stalled")


@pytest.mark.parametrize("trouble", [lambda agent: agent.fail("api-error", 1), lambda agent: agent.hit_limit(60)])
async def test_an_agent_that_has_gone_on_by_itself_is_not_asked_to_when_its_turn_ends(autojump_clock, trouble):
    async with open_town("api") as town:
        trouble(agent := town.agent("api"))
        await town.advance(15)
        agent.hang()
        await town.advance(15)
        agent._become("idle")
        await town.advance(120)
        assert agent.keys == []


async def test_a_stall_that_follows_a_brief_recovery_goes_on_from_the_step_that_was_reached(autojump_clock):
    async with open_town(config=API) as town:
        (agent := town.agent("api")).hang(escapable=True)
        await town.advance(45)
        agent.work()
        agent.hang(escapable=True)
        await town.advance(50)
        assert [reason.partition(":")[0] for reason in reasons(town, "agent.stalled")][:2] == ["nudge", "interrupt"]


async def test_an_idle_agent_never_stalls(autojump_clock):
    async with open_town(config=API) as town:
        await town.advance("1m")
        assert not town.events("agent.stalled")
