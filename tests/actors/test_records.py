"""What the agents' own records add to their screens, and the next step of every state."""

import pytest
import trio
from msgspec.structs import replace

from tests.actors.support import alerts, reasons, restart_daemon
from townwatch.messages.host import Screen
from townwatch.sim import drawing
from townwatch.sim.program import Program
from townwatch.testing import open_town

AT_ITS_PROMPT = Screen("\n".join(["❯ Fix the parser", "● Done.", *drawing.input_box("", [], "")]), cursor=(0, 6))


def resumes(town):
    return ["--resume" in spawn.argv for spawn in town.machine.spawns[1:]]


def record(agent, monkeypatch, **fields):
    """From now on its records say this, whatever it does."""
    real = agent.diary.read
    monkeypatch.setattr(agent.diary, "read", lambda *args, **kwargs: replace(real(*args, **kwargs), **fields))


@pytest.mark.parametrize(
    ("trouble", "state"),
    [
        (lambda agent: agent.work(), "working"),
        (lambda agent: agent.fail("api-error", 1e6), "api-error"),
        (lambda agent: agent.hit_limit(3600), "rate-limited"),
        (lambda agent: agent.ask(), "approval"),
    ],
)
@pytest.mark.parametrize("screen", [AT_ITS_PROMPT, drawing.WIZARD])
async def test_the_records_tell_what_the_screen_hides(autojump_clock, monkeypatch, trouble, state, screen):
    async with open_town("api") as town:
        monkeypatch.setattr(town.agent("api"), "screen", lambda: screen)
        trouble(town.agent("api"))
        await town.advance(25)
        assert town.status("api").state == state


@pytest.mark.parametrize("behind", ["screen", "records"])
async def test_a_dialog_that_one_source_shows_late_is_told_of_once(autojump_clock, monkeypatch, behind):
    async with open_town("api") as town:
        (agent := town.agent("api")).work()
        await town.advance(25)
        source, view = (agent, "screen") if behind == "screen" else (agent.diary, "read")
        earlier = agent.screen() if behind == "screen" else agent.records()
        monkeypatch.setattr(source, view, lambda *args, **kwargs: earlier)
        await town.advance(15)
        agent.ask()
        await town.advance(30)
        assert len(alerts(town, "approval")) == 1
        monkeypatch.undo()
        agent.drawn_at = trio.current_time()
        await town.advance(30)
        assert len(alerts(town, "approval")) == 1


@pytest.mark.parametrize("flickers", [False, True])
async def test_a_dialog_that_is_drawn_in_pieces_is_told_of_once(autojump_clock, flickers):
    async with open_town("api", config="patrol.every = 0.5") as town:
        (agent := town.agent("api")).ask()
        await town.advance(1)
        if flickers:
            agent.work()
            await town.advance(1)
            agent.ask()
        agent._print("● Running the command")
        agent.drawn_at = trio.current_time()
        await town.advance(10)
        assert len(alerts(town, "approval")) == 1


async def test_while_the_sources_contradict_each_other_nothing_is_typed_or_killed(autojump_clock, monkeypatch):
    async with open_town("api") as town:
        (agent := town.agent("api")).hang()
        record(agent, monkeypatch, state="ended")
        await town.advance("1m")
        assert len(alerts(town, "contradict each other")) == 1
        assert not await town.nudge("api", "hello")
        await town.advance("2h")
        assert (agent.keys, agent.exit) == ([], None)


@pytest.mark.parametrize(("finished", "told"), [(["✻ Worked for 3s"], 0), ([], 1)])
async def test_an_agent_whose_turn_ended_well_is_not_told_to_continue(autojump_clock, monkeypatch, finished, told):
    rows = ["❯ Fix the parser", "● Done.", *finished, "∷ No goal is set", *drawing.input_box("", [], "")]
    async with open_town("api") as town:
        record(agent := town.agent("api"), monkeypatch, state="ended")
        monkeypatch.setattr(agent, "screen", lambda: Screen("\n".join(rows)))
        await town.advance("1h")
        assert (agent.keys, agent.exit, len(alerts(town, "contradict each other"))) == ([], None, told)


@pytest.mark.parametrize("quality", ["right", "late", "missing", "torn", "unknown format"])
async def test_poor_records_raise_no_alert_and_a_hang_is_still_ended(autojump_clock, quality):
    async with open_town("api") as town:
        (agent := town.agent("api")).diary.quality = quality
        for _ in range(10):
            agent.work(33)
            await town.advance(71)
        assert (town.alerts, town.status("api").state) == ([], "idle")
        agent.hang()
        await town.advance("30m")
        assert agent.exit


async def test_work_that_only_the_records_show_is_progress(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).hang()
        town.referee.episodes.clear()
        for _ in range(12):
            agent._count += 1
            await town.advance("5m")
        assert (town.status("api").state, agent.keys) == ("working", [])


async def test_a_neighbours_commits_are_no_progress(autojump_clock, monkeypatch):
    async with open_town("api") as town:
        monkeypatch.setattr(town.machine, "committed", lambda directory: town.machine.wall())
        (agent := town.agent("api")).hang()
        await town.advance("30m")
        assert agent.exit


async def test_an_error_that_will_not_pass_is_tried_once_and_then_told(autojump_clock, monkeypatch):
    async with open_town("api") as town:
        record(agent := town.agent("api"), monkeypatch, passing=False)
        agent.fail("api-error", 1e6)
        await town.advance("100s")
        assert (len(agent.received), len(alerts(town, "will not pass by itself"))) == (1, 1)
        await town.advance("3h")
        assert (len(agent.received), len(town.alerts)) == (1, 1)


async def test_a_limit_resets_when_its_record_says(autojump_clock, monkeypatch):
    async with open_town("api") as town:
        record(agent := town.agent("api"), monkeypatch, resets_at=town.machine.wall() + 3000)
        agent.hit_limit(3000, announce=False)
        await town.advance(3050)
        assert agent.received == []
        await town.advance(30)
        assert town.status("api").state == "working"


async def test_a_login_that_is_mended_behind_our_back_sets_the_agent_going(autojump_clock):
    async with open_town("api", config="[notify]\nfinished = false") as town:
        town.agent("api").fail("logged-out", 600)
        await town.advance("30m")
        assert (town.status("api").state, len(town.alerts)) == ("idle", 1)


async def test_a_person_may_nudge_an_agent_whose_limit_was_lifted_early(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).hit_limit(7200)
        await town.advance("10m")
        agent._outage = ("idle", 0)
        assert await town.nudge("api", "go on")
        await town.advance("3h")
        assert (agent.received, town.status("api").state) == (["go on"], "idle")


async def test_copy_mode_is_left_when_nobody_is_attached(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).hit_limit(600)
        town.machine.tmux.slot_of(agent).in_mode = True
        await town.advance("12m")
        assert len(agent.received) == 1


async def test_an_interrupt_that_has_no_effect_is_not_recorded_as_one(autojump_clock, monkeypatch):
    async with open_town("api") as town:
        (agent := town.agent("api")).hang()
        monkeypatch.setattr(agent, "_escape", lambda: None)
        await town.advance("18m")
        assert (town.events("agent.interrupted"), reasons(town, "interrupt.failed")) == ([], ["its turn went on"])


async def test_an_escape_that_only_leaves_an_editors_mode_is_followed_by_another(autojump_clock, monkeypatch):
    async with open_town("api") as town:
        (agent := town.agent("api")).hang(escapable=True)
        monkeypatch.setattr(agent, "_escape", lambda: agent.keys.count("<Escape>") > 1 and Program._escape(agent))
        await town.advance("18m")
        assert (agent.state, len(town.events("agent.interrupted"))) == ("working", 1)


@pytest.mark.parametrize(
    ("before", "state"),
    [
        (lambda agent: None, "done"),
        (lambda agent: agent.hit_limit(3600), "rate-limited"),
        (lambda agent: agent.fail("logged-out", 3600), "auth-error"),
        (lambda agent: agent.fail("api-error", 1), "working"),
        (lambda agent: agent.work(), "working"),
    ],
)
async def test_exit_0_is_done_only_after_a_turn_that_ended_well(autojump_clock, before, state):
    async with open_town("api") as town:
        before(town.agent("api"))
        await town.advance(15)
        town.agent("api").crash(0)
        await town.advance(15)
        assert town.status("api").state == state


async def test_exit_0_after_a_persons_keys_is_done_even_at_a_limit(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).hit_limit(3600)
        await town.advance(15)
        town.machine.tmux.slot_of(agent).touched = int(town.machine.wall())
        agent.crash(0)
        await town.advance(15)
        assert town.status("api").state == "done"


async def test_exit_0_of_an_agent_that_never_got_going_is_a_failure(autojump_clock):
    async with open_town("api") as town:
        town.machine.on_start["api"] = lambda agent: agent.crash(0)
        town.agent("api").crash()
        await town.advance("10m")
        assert town.status("api").state == "quarantined"


@pytest.mark.parametrize("repaired_after", [5, 70, 130, 1000])
async def test_a_broken_program_costs_no_conversation(autojump_clock, repaired_after):
    async with open_town("api") as town:
        town.machine.on_start["api"] = Program.crash
        town.agent("api").crash()
        await town.advance(repaired_after)
        await restart_daemon(town)
        town.machine.on_start.clear()
        await town.advance("1h")
        assert (town.status("api").state, resumes(town)[-1], resumes(town).count(False)) == ("idle", True, 1)
        assert not town.events("resume.failed")


async def test_a_conversation_that_makes_it_segfault_is_given_up_at_the_second_time(autojump_clock):
    async with open_town("api") as town:
        town.machine.on_start["api"] = lambda agent: agent.resumed and agent.crash(signal=11)
        town.agent("api").crash()
        await town.advance("5m")
        assert (resumes(town), len(alerts(town, "its conversation talk-api"))) == ([True, True, False], 1)


async def test_a_start_by_hand_tries_the_conversation_first(autojump_clock):
    async with open_town("api") as town:
        town.machine.on_start["api"] = lambda agent: agent.resumed and agent.crash()
        town.agent("api").crash()
        await town.advance(1.5)
        await town.stop("api")
        town.machine.on_start.clear()
        await town.start("api")
        assert resumes(town) == [True, False, True]


async def test_a_turn_that_it_interrupts_as_a_signal_ends_it_is_continued(autojump_clock, monkeypatch):
    async with open_town("api") as town:
        (agent := town.agent("api")).work()
        await town.advance(30)
        record(agent, monkeypatch, state="interrupted")
        monkeypatch.setattr(agent, "screen", lambda: drawing.BLANK)
        agent.crash(signal=15)
        await town.advance("2m")
        assert ["middle of a turn" in text for text in town.agent("api").received] == [True]


async def test_executions_are_no_mass_death(autojump_clock):
    async with open_town("a", "b", "c") as town:
        for name in "abc":
            town.agent(name).hang()
            await town.file_warrant(name)
        await town.advance("10m")
        assert (len(town.events("dance.executed")), town.events("town.mass_death")) == (3, [])


async def test_tokens_add_up_over_launches_and_daemons(autojump_clock):
    async with open_town("api", config='[agents.job]\ncommand = ["job"]') as town:
        town.agent("api").work(100)
        await town.advance("3m")
        spent = town.agent("api").records().tokens
        town.agent("api").crash()
        await town.advance("1m")
        await restart_daemon(town)
        town.agent("api").work(100)
        await town.advance("3m")
        assert town.status("api").tokens == spent + town.agent("api").records().tokens > spent > 0
        assert town.status("job").tokens is None


async def test_a_one_shot_agent_that_hangs_is_resumed_and_never_typed_to(autojump_clock):
    async with open_town(config='[agents.job]\ncommand = ["claude", "-p", "Fix it"]') as town:
        (agent := town.agent("job")).work()
        await town.advance("5m")
        assert town.status("job").state == "working"
        agent.hang()
        town.referee.condemned.add(agent.pid)  # it can be sent no health check
        await town.advance("23m")
        assert (agent.keys, agent.exit.signal) == ([], 15)
        assert town.machine.spawns[-1].argv[:4] == ("claude", "-p", "--resume", "talk-job")
