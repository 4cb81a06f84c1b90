import pytest
import trio

from tests.actors.support import alerts, at_key, restart_daemon, scroll
from townwatch.messages.errors import BadInput
from townwatch.messages.speech import Type
from townwatch.testing import open_town


@pytest.mark.parametrize(
    ("prepare", "why"),
    [
        (lambda town, agent: agent.ask(), "approval"),
        (lambda town, agent: agent.show_wizard(), "cannot be read"),
        (lambda town, agent: agent.draft("wait, what"), "draft"),
        (lambda town, agent: scroll(town, "api"), "copy mode"),
        (lambda town, agent: setattr(town.machine.tmux, "trouble", "errors"), "not answering"),
    ],
)
async def test_an_unsafe_nudge_sends_no_byte(autojump_clock, prepare, why):
    async with open_town("api") as town:
        prepare(town, town.agent("api"))
        await town.advance(1)
        delivery = await town.ask(Type("api", "hello"))
        assert (delivery.outcome, town.agent("api").keys) == ("refused", [])
        assert why in delivery.why


@pytest.mark.parametrize("interruption", [lambda agent: agent.ask(), lambda agent: agent.draft(" and mine")])
async def test_no_enter_follows_a_paste_if_the_screen_has_changed_since(autojump_clock, interruption):
    async with open_town("api") as town:
        at_key(town.agent("api"), "hello", lambda: interruption(town.agent("api")))
        assert not await town.nudge("api", "hello")
        await town.advance("5m")
        assert town.agent("api").keys == ["hello"]


@pytest.mark.parametrize(("text", "pauses"), [("hello", False), ("/compact", True), ("word " * 300 + "end", True)])
async def test_a_kind_that_takes_enter_at_once_gets_a_pause_only_after_a_command_or_a_long_text(
    autojump_clock, text, pauses
):
    async with open_town("api") as town:
        agent, moments = town.agent("api"), []
        take, agent.take = agent.take, lambda input: (moments.append(trio.current_time()), take(input))
        assert (await town.ask(Type("api", text, command=text.startswith("/")))).outcome == "submitted"
        assert (moments[1] - moments[0] > 0.29) == pauses


async def test_nudges_at_once_arrive_one_after_the_other(autojump_clock):
    async with open_town("api") as town:
        async with trio.open_nursery() as nursery:
            for text in ("one", "two", "three"):
                nursery.start_soon(town.nudge, "api", text)
        assert sorted(town.agent("api").received) == ["one", "three", "two"]
        assert "<Escape>" not in town.agent("api").keys


@pytest.mark.parametrize(
    ("text", "typed"),
    [
        ("a\x1b[201~\x03b\tc", "a[201~b c"),
        ("/clear the cache", "Message: /clear the cache"),
        ("exit", "Message: exit"),
        ("read @notes", "read @notes "),
    ],
)
async def test_text_stays_text(autojump_clock, text, typed):
    async with open_town("api") as town:
        assert await town.nudge("api", text)
        assert town.agent("api").received == [typed]


@pytest.mark.parametrize("text", ["\x1b\x03 ", "x" * 100_001])
async def test_empty_and_huge_texts_are_refused(autojump_clock, text):
    async with open_town("api") as town:
        with pytest.raises(BadInput):
            await town.nudge("api", text)


@pytest.mark.parametrize("steps", range(1, 16))
async def test_a_prompt_arrives_exactly_once_wherever_the_daemon_is_killed(autojump_clock, steps):
    async with open_town(config='[agents.api]\ncommand = ["claude"]\nprompt = "Build it"\nresume = false') as town:
        town.agent("api").crash()
        await town.advance(0.9)
        town.kill_daemon(after_steps=steps)
        await town.advance(30)
        await restart_daemon(town)
        await town.advance("1m")
        assert (town.agent("api").received, town.agent("api").box) == (["Build it"], "")


@pytest.mark.parametrize(("draft_lasts", "received", "told"), [("10m", 1, 0), ("40m", 0, 1)])
async def test_the_daemons_own_message_waits_for_a_draft_and_expires(autojump_clock, draft_lasts, received, told):
    async with open_town("api") as town:
        (agent := town.agent("api")).fail("api-error", 1)
        scroll(town, "api")
        await town.advance(90)
        agent.draft("half a thought")
        scroll(town, "api", False)
        await town.advance(draft_lasts)
        assert (agent.box, agent.keys, len(alerts(town, "did not get"))) == ("half a thought", [], told)
        agent.draft("")
        await town.advance(20)
        assert len(agent.received) == received


async def test_the_prompt_that_escape_puts_back_is_submitted_again(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).hang(escapable=True)
        scroll(town, "api")  # so that no nudge is queued first
        await town.advance("17m05s")
        town.tree.store.letters.discard("api/stalled")
        scroll(town, "api", False)
        await town.advance("10m")
        assert (agent.keys, agent.received) == (["<Escape>", "<Enter>"], ["Now add a test for it"])


async def test_our_queued_nudge_that_escape_puts_back_is_ours_although_the_queue_cut_it_short(
    autojump_clock, monkeypatch
):
    async with open_town("api") as town:
        (agent := town.agent("api")).hang(escapable=True)
        await town.advance("16m")
        [nudge] = agent._queue
        agent._queue[:] = [f"{nudge[:30]}…"]

        def put_back():
            agent.box, agent._put_back, agent._queue = nudge, nudge, []
            agent._become("idle")

        monkeypatch.setattr(agent, "_escape", put_back)
        await town.advance("3m")
        assert (agent.keys[-2:], agent.box) == (["<Escape>", "<Enter>"], "")


async def test_news_that_cannot_come_again_is_not_remembered(autojump_clock):
    async with open_town("api") as town:
        for _ in range(5):
            town.agent("api").ask()
            await town.advance("1m")
            await town.stop("api"), await town.start("api"), await town.advance("1m")
        assert len(town.alerts) == 5 and not town.tree.store.alerts


async def test_alerts_wait_for_a_broken_channel_across_a_restart_and_go_out_once(autojump_clock):
    async with open_town("api") as town:
        town.machine.channel_down = True
        town.agent("api").ask()
        await town.advance("20m")
        await restart_daemon(town)
        assert len(town.tree.store.inbox("overseer")) == len(town.events("escalation.failed")) == 1
        town.machine.channel_down = False
        await town.advance("11m")
        assert len(town.alerts) == len(town.events("escalation.sent")) == 1
