"""Whatever happens between two keys, the next one is sent only if it is still safe."""

from unittest.mock import AsyncMock

import pytest
import trio
from msgspec.structs import replace

from tests.actors.support import at_key, copy_mode, ignore, press, read_again, stop_reading
from townwatch import testing
from townwatch.actors.shared.steward import Steward
from townwatch.kinds import load_profiles
from townwatch.messages.host import Screen
from townwatch.messages.speech import Interrupt, Type
from townwatch.testing import open_town


async def test_a_lost_enter_is_pressed_again(autojump_clock):
    async with open_town("api") as town:
        at_key(agent := town.agent("api"), ("Enter",), lost=True)
        assert await town.nudge("api", "hello")
        assert (agent.keys, agent.received) == (["hello", "<Enter>", "<Enter>"], ["hello"])


async def test_a_lost_enter_is_pressed_again_although_a_redraw_followed_it(autojump_clock, monkeypatch):
    async with open_town("api") as town:
        agent = town.agent("api")
        at_key(agent, ("Enter",), lambda: blind(agent, monkeypatch, 0.2), lost=True)
        assert await town.nudge("api", "hello")
        assert (agent.keys, agent.received) == (["hello", "<Enter>", "<Enter>"], ["hello"])


def blind(agent, monkeypatch, seconds):
    """Its screen is half drawn for so long."""
    whole, until = agent.screen, trio.current_time() + seconds
    monkeypatch.setattr(agent, "screen", lambda: whole() if trio.current_time() > until else Screen("● Done."))


@pytest.mark.parametrize("lost", [False, True])
async def test_a_slow_redraw_after_enter_is_waited_out(autojump_clock, monkeypatch, lost):
    async with open_town("api") as town:
        agent = town.agent("api")
        at_key(agent, ("Enter",), lambda: blind(agent, monkeypatch, 1.5), lost=lost)
        assert await town.nudge("api", "hello")
        assert (agent.keys, agent.received) == (["hello", *["<Enter>"] * (1 + lost)], ["hello"])


async def test_a_redraw_is_waited_out_although_the_records_give_a_state(autojump_clock, monkeypatch):
    async with open_town("api") as town:
        (agent := town.agent("api")).work()
        blind(agent, monkeypatch, 1)
        assert await town.nudge("api", "hello")


async def test_a_lost_enter_is_pressed_again_although_its_logo_has_moved(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api"))._lines.clear()
        at_key(agent, ("Enter",), lambda: agent._lines.append("Welcome"), lost=True)
        assert await town.nudge("api", "hello")
        assert (agent.keys, agent.received) == (["hello", "<Enter>", "<Enter>"], ["hello"])


@pytest.mark.parametrize(("confirm", "enters"), [(2, 2), (60, 6)])
async def test_an_enter_that_never_works_is_given_up_and_the_text_taken_back(autojump_clock, confirm, enters):
    async with open_town("api", config=f"courier.confirm = {confirm}") as town:
        ignore(agent := town.agent("api"), "Enter")
        assert not await town.nudge("api", "hello")
        assert (agent.keys.count("<Enter>"), agent.box) == (enters, "")


@pytest.mark.parametrize(
    "change",
    [
        lambda town, agent: agent.ask(),
        lambda town, agent: agent.draft(" and mine"),
        lambda town, agent: agent._lines.append("● Try again later"),
        lambda town, agent: agent.hit_limit(3600),
        lambda town, agent: copy_mode(town),
    ],
)
async def test_a_lost_enter_is_not_pressed_again_once_the_screen_has_changed(autojump_clock, change):
    async with open_town("api") as town:
        at_key(agent := town.agent("api"), ("Enter",), lambda: change(town, agent), lost=True)
        assert not await town.nudge("api", "hello")
        assert (agent.keys.count("<Enter>"), agent.approved, agent.received) == (1, 0, [])


async def test_the_output_of_a_running_turn_is_not_taken_for_the_effect_of_a_lost_enter(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).work()
        at_key(agent, ("Enter",), agent.work, lost=True)
        assert await town.nudge("api", "hello")
        assert agent.received == ["hello"]


async def test_a_message_that_was_taken_is_submitted_although_a_dialog_follows_at_once(autojump_clock):
    async with open_town("api") as town:
        at_key(agent := town.agent("api"), ("Enter",), agent.ask)
        assert await town.nudge("api", "hello")
        assert (agent.keys, agent.approved) == (["hello", "<Enter>"], 0)


async def test_no_key_is_piled_on_one_that_is_unread(autojump_clock):
    async with open_town("api") as town:
        at_key(agent := town.agent("api"), "hello", lambda: stop_reading(agent))
        outcomes = [(await town.ask(Type("api", text))).outcome for text in ("hello", "again")]
        await town.advance("1m")
        assert (outcomes, agent.keys) == (["ignored", "ignored"], ["hello", "<Enter>"])


async def test_text_that_a_frozen_agent_reads_late_is_submitted_then(autojump_clock):
    async with open_town("api") as town:
        stop_reading(agent := town.agent("api"))
        assert (await town.ask(Type("api", "hello"))).outcome == "ignored"
        await town.advance(30)
        read_again(agent)
        await town.advance(30)
        assert (agent.keys, agent.received) == (["hello", "<Enter>"], ["hello"])


@pytest.mark.parametrize(("text", "received"), [("hello", ["hello"]), ("other", ["hello", "other"])])
async def test_text_of_ours_in_the_box_is_neither_doubled_nor_joined_to_the_next(autojump_clock, text, received):
    async with open_town("api") as town:
        stop_reading(agent := town.agent("api"))
        await town.nudge("api", "hello")
        read_again(agent)
        assert await town.nudge("api", text)
        assert agent.received == received


async def test_a_message_that_failed_is_erased_before_the_next(autojump_clock):
    async with open_town("api") as town:
        at_key(agent := town.agent("api"), "hello", agent.ask)
        assert not await town.nudge("api", "hello")
        agent.finish()
        assert await town.nudge("api", "other")
        assert agent.received == ["other"]


async def test_a_persons_draft_is_not_ours_for_having_the_words_of_an_old_message(autojump_clock):
    async with open_town("api") as town:
        stop_reading(agent := town.agent("api"))
        await town.nudge("api", "hello")
        agent.frozen, agent.unread = False, []
        await town.advance(30)
        agent.draft("hello")
        await town.advance(30)
        assert (agent.keys, agent.box) == (["hello"], "hello")


@pytest.mark.parametrize("call", ["paste", "press"])
async def test_a_key_that_copy_mode_kept_out_is_not_reported_as_submitted(autojump_clock, call):
    async with open_town("api") as town:
        send = getattr(town.machine.tmux, call)
        setattr(town.machine.tmux, call, lambda *args: copy_mode(town) or send(*args))
        delivery = await town.ask(Type("api", "hello"))
        assert delivery.outcome == ("refused" if call == "paste" else "unconfirmed") and "copy mode" in delivery.why


@pytest.mark.parametrize("runs_for", [2, 60])
async def test_a_message_is_not_submitted_while_a_hook_may_still_reject_it(autojump_clock, runs_for):
    async with open_town("api") as town:

        def vet():
            agent.box, agent._status = "", lambda: "✻ Working… (running UserPromptSubmit hook · 1s)"
            town.machine.later(runs_for, reject)

        def reject():
            del agent._status
            agent.box = "hello"

        at_key(agent := town.agent("api"), ("Enter",), vet, lost=True)
        assert not await town.nudge("api", "hello")
        await town.advance("2m")
        assert (agent.keys.count("<Enter>"), agent.box) == (1, "")


async def test_erasing_stops_when_a_person_types(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).rejects = True
        at_key(agent, ("BSpace",), lambda: agent.draft("mine"), nth=5)
        assert not await town.nudge("api", "hello")
        assert agent.box == "mine"


async def test_a_message_for_one_process_is_not_typed_to_its_successor(autojump_clock):
    async with open_town("api") as town:
        (first := town.agent("api")).crash()
        await town.advance(10)
        assert (await town.ask(Type("api", "hello", first.process))).outcome == "refused"
        assert town.agent("api").keys == []


async def test_nothing_is_typed_while_another_program_says_hands_off(autojump_clock, monkeypatch):
    async with open_town("api") as town:
        monkeypatch.setattr(Steward, "hands_off", lambda self, agent: "it is being handed over")
        assert not await town.nudge("api", "hello")
        assert town.agent("api").keys == []


async def test_no_message_is_typed_behind_an_earlier_one_that_will_not_go(autojump_clock):
    async with open_town("api") as town:
        stop_reading(agent := town.agent("api"))
        await town.nudge("api", "hello")
        read_again(agent)
        ignore(agent, "Enter")
        assert not await town.nudge("api", "other")
        assert "other" not in agent.keys


async def test_a_message_that_a_hook_rejects_and_drops_is_not_submitted(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).rejects = True
        at_key(agent, ("Enter",), lambda: agent.draft(""))
        assert not await town.nudge("api", "hello")


async def test_backspaces_that_have_no_effect_are_not_sent_again_and_again(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).rejects = True
        ignore(agent, "BSpace")
        assert not await town.nudge("api", "hello")
        assert agent.keys.count("<BSpace>") == len("hello")


async def test_a_backspace_that_erases_a_whole_syllable_does_not_reach_a_persons_draft(autojump_clock):
    async with open_town("api") as town:
        agent, syllable = town.agent("api"), "कि"
        take = agent.take

        def by_syllables(input):
            if input == ("BSpace",) and agent.box.endswith(syllable):
                agent.box = agent.box[:-1]
            agent.box = agent.box or "mine"
            take(input)

        agent.take = by_syllables
        assert not await town.nudge("api", syllable * 2)
        assert agent.box == "mine"


async def test_a_redraw_is_waited_out(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).show_wizard()
        town.machine.later(0.5, agent.finish)
        assert await town.nudge("api", "hello")


async def test_copy_mode_is_left_to_a_person_who_is_attached(autojump_clock):
    async with open_town("api") as town:
        copy_mode(town)
        town.machine.tmux.leave_copy_mode = leave = AsyncMock()
        assert not await town.nudge("api", "hello")
        leave.assert_not_called()


async def test_text_that_a_dialog_hides_while_it_is_erased_is_erased_afterwards(autojump_clock, monkeypatch):
    async with open_town("api") as town:
        (agent := town.agent("api")).rejects, real = True, town.machine.tmux.press

        async def press_as_a_dialog_opens(pane, key, times=1):
            if key == "BSpace" and "<BSpace>" not in agent.keys:
                agent.ask()
            return await real(pane, key, times)

        monkeypatch.setattr(town.machine.tmux, "press", press_as_a_dialog_opens)
        assert not await town.nudge("api", "hello")
        await town.advance(30)
        agent.finish()
        await town.advance(30)
        assert agent.box == ""


async def test_the_second_of_two_escapes_is_not_pressed_at_a_dialog(autojump_clock, monkeypatch):
    profiles = load_profiles()
    profiles["claude"] = replace(profiles["claude"], interrupt=("Escape", "Escape"))
    monkeypatch.setattr(testing, "_profiles", lambda: profiles)
    async with open_town("api") as town:
        (agent := town.agent("api")).hang()
        at_key(agent, ("Escape",), agent.ask, lost=True)
        await press(town, Interrupt)
        assert agent.keys == ["<Escape>"]
