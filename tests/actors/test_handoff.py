"""An AI Deacon's handoff, and the report on a Deacon that has gone silent."""

import pytest

from tests.actors.support import alerts, reasons, restart_daemon, times
from townwatch.store.heartbeats import write_deacon
from townwatch.testing import open_town

DEACON = '[agents.hq]\ncommand = ["claude"]\nrole = "deacon"\n'
MAYOR = '[agents.boss]\ncommand = ["claude"]\nrole = "mayor"\n'
SHORT_SHIFT = '[patrol]\nhandoff_cycles = 3\n[heartbeat]\nstale = "9h"\nvery_stale = "9h"\nfallback = "9h"\n'


def beat(town, cycles=1):
    for _ in range(cycles):
        write_deacon(town.files, town.machine.wall(), action="checked the witnesses")


async def test_a_deacon_is_asked_once_after_its_cycles_and_its_own_note_goes_on(autojump_clock):
    async with open_town(config=DEACON + SHORT_SHIFT) as town:
        town.referee.stopping.add("hq")
        beat(town, 2)
        await town.advance("10m")
        first = town.agent("hq")
        assert first.keys == []
        beat(town)
        await town.advance(30)
        await restart_daemon(town)
        await town.advance(30)
        (request,) = first.received
        assert "townwatch handoff" in request and reasons(town, "handoff.requested") == ["3 cycles are done"]

        town.tree.store.send_mail("hq", "hq", "HANDOFF: Routine cycle", "watch api")
        await town.advance("30m")
        assert first.exit and not town.agent("hq").resumed
        assert town.agent("hq").received == ["A note from your predecessor. HANDOFF: Routine cycle. watch api"]
        assert (len(town.machine.spawns), town.alerts) == (2, [])


async def test_a_large_context_leads_to_a_handoff_but_only_once_the_deacon_rests(autojump_clock):
    async with open_town(config=DEACON + SHORT_SHIFT) as town:
        town.referee.stopping.add("hq")
        (first := town.agent("hq")).work(900)
        beat(town)
        first.diary.context = 160_000
        await town.advance("14m")
        assert reasons(town, "handoff.requested") == ["the context holds 160k tokens"] and not first.exit
        await town.advance("20m")
        (note,) = town.agent("hq").received
        assert first.exit and "left no note" in note and "cycle 1: checked the witnesses" in note


@pytest.mark.parametrize("hindrance", ["draft", "dialog", "mute"])
async def test_a_deacon_that_was_asked_is_not_ended_over_a_persons_head(autojump_clock, hindrance):
    async with open_town(config=DEACON + SHORT_SHIFT) as town:
        beat(town, 3)
        await town.advance(30)
        deacon = town.agent("hq")
        assert deacon.received
        deacon.finish()
        await town.mute() if hindrance == "mute" else deacon.ask() if hindrance == "dialog" else deacon.draft("mine")
        await town.advance("15m")
        assert not deacon.exit


@pytest.mark.parametrize(
    "agent",
    [DEACON.replace("deacon", "witness"), DEACON + 'restart = "never"\n', DEACON.replace("claude", "script")],
    ids=["another role", "not restarted", "generic"],
)
async def test_only_a_deacon_that_we_can_read_and_start_again_is_ended_for_a_handoff(autojump_clock, agent):
    async with open_town(config=agent + SHORT_SHIFT) as town:
        beat(town, 3)
        await town.advance("15m")
        assert len(town.machine.spawns) == 1 and not town.agent("hq").exit


async def test_a_full_context_is_handed_off_within_the_hourly_budget(autojump_clock):
    async with open_town(config=DEACON + SHORT_SHIFT + "[restart]\ngap = 0") as town:
        town.referee.stopping.add("hq")
        for _ in range(15):
            town.agent("hq").fail("full", 1e6)
            await town.advance(30)
        assert len(town.machine.spawns) == 13 and len(alerts(town, "handed off 12 times")) == 1
        assert len(alerts(town, "has filled its context")) == 1
        await town.advance("55m")
        assert len(town.machine.spawns) == 14
        town.referee.violations.clear()  # it knows no budget but that for crashes


async def test_a_silent_deacon_is_reported_once_to_the_mayor_and_the_person_and_not_again_within_the_hour(
    autojump_clock,
):
    async with open_town(config=DEACON + MAYOR) as town:
        await town.advance("8m")
        await restart_daemon(town)
        for _ in range(5):
            await town.advance("9m")
            beat(town)
        assert times(town, "deacon.unresponsive") == [360] and len(alerts(town, "Deacon hq is unresponsive")) == 1
        (report,) = town.agent("boss").received
        assert "Deacon hq is unresponsive" in report
        await town.advance("25m")
        assert len(town.events("deacon.unresponsive")) == 2


@pytest.mark.parametrize("sign", ["file", "session", "label", "work", "dialog", "mute"])
async def test_a_deacon_is_not_reported_while_one_store_is_fresh_or_its_silence_is_explained(autojump_clock, sign):
    async with open_town(config=DEACON + MAYOR) as town:
        signs = {
            "file": lambda: beat(town),
            "session": lambda: town.files.write(".runtime/heartbeats/hq.json", b'{"state": "idle"}'),
            "label": lambda: town.tree.store.label("agent:deacon", f"heartbeat:{town.machine.wall():.0f}"),
            "work": town.agent("hq").work,
            "dialog": town.agent("hq").ask,
            "mute": lambda: town.files.write(".deacon-disabled", b""),
        }
        for _ in range(3):
            signs[sign]()
            await town.advance("4m")
        assert (town.events("deacon.unresponsive"), town.agent("boss").keys) == ([], [])


async def test_a_hung_monitor_is_reported_too_and_a_stopped_mayor_finds_it_in_its_mail(autojump_clock):
    async with open_town(config=MAYOR) as town:
        await town.stop("boss")
        town.sabotage("deacon", hang=True)
        await town.advance("20m")
        assert [mail.subject for mail in town.tree.store.inbox("boss")] == ["The Deacon monitor is unresponsive"]
        assert len(alerts(town, "Deacon monitor is unresponsive")) == 1


async def test_the_time_between_two_single_runs_is_not_the_monitors_silence(autojump_clock):
    async with open_town("api") as town:
        town.kill_daemon()
        for _ in range(2):
            await town.advance("10m")
            await town.start_daemon(once=True)
        assert town.events("deacon.unresponsive") == []
