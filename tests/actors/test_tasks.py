import itertools

import pytest
from msgspec.structs import replace

from tests.actors.support import alerts, restart_daemon
from townwatch.messages.errors import BadInput, NotNow
from townwatch.messages.records import Turn
from townwatch.messages.town import Reload
from townwatch.policy.awaiting import outcome
from townwatch.sim import machine, records
from townwatch.testing import open_town

TEXT = "Make the tests pass"


def passing_in_round(number):
    rounds = itertools.count(1)
    return lambda: 0 if (round := next(rounds)) >= number else (1, f"FAILED test_{round}")


def rounds_heard(town):
    """By all of api's processes."""
    heard = (text for program in town.machine.programs.values() for text in program.received)
    return [text[:7] for text in heard if text.startswith((TEXT, "Round"))]


THREE = ["Make th", "Round 2", "Round 3"]


async def test_a_task_goes_on_until_its_check_passes_and_says_so_once(autojump_clock):
    async with open_town("api") as town:
        await town.task("api", TEXT, until=passing_in_round(3))
        await town.advance(5)
        assert town.machine.awake == 1
        assert await town.wait("api") == "succeeded"
        await town.advance("1h")
        assert rounds_heard(town) == THREE and "| FAILED test_2" in town.agent("api").received[2]
        assert town.alerts == [alerts(town, "passed in round 3")[0]]
        assert (town.status("api").task.state, town.machine.awake) == ("passed", 0)


async def test_with_no_check_it_ends_with_the_turn(autojump_clock):
    async with open_town("api") as town:
        await town.task("api", TEXT)
        await town.advance(100)
        assert town.status("api").task.state == "open"
        await town.advance(40)
        assert (town.status("api").task.state, town.agent("api").received) == ("passed", [TEXT])


async def test_a_task_waits_for_the_turn_that_is_running_and_does_not_take_its_end_for_its_own(autojump_clock):
    async with open_town("api") as town:
        town.agent("api").work(300)
        await town.advance(15)
        await town.task("api", TEXT)
        await town.advance(310)
        assert (town.status("api").task.state, town.agent("api").received) == ("open", [TEXT])


@pytest.mark.parametrize(
    "trouble",
    [
        lambda agent: agent.crash(signal=9),
        lambda agent: agent.hit_limit(3600),
        lambda agent: (agent.hit_limit(3600), agent.crash()),
        lambda agent: agent.fail("api-error", 100),
        lambda agent: agent.hang(),
        lambda agent: agent.hang(escapable=True),
    ],
)
async def test_a_task_outlasts_the_agents_trouble_and_spends_no_round_on_it(autojump_clock, trouble):
    async with open_town("api") as town:
        await town.task("api", TEXT, until=passing_in_round(3))
        await town.advance(180)
        trouble(town.agent("api"))
        assert await town.wait("api") == "succeeded"
        assert (rounds_heard(town), len(town.events("task.checked"))) == (THREE, 3)


async def test_a_turn_that_is_slow_to_begin_is_not_taken_to_have_ended(autojump_clock):
    def slow_to_begin(agent):
        take_queue = agent._take_queue
        agent._take_queue = lambda: town.machine.later(60, take_queue)

    async with open_town("api") as town:
        await town.task("api", TEXT, until=lambda: 0)
        await town.advance(30)
        town.machine.on_start["api"] = slow_to_begin
        town.agent("api").crash()
        await town.advance(100)
        assert (town.agent("api").state, town.status("api").task.state) == ("working", "open")
        assert await town.wait("api", timeout="3m") == "succeeded"


@pytest.mark.parametrize("at", [0, 125])
@pytest.mark.parametrize("steps", range(1, 24, 3))
async def test_no_round_is_lost_or_sent_twice_wherever_the_daemon_is_killed(autojump_clock, at, steps):
    async with open_town("api") as town:
        await town.task("api", TEXT, until=lambda: len(town.agent("api").received) < 3)
        await town.advance(at)
        town.kill_daemon(after_steps=steps)
        await town.advance(100)
        await restart_daemon(town)
        assert await town.wait("api", timeout="1h") == "succeeded"
        assert (rounds_heard(town), len(alerts(town, "task has"))) == (THREE, 1)


async def test_an_agent_that_comes_back_without_its_conversation_gets_the_round_again(autojump_clock):
    async with open_town(config='[agents.api]\ncommand = ["claude"]\nresume = false') as town:
        await town.task("api", TEXT)
        await town.advance(30)
        town.agent("api").crash()
        assert await town.wait("api") == "succeeded"
        assert town.agent("api").received == [TEXT]


@pytest.mark.parametrize("command", ["job", "acme"])
async def test_a_program_with_no_profile_can_have_a_task(autojump_clock, command):
    async with open_town(config=f'[agents.api]\ncommand = ["{command}"]') as town:
        await town.task("api", TEXT, until=passing_in_round(2))
        assert await town.wait("api") == "succeeded"
        assert rounds_heard(town) == THREE[:2]


async def test_at_a_dialog_it_waits_for_the_person(autojump_clock):
    async with open_town("api") as town:
        await town.task("api", TEXT, until=lambda: 0)
        await town.advance(30)
        town.agent("api").ask()
        assert await town.wait("api") == "needs-person"
        await town.advance("2h")
        assert not town.events("task.checked")
        town.agent("api").work(60)
        assert await town.wait("api", timeout=5) != "succeeded"
        await town.advance(15)
        assert await town.wait("api") == "succeeded"


@pytest.mark.parametrize(
    ("check", "files_change", "rounds", "why"),
    [
        (lambda: (1, "1 failed in 0.31s"), False, 3, "failed alike 3 times"),
        (lambda: (1, "1 failed in 0.31s"), True, 5, "still exited with status 1 after 5 rounds"),
        (passing_in_round(99), False, 5, "after 5 rounds"),
        (lambda: (127, "make: not found"), True, 1, "cannot start: make: not found"),
    ],
)
async def test_how_a_task_fails(autojump_clock, check, files_change, rounds, why):
    async with open_town("api") as town:
        town.machine.files_change = files_change
        await town.task("api", TEXT, until=check, rounds=5)
        assert await town.wait("api") == "failed"
        assert (len(rounds_heard(town)), len(town.alerts), len(alerts(town, why))) == (rounds, 1, 1)


async def test_a_person_reads_a_checks_output_as_a_terminal_would_show_it(autojump_clock):
    async with open_town("api") as town:
        await town.task("api", TEXT, until=lambda: (1, "10%\r50%\r100%\r\x1b[0m\r\nsee @a.py"), rounds=1)
        await town.wait("api")
        await town.advance(5)
        assert "\n| 100%\n| see @a.py\n" in town.alerts[0]


async def test_wait_says_in_a_sentence_what_holds_now(autojump_clock):
    async with open_town(config='[agents.api]\ncommand = ["claude"]\nrestart = "never"') as town:
        town.agent("api").ask()
        await town.advance(30)
        await town.task("api", TEXT)
        assert outcome(town.status("api")).why.startswith("it is waiting for an approval: ")
        assert town.status("api").task.why == "its agent is waiting for an approval"
        await town.cancel_task("api")
        assert outcome(town.status("api")).why == "its task was cancelled: a person cancelled it"
        town.agent("api").crash(signal=9)
        await town.advance(30)
        assert outcome(town.status("api")).why.startswith("it is dead: killed by SIGKILL; its task was")


async def test_a_checks_output_goes_back_as_masked_plain_text(autojump_clock):
    output = "x\n" * 5000 + "\x1b[31m/clear\x1b[0m\n!rm -rf .\n@secrets.env\nAPI_KEY=Zq8vLm2Xw9Rt4Ky7Pb1Nc6H"
    async with open_town("api") as town:
        await town.task("api", TEXT, until=lambda: (1, output), rounds=2)
        await town.wait("api")
        assert town.agent("api").received[1].endswith("| /clear\n| !rm -rf .\n| \\@secrets.env\n| API_KEY=[masked]")
        assert len(town.agent("api").received[1]) < 1000


async def test_a_message_that_a_hook_always_rejects_fails_the_task_with_no_check(autojump_clock):
    async with open_town("api") as town:
        town.agent("api").rejects = True
        await town.task("api", TEXT, until=lambda: 0)
        assert await town.wait("api") == "failed"
        assert (town.events("task.checked"), town.agent("api").box) == ([], "")


async def test_a_draft_that_holds_up_a_task_is_told_once_and_left_as_it_is(autojump_clock):
    async with open_town("api") as town:
        town.agent("api").draft("do not")
        await town.advance("1m")
        await town.task("api", TEXT)
        await town.advance("10m")
        assert town.alerts == []
        await town.advance("30m")
        assert (len(town.alerts), "unsent draft" in str(town.alerts), town.agent("api").keys) == (1, True, [])
        assert "erase the draft" in town.status("api").needs
        town.agent("api").draft("")
        await town.advance("1m")
        assert town.agent("api").received == [TEXT]


async def test_a_second_task_is_refused_until_the_first_is_cancelled(autojump_clock):
    async with open_town("api", config='[agents.job]\ncommand = ["job"]') as town:
        town.agent("api").draft("wait")
        await town.task("api", TEXT)
        with pytest.raises(NotNow, match="--cancel"):
            await town.task("api", "Another")
        with pytest.raises(BadInput, match="generic, records no tokens"):
            await town.task("job", TEXT, max_tokens=5)
        await town.cancel_task("api")
        town.agent("api").draft("")
        await town.advance("5m")
        assert (town.agent("api").received, town.alerts, await town.wait("api")) == ([], [], "failed")
        await town.nudge("api", "Something else")
        assert await town.wait("api") == "succeeded"


@pytest.mark.parametrize("ceiling", [{"stop_in": 70}, {"max_tokens": 3000}])
async def test_a_tasks_ceiling_pauses_within_a_patrol_and_start_lifts_it(autojump_clock, ceiling):
    async with open_town("api") as town:
        await town.task("api", TEXT, until=lambda: 1, **ceiling)
        await town.advance(80)
        assert (town.status("api").state, town.status("api").task.state) == ("paused", "failed")
        await restart_daemon(town)
        await town.advance("3h")
        assert (town.agent("api").received, len(town.alerts), town.agent("api").exit) == ([TEXT], 1, None)
        await town.start("api")
        await town.advance(15)
        assert town.status("api").state == "working"


async def test_an_agents_ceiling_holds_for_any_24_hours_and_a_nudge_lifts_it(autojump_clock):
    async with open_town(config='[agents.api]\ncommand = ["claude"]\nmax_tokens = "30k"\n[patrol]\nevery = 30') as town:
        (agent := town.agent("api")).work(600)
        await town.advance("11m")
        town.machine.jump(25 * 3600)
        agent.work(600)
        await town.advance("11m")
        assert not town.events("agent.paused")
        agent.work(600)
        await town.advance("11m")
        assert (town.status("api").state, len(alerts(town, "is paused"))) == ("paused", 1)
        assert await town.nudge("api", "Only finish this")
        await town.advance("5m")
        assert (town.status("api").state, agent.received) == ("idle", ["Only finish this"])


async def test_a_ceiling_that_is_set_in_the_middle_of_a_silent_turn_pauses_at_once(autojump_clock):
    async with open_town("api") as town:
        town.agent("api").run_tool(600)
        await town.advance(30)
        town.config = replace(town.config, agents={"api": replace(town.config.agents["api"], max_tokens=1)})
        await town.ask(Reload())
        await town.advance(10)
        assert town.status("api").state == "paused"


@pytest.mark.parametrize(("works", "ending"), [(True, "failed"), (False, "passed")])
async def test_a_ceiling_waits_for_a_check_only_if_the_agent_rests(autojump_clock, monkeypatch, works, ending):
    monkeypatch.setattr(machine, "CHECK_TAKES", 300)
    async with open_town("api") as town:
        await town.task("api", TEXT, until=lambda: 0, stop_in=200)
        await town.advance(150)
        if works:
            town.agent("api").work()
        await town.advance(300)
        assert (town.status("api").task.state, town.status("api").state == "paused") == (ending, works)


@pytest.mark.parametrize("turn", [Turn("interrupted"), Turn("ended", asks=True)])
async def test_after_an_interrupt_or_a_closing_question_a_task_needs_the_person(autojump_clock, monkeypatch, turn):
    async with open_town("api") as town:
        await town.task("api", TEXT, until=lambda: 0)
        with monkeypatch.context() as patch:
            patch.setitem(records._ENTRIES, "idle", turn)
            assert await town.wait("api", timeout="5m") == "needs-person"
        assert [need.command for need in town.report().needs] == ["townwatch attach api"]
        await town.advance("5m")
        assert (town.events("task.checked"), len(town.alerts)) == ([], 1)
        await town.nudge("api", "Go on")
        await town.advance(15)
        assert await town.wait("api") == "succeeded"


async def test_a_task_whose_agent_is_interrupted_and_then_quit_is_cancelled_unchecked(autojump_clock, monkeypatch):
    async with open_town("api") as town:
        await town.task("api", TEXT, until=lambda: 0)
        monkeypatch.setitem(records._ENTRIES, "idle", Turn("interrupted"))
        assert await town.wait("api", timeout="5m") == "needs-person"
        town.agent("api").crash(0)
        await town.advance("1m")
        assert (town.status("api").task.state, town.events("task.checked")) == ("cancelled", [])
        assert town.alerts == alerts(town, "was interrupted")


async def test_status_warns_for_as_long_as_a_task_is_open_on_a_machine_that_may_sleep(autojump_clock):
    async with open_town("api") as town:
        town.machine.can_stay_awake = False
        await town.task("api", TEXT)
        await town.advance(1)
        assert ["cannot be kept awake" in each for each in town.tree.control.status().warnings] == [True]
        await town.wait("api")
        assert not town.tree.control.status().warnings


async def test_keep_awake_can_be_turned_off(autojump_clock):
    async with open_town("api", config="[tasks]\nkeep_awake = false") as town:
        await town.task("api", TEXT)
        await town.advance(1)
        assert town.machine.awake == 0


@pytest.mark.parametrize(("quality", "told"), [("missing", 1), ("unknown format", 1), ("right", 0)])
@pytest.mark.parametrize("whose", ["agent", "task"])
async def test_a_ceiling_whose_tokens_cannot_be_counted_is_told_once(autojump_clock, whose, quality, told):
    own = 'max_tokens = "5M"' * (whose == "agent")
    async with open_town(config=f'[agents.api]\ncommand = ["claude"]\n{own}') as town:
        town.agent("api").diary.quality = quality
        await town.task("api", TEXT, max_tokens=5_000_000 * (whose == "task"))
        await town.advance(30)
        town.agent("api").work(400)
        await town.advance(400)
        assert len(alerts(town, "cannot be counted")) == told


async def test_a_new_task_lifts_a_pause_and_takes_the_place_of_the_old_work(autojump_clock):
    async with open_town("api") as town:
        await town.task("api", "Tidy up", stop_in=30)
        await town.advance("5m")
        await town.task("api", TEXT)
        await town.advance(15)
        assert town.agent("api").received == ["Tidy up", TEXT]


async def test_a_paused_agent_is_not_continued_after_a_limit_or_a_crash(autojump_clock):
    async with open_town("api") as town:
        await town.task("api", TEXT, stop_in="10m")
        await town.advance(30)
        town.agent("api").hit_limit(3600)
        await town.advance("2h")
        town.agent("api").crash()
        await town.advance("1h")
        assert (rounds_heard(town), town.agent("api").received, town.status("api").state) == (THREE[:1], [], "paused")


async def test_an_agent_that_cannot_be_paused_is_reported_and_never_killed(autojump_clock, monkeypatch):
    async with open_town(config='[agents.api]\ncommand = ["claude"]\nmax_tokens = 2000') as town:
        monkeypatch.setattr(agent := town.agent("api"), "_escape", lambda: None)
        agent.work(7200)
        await town.advance("1h")
        assert (len(alerts(town, "but it goes on")), agent.exit) == (1, None)


@pytest.mark.parametrize(("on_loop", "state"), [("notify", "looping"), ("pause", "paused")])
async def test_a_loop_gives_one_alert_or_a_pause(autojump_clock, on_loop, state):
    async with open_town(config=f'[agents.api]\ncommand = ["claude"]\non_loop = "{on_loop}"') as town:
        (agent := town.agent("api")).loop()
        await town.advance("14m")
        assert town.status("api").state == "working"
        await town.advance("3h")
        assert (town.status("api").state, len(town.alerts), agent.exit) == (state, 1, None)
        assert ("a row: “Bash: make test”" in town.alerts[0]) == (on_loop == "notify")


async def test_half_the_machines_memory_gives_one_alert(autojump_clock):
    async with open_town("api", "web") as town:
        town.agent("api").memory, town.agent("web").memory = 0.55, 0.4
        await town.advance("5h")
        assert town.alerts == alerts(town, "api and its processes hold 55%") != []


@pytest.mark.parametrize(
    ("config", "seconds", "attached", "told"),
    [
        ("", 200, False, 1),
        ("", 60, False, 0),
        ("", 200, True, 0),
        ('restart = "always"', 200, False, 0),
        ("[notify]\nfinished = false", 200, False, 0),
        ('[notify]\nfinished = "30s"', 60, False, 1),
    ],
)
@pytest.mark.parametrize("command", ["claude", "job"])
async def test_the_end_of_long_work_is_told_once(autojump_clock, command, config, seconds, attached, told):
    async with open_town(config=f'[agents.api]\ncommand = ["{command}"]\n{config}') as town:
        (agent := town.agent("api")).work(seconds)
        town.machine.tmux.slot_of(agent).touched = int(attached)
        await town.advance(seconds + 1)
        if command == "job":
            agent.crash(0)
        await town.advance("1h")
        assert len(town.alerts) == len(alerts(town, "has finished")) == told
        assert all("Finished step" in alert for alert in town.alerts)
