import pytest

from tests.actors.support import alerts, restart_daemon, times
from townwatch.messages.custody import Restart
from townwatch.testing import Agent, open_town


def api(**keys):
    return '[agents.api]\ncommand = ["claude"]\n' + "".join(f"{key} = {value}\n" for key, value in keys.items())


@pytest.mark.parametrize(
    ("policy", "code", "state"),
    [
        ("on-failure", 0, "done"),
        ("on-failure", 1, "idle"),
        ("always", 0, "idle"),
        ("always", 1, "idle"),
        ("never", 0, "done"),
        ("never", 1, "dead"),
    ],
)
async def test_restart_policies(autojump_clock, policy, code, state):
    async with open_town(config=api(restart=f'"{policy}"')) as town:
        town.agent("api").crash(code)
        await town.advance("5m")
        assert town.status("api").state == state
        assert len(alerts(town, "api is dead")) == (state == "dead")


async def test_a_crash_loop_meets_cooldown_then_a_quarantine_that_doubles_and_outlives_the_daemon(autojump_clock):
    async with open_town("api") as town:
        town.machine.on_start["api"] = Agent.crash
        town.agent("api").crash()
        await town.advance(90)
        await restart_daemon(town)
        await town.advance("10m")
        assert times(town, "agent.started") == [0, 2, 3, 62, 122]  # at 3, one trial without the conversation
        assert town.status("api").state == "quarantined"
        await restart_daemon(town)
        await town.advance("85m")
        assert times(town, "agent.started")[5:] == [1923, 1983, 2043, 5644, 5704, 5764]
        assert len(alerts(town, "quarantined")) == 3


async def test_start_clears_a_quarantine(autojump_clock):
    async with open_town("api", config="[restart]\nmax = 0") as town:
        town.agent("api").crash()
        await town.advance(5)
        assert town.status("api").state == "quarantined"
        await town.start("api")
        await town.advance(5)
        assert town.status("api").state == "idle"


async def test_five_restarts_without_health_are_a_crash_loop_however_slow(autojump_clock):
    async with open_town("api") as town:
        for _ in range(6):
            town.agent("api").crash()
            await town.advance("6m")
        assert (town.status("api").state, town.status("api").restarts) == ("quarantined", 5)


async def test_ten_healthy_minutes_end_the_streak(autojump_clock):
    async with open_town("api") as town:
        for _ in range(8):
            town.agent("api").crash()
            await town.advance("11m")
        assert (town.status("api").state, town.status("api").restarts) == ("idle", 8)


@pytest.mark.parametrize("jump", [-3600, 3600])
async def test_a_clock_jump_changes_no_interval(autojump_clock, jump):
    async with open_town("api") as town:
        town.agent("api").crash()
        await town.advance(10)
        (second := town.agent("api")).crash()
        town.machine.jump(jump)
        await town.advance(10)
        await restart_daemon(town)
        await town.advance(38)
        assert town.agent("api") is second
        await town.advance(2)
        assert town.agent("api") is not second


async def test_losing_tmux_is_one_alert_and_a_staggered_recovery_although_all_exit_with_0(autojump_clock):
    async with open_town("a", "b", "c", "d") as town:
        town.machine.tmux.die()
        await town.advance("5m")
        assert times(town, "agent.started")[4:] == [2, 62, 122, 182]
        assert len(town.alerts) == len(alerts(town, "Mass death")) == 1


async def test_an_agent_that_outlives_its_pane_is_replaced_and_not_doubled(autojump_clock):
    async with open_town("api") as town:
        (old := town.agent("api")).freeze()
        town.machine.tmux.die()
        await town.advance("1m")
        assert old.exit.signal == 9
        assert (len(town.machine.spawns), town.status("api").state) == (2, "working")


async def test_stopped_stays_stopped(autojump_clock):
    async with open_town("api") as town:
        await town.stop("api")
        await restart_daemon(town)
        await town.advance("1h")
        assert (town.status("api").state, len(town.machine.spawns)) == ("stopped", 1)


@pytest.mark.parametrize("steps", range(1, 9))
async def test_a_daemon_killed_at_any_step_of_a_restart_leaves_exactly_one_replacement(autojump_clock, steps):
    async with open_town("api") as town:
        town.kill_daemon(after_steps=steps)
        town.agent("api").crash()
        await town.advance(20)
        await town.start_daemon()
        await town.advance("3m")
        assert (town.status("api").state, len(town.machine.spawns)) == ("idle", 2)


async def test_a_launch_whose_answer_was_lost_is_found_and_not_repeated(autojump_clock):
    async with open_town("api") as town:
        town.machine.tmux.trouble = "late"
        town.agent("api").crash()
        await town.advance("2m")
        assert (town.status("api").pid, len(town.machine.spawns)) == (town.agent("api").pid, 2)


async def test_a_missing_command_is_named_spends_nothing_and_is_tried_again(autojump_clock):
    async with open_town("api") as town:
        town.machine.missing.add("claude")
        town.agent("api").crash()
        await town.advance("30m")
        assert "claude is not on the PATH" in town.status("api").why
        assert len(town.alerts) == 1
        town.machine.missing.clear()
        await town.advance(15)
        assert town.status("api").state == "idle"


@pytest.mark.parametrize("busy", [True, False])
async def test_a_crashed_agent_resumes_and_is_told_to_continue_only_if_it_was_in_a_turn(autojump_clock, busy):
    async with open_town(config=api(prompt='"Build it"')) as town:
        await town.advance(30 if busy else 300)
        assert town.agent("api").received == ["Build it"]
        town.agent("api").crash(signal=9)
        await town.advance(30)
        assert town.machine.spawns[-1].argv == ("claude", "--resume", "talk-api")
        assert ["continue" in text for text in town.agent("api").received] == [True] * busy


async def test_a_resume_that_fails_falls_back_once_and_says_so(autojump_clock):
    async with open_town("api") as town:
        town.machine.on_start["api"] = lambda agent: "--resume" in town.machine.spawns[-1].argv and agent.crash()
        town.agent("api").crash()
        await town.advance("5m")
        assert [len(spawn.argv) for spawn in town.machine.spawns] == [1, 3, 1]
        assert len(alerts(town, "could not resume its conversation talk-api")) == 1


async def test_resuming_can_be_turned_off_and_a_fresh_restart_does_without(autojump_clock):
    async with open_town("web", config=api(resume="false")) as town:
        town.agent("api").crash()
        town.referee.stopping.add("web"), town.referee.invited.add("web")
        await town.ask(Restart("web", fresh=True))
        await town.advance(5)
        assert [spawn.argv for spawn in town.machine.spawns] == [("claude",)] * 4


async def test_an_exit_at_a_limit_waits_for_the_reset_and_spends_no_budget(autojump_clock):
    async with open_town("api", config="[restart]\nmax = 0") as town:
        town.agent("api").hit_limit(3600)
        town.agent("api").crash()
        await town.advance("30m")
        await restart_daemon(town)
        assert town.status("api").state == "rate-limited"
        await town.advance("32m")
        assert times(town, "agent.started") == [0, 3660]
        assert "continue" in town.agent("api").received[0]


async def test_a_shared_login_failure_is_one_alert_and_one_agent_tries_at_a_time(autojump_clock):
    names = "abcde"

    def fail(agent):
        agent.fail("logged-out", 1e6)
        agent.crash()

    async with open_town(*names, config="[restart]\ngap = 5") as town:
        for name in names:
            town.machine.on_start[name] = fail
            fail(town.agent(name))
        await town.advance("10m")
        assert times(town, "agent.started")[5:] == [62, 182, 422]
        assert len(town.alerts) == 1
        assert {town.status(name).state for name in names} == {"auth-error"}
        town.machine.on_start.clear()
        await town.advance("10m")
        assert all(town.status(name).pid for name in names)


async def test_a_full_disk_stops_no_restart_and_its_records_are_written_later(autojump_clock):
    async with open_town("api") as town:
        town.fill_disk()
        town.agent("api").crash()
        await town.advance(30)
        assert town.status("api").state == "idle"
        assert len(alerts(town, "cannot be written")) == 1
        town.fill_disk(False)
        await town.advance(10)
        await restart_daemon(town)
        assert (town.status("api").restarts, len(town.events("agent.started"))) == (1, 2)


async def test_a_program_started_by_hand_after_a_stop_is_left_alone(autojump_clock):
    async with open_town("api") as town:
        await town.stop("api")
        town.machine.tmux.open("api", by_hand := town.machine.start("api"))
        await restart_daemon(town)
        await town.advance("10m")
        assert (by_hand.exit, town.status("api").state) == (None, "stopped")


async def test_an_agent_that_dies_before_its_prompt_still_gets_it(autojump_clock):
    async with open_town(config=api(prompt='"Build it"')) as town:
        town.referee.stopping.add("api"), town.referee.invited.add("api")
        await town.ask(Restart("api", fresh=True))
        town.agent("api").crash(signal=9)
        await town.advance(10)
        assert town.agent("api").received == ["Build it"]


async def test_a_login_that_worked_again_holds_no_later_restart(autojump_clock):
    async with open_town("api") as town:
        town.agent("api").fail("logged-out", 1)
        for _ in range(4):
            town.agent("api").crash()
            await town.advance("11m")
        assert times(town, "agent.started") == [0, 62, 662, 1322, 1982]
        assert not town.tree.store.login_holds
