import json

import pytest

from tests.actors.support import alerts, reasons, restart_daemon, times
from townwatch.store.heartbeats import write_beat
from townwatch.testing import open_town

PLAIN = '[agents.job]\ncommand = ["job"]\n'


def beat(town, name, state="working", age=0):
    write_beat(town.files, name, town.machine.wall() - age, state=state)


async def test_idle_agents_get_no_input_and_no_alert_in_a_thousand_ticks(autojump_clock):
    async with open_town("api", config=PLAIN + '[daemon]\ntick = "10s"\n') as town:
        await town.advance(1000 * 10)
        assert (town.agent("api").keys, town.agent("job").keys, town.alerts) == ([], [], [])
        assert (town.status("api").state, town.status("api").restarts) == ("idle", 0)


async def test_a_ticking_spinner_climbs_the_whole_ladder_gentlest_step_first(autojump_clock):
    async with open_town("api") as town:
        (hung := town.agent("api")).hang()
        await town.advance("15m")
        assert hung.keys == []
        await town.advance("12m")
        assert [reason.partition(":")[0] for reason in reasons(town, "agent.stalled")] == [
            "nudge",
            "interrupt",
            "warrant",
        ]
        nudged, interrupted, warranted = times(town, "agent.stalled")
        assert (interrupted - nudged, warranted - interrupted) == (120, 120)
        assert hung.exit and town.status("api").restarts == 1
        assert len(alerts(town, "api was killed")) == 1


async def test_escape_frees_a_hung_request_and_the_agent_goes_on_with_the_same_pid(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).hang(escapable=True)
        await town.advance("40m")
        assert town.agent("api") is agent
        assert (agent.keys.count("<Escape>"), len(agent.received), town.events("warrant")) == (1, 1, [])


async def test_only_a_long_stretch_of_health_resets_the_ladder(autojump_clock):
    async with open_town("api") as town:
        agent = town.agent("api")
        for healthy in ("1m", "20m", "1m"):
            agent.hang(escapable=True)
            await town.advance("15m30s")
            agent.work(3600)
            await town.advance(healthy)
        assert [reason.partition(":")[0] for reason in reasons(town, "agent.stalled")] == [
            "nudge",
            "interrupt",
            "nudge",
        ]


async def test_on_stall_notify_only_alerts(autojump_clock):
    async with open_town(config='[agents.api]\ncommand = ["claude"]\non_stall = "notify"') as town:
        town.agent("api").hang()
        await town.advance("2h")
        assert (town.agent("api").keys, len(alerts(town, "api is stalled")), len(town.alerts)) == ([], 1, 1)


@pytest.mark.parametrize("quiet", ["run_tool", "compact"])
@pytest.mark.parametrize(("lasts", "stalls"), [(3000, False), (1e6, True)])
async def test_a_silent_tool_or_compaction_has_a_longer_but_finite_allowance(autojump_clock, quiet, lasts, stalls):
    async with open_town("api") as town:
        getattr(town.agent("api"), quiet)(lasts)
        await town.advance("59m")
        assert town.agent("api").keys == []
        await town.advance("3m")
        assert (town.status("api").state == "stalled") == stalls


async def test_a_tool_that_keeps_using_cpu_is_never_stalled_and_gives_one_alert(autojump_clock):
    async with open_town("api") as town:
        town.agent("api").run_tool(1e6, cpu=0.5)
        await town.advance("90m")
        assert (town.agent("api").keys, len(alerts(town, "tool busy")), len(town.alerts)) == ([], 1, 1)


async def test_only_output_that_loops_gives_a_loop_alert(autojump_clock):
    async with open_town(config=PLAIN + PLAIN.replace("job", "control")) as town:
        town.agent("job").loop()
        town.agent("control").work(1e6)
        await town.advance("40m")
        assert town.alerts == alerts(town, "job is in a loop") != []


@pytest.mark.parametrize(("dialog", "news"), [("ask", "approval"), ("show_wizard", "cannot read")])
async def test_a_dialog_gets_no_byte_and_one_alert_even_across_a_restart(autojump_clock, dialog, news):
    async with open_town("api") as town:
        getattr(town.agent("api"), dialog)()
        await town.advance("1h")
        await restart_daemon(town)
        await town.advance("1h")
        assert (town.agent("api").keys, len(alerts(town, news)), len(town.alerts)) == ([], 1, 1)
        assert "attach api" in town.alerts[0]


@pytest.mark.parametrize("excerpts", [True, False])
async def test_an_alert_is_held_while_a_person_is_in_the_session(autojump_clock, excerpts):
    async with open_town("api", config=f"[notify]\nexcerpts = {json.dumps(excerpts)}") as town:
        town.machine.tmux.slot_of(town.agent("api")).touched = int(town.machine.wall())
        town.agent("api").ask()
        await town.advance(100)
        assert town.alerts == []
        await town.advance(40)
        assert ("rm -rf build" in town.alerts[0]) == excerpts


async def test_a_stale_heartbeat_beside_a_live_pane_is_one_notice(autojump_clock):
    async with open_town(config=PLAIN) as town:
        beat(town, "job")
        town.agent("job").work(1e6)
        await town.advance("2h")
        assert (len(town.events("heartbeat.diverged")), len(town.alerts), town.agent("job").keys) == (1, 1, [])


async def test_a_fresh_heartbeat_is_progress_and_a_stale_one_stalls_a_plain_program(autojump_clock):
    async with open_town(config=PLAIN) as town:
        town.agent("job").hang()
        for _ in range(10):
            beat(town, "job")
            await town.advance("4m")
        assert town.status("job").state == "working"
        await town.advance("11m30s")
        assert town.status("job").state == "stalled"


async def test_a_successor_is_not_judged_on_its_predecessors_heartbeat(autojump_clock):
    async with open_town(config=PLAIN) as town:
        beat(town, "job")
        await town.advance(5)
        town.agent("job").crash()
        await town.advance("2h")
        assert (town.status("job").state, town.status("job").restarts) == ("idle", 1)


async def test_a_self_reported_stuck_alerts_once_and_restarts_nothing(autojump_clock):
    async with open_town("api") as town:
        beat(town, "api", "stuck")
        await town.advance("1h")
        assert (len(alerts(town, "says that it is stuck")), town.status("api").restarts) == (1, 0)


async def test_nothing_stalls_during_the_startup_grace(autojump_clock):
    async with open_town("api", config='[patrol]\nstalled_after = "1m"') as town:
        town.agent("api").hang()
        await town.advance("4m50s")
        assert town.status("api").state == "working"
        await town.advance(20)
        assert town.status("api").state == "stalled"


@pytest.mark.parametrize("gap", ["sleep", "daemon", "tmux"])
async def test_timers_start_afresh_after_a_gap_in_watching(autojump_clock, gap):
    async with open_town("api") as town:
        town.agent("api").hang()
        await town.advance("14m")
        if gap == "sleep":
            town.machine.jump(8 * 3600)
        elif gap == "daemon":
            await restart_daemon(town)
        else:
            town.machine.tmux.trouble = "errors"
            await town.advance("10m")
            town.machine.tmux.trouble = ""
        await town.advance("14m")
        assert town.agent("api").keys == []
        await town.advance("2m")
        assert town.status("api").state == "stalled"


async def test_a_handoff_to_a_fresh_monitor_loses_nothing(autojump_clock):
    async with open_town("api", config="[patrol]\nhandoff_cycles = 7") as town:
        town.agent("api").hang()
        await town.advance("20m")
        assert len(town.events("deacon.handoff")) > 10
        assert len(town.events("agent.stalled")) == 3
        assert json.loads(town.files.read("deacon/heartbeat.json"))["unhealthy_agents"] == 1
        assert (
            json.loads(town.files.read("deacon/health-check-state.json"))["agents"]["api"]["consecutive_failures"] == 3
        )


@pytest.mark.parametrize("how", ["command", "file"])
async def test_a_mute_holds_every_step_but_not_the_restart_of_the_dead(autojump_clock, how):
    async with open_town("api", "web") as town:
        await town.mute() if how == "command" else town.files.write(".deacon-disabled", b"")
        town.agent("api").hang()
        town.agent("web").crash()
        await town.advance("1h")
        assert (town.agent("api").keys, town.status("web").state, town.events("boot")) == ([], "idle", [])
        await town.mute(False) if how == "command" else town.files.remove(".deacon-disabled")
        await town.advance("16m")
        assert town.agent("api").keys
        assert [event.event_type for event in town.events("patrol")] == ["patrol.muted", "patrol.unmuted"]


async def test_a_waiting_child_is_asked_three_times_an_hour_apart_and_then_its_parent_is_told(autojump_clock):
    async with open_town(
        "lead", config='[agents.kid]\ncommand = ["claude"]\nparent = "lead"\n[patrol]\nstep = "3m"'
    ) as town:
        await town.advance("5h")
        assert town.agent("kid").received == ["report status?"] * 3
        first, second, third = times(town, "agent.poked")
        assert (first // 60, second - first, third - second) == (10, 3600, 3600)
        assert len(town.agent("lead").received) == len(alerts(town, "kid is still waiting")) == 1


async def test_a_lost_sidecar_restarts_its_agent_at_most_once_an_hour_and_never_in_a_turn(autojump_clock):
    async with open_town(config='[agents.api]\ncommand = ["claude"]\nsidecar = "poller"') as town:
        town.referee.stopping.add("api")
        town.agent("api").work(600)
        await town.advance("100m")
        first, second = times(town, "agent.stopped")
        assert (first // 60, (second - first) // 60) == (10, 60)
        town.machine.sidecars.add("poller")
        await town.advance("2h")
        assert town.status("api").restarts == 2
