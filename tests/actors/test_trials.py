"""A program without a profile gets a message only after its terminal, or one trial character, has shown the way."""

import pytest
import trio
from msgspec.structs import replace

from tests.actors.support import at_key, copy_mode, ignore, press, read_again, stop_reading
from townwatch.messages.host import ProcessInfo, Screen, Terminal
from townwatch.messages.speech import Interrupt, Type
from townwatch.store.heartbeats import write_beat
from townwatch.testing import open_town

BY_KEYS = '[agents.api]\ncommand = ["acme"]\n'
BY_LINES = '[agents.api]\ncommand = ["job"]\n'
TRIAL = [",", "<BSpace>"]


def redraw(agent, change):
    screen = agent.screen
    agent.screen = lambda: change(screen())


@pytest.mark.parametrize(
    ("terminal", "text", "why"),
    [
        (Terminal(by_lines=True), "hello", "password"),
        (Terminal(echoing=True), "hello", "single key"),
        (Terminal(echoing=True, by_lines=True), "é" * 2001, "at most 4,000 bytes"),
        (Terminal(echoing=True, by_lines=True, longest_line=1000), "é" * 501, "at most 1,000 bytes"),
    ],
    ids=["no echo", "one key", "too long", "too long for macOS"],
)
async def test_nothing_is_typed_where_the_terminal_could_not_prove_it(autojump_clock, terminal, text, why):
    async with open_town(config=BY_LINES) as town:
        town.machine.terminal = lambda tty: terminal
        assert why in (await town.ask(Type("api", text))).why
        assert town.agent("api").keys == []


@pytest.mark.parametrize(
    ("config", "text", "typed"),
    [(BY_LINES, "one\ntwo", "one two"), (BY_LINES, "/path", "/path"), (BY_KEYS, "!rm x", "Message: !rm x")],
)
async def test_a_message_is_one_line_and_no_command(autojump_clock, config, text, typed):
    async with open_town(config=config) as town:
        assert await town.nudge("api", text)
        assert town.agent("api").received == [typed]


async def test_a_line_that_is_not_read_is_taken_back_so_that_it_answers_no_later_question(autojump_clock):
    async with open_town(config=BY_LINES) as town:
        stop_reading(agent := town.agent("api"))
        assert (await town.ask(Type("api", "hello"))).outcome == "ignored"
        assert agent.unread == []


@pytest.mark.parametrize("config", [BY_LINES, BY_KEYS])
@pytest.mark.parametrize("change", [lambda agent: agent.ask(), lambda agent: agent.draft(" and mine")])
async def test_no_key_follows_a_paste_once_somebody_else_has_the_keyboard(autojump_clock, config, change):
    async with open_town(config=config) as town:
        at_key(agent := town.agent("api"), "hello", lambda: change(agent))
        assert not await town.nudge("api", "hello")
        await town.advance(30)
        assert agent.keys[-1] == "hello"


async def test_a_persons_half_line_is_not_discarded_with_ours(autojump_clock):
    async with open_town(config=BY_LINES) as town:
        at_key(agent := town.agent("api"), "hello", lambda: (agent.draft(" mine"), agent.unread.append(" mine")))
        assert not await town.nudge("api", "hello")
        assert agent.unread == [" mine"]


@pytest.mark.parametrize(
    ("reprints", "sent"),
    [
        (["half a line"] * 2, False),
        (["tick 1", "tick 2"], True),
        ([""], True),
        (["Go on? [y/n]", "Sure? [y/n]"], False),
    ],
)
async def test_a_half_line_among_the_output_is_found_by_having_it_printed_again(autojump_clock, reprints, sent):
    async with open_town(config=BY_LINES) as town:
        agent, rows, reprints = town.agent("api"), ["building."], iter(reprints)
        take = agent.take
        agent.take = lambda input: rows.append(next(reprints)) if input == ("C-r",) else take(input)
        agent.screen = lambda: Screen("\n".join(rows) + agent.box, cursor=(len(rows[-1] + agent.box), len(rows) - 1))
        assert await town.nudge("api", "hello") == sent
        assert bool(agent.keys) == sent


async def test_escape_is_not_sent_to_a_program_that_reads_by_lines(autojump_clock):
    async with open_town(config=BY_LINES) as town:
        write_beat(town.files, "api", town.machine.wall(), state="working")
        assert "reads by lines" in (await press(town, Interrupt)).why
        assert town.agent("api").keys == []


async def test_nothing_is_pasted_behind_a_trial_character_that_cannot_be_erased(autojump_clock):
    async with open_town(config=BY_KEYS) as town:
        ignore(agent := town.agent("api"), "BSpace")
        assert "does not erase" in (await town.ask(Type("api", "hello"))).why
        assert agent.keys == TRIAL


@pytest.mark.parametrize("change", [lambda town, agent: agent.draft("mine"), lambda town, agent: copy_mode(town)])
async def test_nothing_is_pasted_if_a_person_comes_in_after_the_trial(autojump_clock, change):
    async with open_town(config=BY_KEYS) as town:
        at_key(agent := town.agent("api"), ("BSpace",), lambda: change(town, agent))
        assert not await town.nudge("api", "hello")
        assert agent.keys == TRIAL


@pytest.mark.parametrize("field", ["a search", "a shell"])
async def test_a_field_that_is_not_for_messages_gets_only_the_trial(autojump_clock, field):
    async with open_town(config=BY_KEYS) as town:
        agent = town.agent("api")
        entries = "\n alpha\n beta\n gamma\n delta"
        below = {"a search": lambda: "" if agent.box else entries, "a shell": lambda: "\n shell mode" * bool(agent.box)}
        redraw(agent, lambda screen: replace(screen, text=screen.text + below[field]()))
        assert not await town.nudge("api", "hello")
        assert agent.keys == TRIAL


async def test_a_field_that_shows_the_trial_and_drops_the_paste_gets_no_enter(autojump_clock):
    async with open_town(config=BY_KEYS) as town:
        at_key(agent := town.agent("api"), "hello", lost=True)
        assert not await town.nudge("api", "hello")
        await town.advance(30)
        assert (agent.keys, town.status("api").state) == ([*TRIAL, "hello"], "question")


@pytest.mark.parametrize(("caret", "enters"), [(True, 2), (False, 1)])
async def test_enter_is_pressed_again_only_where_a_caret_shows_where_it_goes(autojump_clock, caret, enters):
    async with open_town(config=BY_KEYS + "[courier]\nconfirm = 2") as town:
        ignore(agent := town.agent("api"), "Enter")
        redraw(agent, lambda screen: screen if caret else replace(screen, cursor=None))
        assert not await town.nudge("api", "hello")
        assert (agent.keys.count("<Enter>"), agent.box) == (enters, "")


@pytest.mark.parametrize(("then", "received"), [("", ["hello"]), ("other", ["other"])])
async def test_a_trial_character_that_is_read_late_is_erased_before_the_message(autojump_clock, then, received):
    async with open_town(config=BY_KEYS) as town:
        stop_reading(agent := town.agent("api"))
        assert (await town.ask(Type("api", "hello"))).outcome == "ignored"
        await town.advance(30)
        assert agent.keys == [","]
        read_again(agent)
        await (town.nudge("api", then) if then else town.advance(30))
        assert (agent.received, agent.box) == (received, "")


@pytest.mark.parametrize("change", [lambda agent: agent.draft("mine"), lambda agent: agent.show_overlay()])
async def test_a_late_trial_character_is_left_once_somebody_else_has_the_keyboard(autojump_clock, change):
    async with open_town(config=BY_KEYS) as town:
        stop_reading(agent := town.agent("api"))
        await town.nudge("api", "hello")
        read_again(agent)
        change(agent)
        await town.advance(30)
        assert agent.keys == [","]


async def test_a_prompt_waits_while_a_blank_program_is_using_cpu(autojump_clock):
    async with open_town(config=BY_LINES + 'prompt = "Build it"') as town:
        town.agent("api").crash()
        town.machine.program = lambda root: ProcessInfo(root, ("job",), 1, min(trio.current_time(), 12))
        await town.advance(0.1)
        (agent := town.agent("api")).screen = lambda: Screen("", cursor=(0, 0))
        await town.advance(8)
        assert agent.keys == []
        await town.advance(10)
        assert agent.received == ["Build it"]


async def test_a_prompt_that_a_slow_starter_does_not_read_is_offered_until_it_does(autojump_clock):
    async with open_town(config=BY_LINES + 'prompt = "Build it"') as town:
        town.machine.on_start["api"] = stop_reading
        town.agent("api").crash()
        await town.advance(20)
        read_again(agent := town.agent("api"))
        await town.advance(15)
        assert (agent.received, town.alerts) == (["Build it"], [])


async def test_a_line_that_a_program_loses_by_setting_up_its_terminal_is_not_submitted(autojump_clock):
    async with open_town(config=BY_LINES) as town:
        stop_reading(town.agent("api"))
        town.machine.later(1, lambda: setattr(town.machine, "terminal", lambda tty: Terminal()))
        assert not await town.nudge("api", "hello")
