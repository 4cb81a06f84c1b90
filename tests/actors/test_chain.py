import json

import msgspec
import pytest
import trio

from tests.actors.support import alerts, times
from townwatch.actors.boot import judge
from townwatch.actors.deacon import Deacon
from townwatch.messages.errors import NotNow
from townwatch.messages.host import Process
from townwatch.messages.town import BOOT_MARKER, BOOT_STATUS, SetMute, Triage
from townwatch.store.heartbeats import write_deacon
from townwatch.testing import open_town

AI_DEACON = '[agents.hq]\ncommand = ["claude"]\nrole = "deacon"\n'
PATIENT = '[patrol]\nstalled_after = "9h"\n'


def kinds(town, type):
    return [event.event_type for event in town.events(type)]


async def test_boot_runs_on_each_tick_and_does_nothing_to_a_healthy_deacon(autojump_clock):
    async with open_town("api", config='[daemon]\ntick = "2m"') as town:
        await town.advance("9m")
        status = json.loads(town.files.read(BOOT_STATUS))
        assert (status["started_at"], status["last_action"]) == ("2026-03-04T22:08:00.000Z", "nothing")
        assert (town.files.read(BOOT_MARKER), town.events("boot")) == (None, [])


async def test_boot_wakes_a_hung_monitor_and_after_its_look_replaces_it(autojump_clock):
    async with open_town("api") as town:
        await town.advance(60)
        town.sabotage("deacon", hang=True)
        await town.advance("30m")
        assert (times(town, "boot.wake"), times(town, "deacon.restarted"), town.events("fallback")) == (
            [1080],
            [1110],
            [],
        )
        town.agent("api").ask()
        await town.advance(15)
        assert town.status("api").state == "approval"


async def test_the_fallback_replaces_the_monitor_when_boot_hangs_too(autojump_clock):
    async with open_town("api") as town:
        town.sabotage("deacon", hang=True)
        await town.advance("14m")
        town.sabotage("boot", hang=True)
        for _ in range(8):
            await town.advance("1m")
            town.sabotage("boot", hang=True)
        assert (town.events("boot"), times(town, "fallback.recover"), times(town, "deacon.restarted")) == (
            [],
            [1260],
            [1260],
        )


async def test_a_person_is_told_once_when_the_monitor_cannot_be_brought_back(autojump_clock, monkeypatch):
    async with open_town("api") as town:
        monkeypatch.setattr(Deacon, "_patrol", lambda *_: trio.Event().wait())
        await town.advance("2h")
        assert len(alerts(town, "The Deacon monitor has had no heartbeat")) == 1
        town.referee.actor_hung = lambda actor: None


@pytest.mark.parametrize("fault", [trio.sleep_forever, lambda: 1 / 0])
async def test_a_step_that_hangs_or_crashes_holds_up_no_other(autojump_clock, monkeypatch, fault):
    async with open_town("api") as town:
        town.tree.daemon.steps |= dict.fromkeys(("fallback", "witnesses", "refineries"), fault)
        town.referee.stopping.add("api")
        town.tree.store.send_mail("api", "deacon", "LIFECYCLE: enough", "shutdown")
        await town.advance("3m")
        assert town.status("api").state == "stopped"
        town.crashes.clear()


async def test_a_marker_keeps_boot_away_only_while_it_is_young_and_its_owner_lives(autojump_clock):
    async with open_town("api") as town:
        town.files.write(BOOT_MARKER, msgspec.json.encode(Process(1, "long dead")))
        assert (await town.ask(Triage())).last_action == "nothing"
        town.files.write(BOOT_MARKER, msgspec.json.encode(town.agent("api").process))
        await town.advance("4m59s")
        with pytest.raises(NotNow):
            await town.ask(Triage())
        await town.advance(1)
        assert (await town.ask(Triage())).last_action == "nothing"


async def test_an_ai_deacon_owns_the_heartbeat_file_and_is_left_alone_while_it_beats(autojump_clock):
    async with open_town(config=AI_DEACON) as town:
        for _ in range(10):
            write_deacon(town.files, town.machine.wall(), action="mine")
            await town.advance("4m")
        assert json.loads(town.files.read("deacon/heartbeat.json"))["cycle"] == 10
        assert (town.agent("hq").keys, town.machine.spawns[0].env["GT_ROLE"]) == ([], "deacon")


@pytest.mark.parametrize("mail", [True, False])
async def test_a_stale_ai_deacon_is_nudged_once_and_only_if_mail_waits(autojump_clock, mail):
    async with open_town(config=AI_DEACON) as town:
        if mail:
            town.tree.store.send_mail("overseer", "deacon", "Look at this", "")
        await town.advance("14m")
        assert town.agent("hq").received == ["Boot check-in: pending work"] * mail


async def test_a_hung_ai_deacon_is_woken_then_interrupted_and_the_fallback_files_a_warrant(autojump_clock):
    async with open_town(config=AI_DEACON + PATIENT) as town:
        (hung := town.agent("hq")).hang()
        await town.advance("29m")
        assert (times(town, "boot.wake"), times(town, "boot.interrupt"), times(town, "warrant.filed")) == (
            [930],
            [1110],
            [1260],
        )
        assert hung.received[0] == "Boot wake: check your inbox"
        assert hung.exit


@pytest.mark.parametrize("prepare", [lambda agent: agent.work(1e6), lambda agent: agent.ask()])
async def test_an_ai_deacon_that_works_or_waits_is_left_alone_whatever_its_heartbeat(autojump_clock, prepare):
    async with open_town(config=AI_DEACON) as town:
        prepare(town.agent("hq"))
        await town.advance("1h")
        assert (town.agent("hq").keys, town.events("warrant")) == ([], [])


@pytest.mark.parametrize(
    ("answer", "events"),
    [
        ('{"verdict": "warrant"}', ["judge.answered", "boot.warrant"]),
        ('{"result": "```json\\n{\\"verdict\\": \\"nothing\\"}\\n```"}', ["judge.answered"]),
        ('{"verdict": "kill"}', ["judge.failed", "boot.wake"]),
        ('Sure! {"verdict": "warrant"}', ["judge.failed", "boot.wake"]),
        (None, ["judge.failed", "boot.wake"]),
    ],
)
async def test_the_judge_gives_one_typed_verdict_or_the_rules_decide(autojump_clock, answer, events):
    async with open_town(config=AI_DEACON + PATIENT + '[boot]\njudge = ["model"]') as town:

        def judging(program):
            if answer:
                town.files.write(f"{judge.DIRECTORY}/answer.txt", answer.encode())
                program.crash(0)

        town.machine.on_start["gt-boot"] = judging
        town.agent("hq").hang()
        await town.advance("17m30s")
        assert kinds(town, "judge") + kinds(town, "boot") == events
        assert [slot.session for slot in town.machine.tmux.slots.values()] == ["hq"]
        town.referee.violations.clear()  # the judge is no agent of the town's


async def test_the_judge_has_a_daily_cap(autojump_clock):
    async with open_town(
        config=AI_DEACON + PATIENT + '[boot]\njudge = ["model"]\njudge_daily = 2\njudge_timeout = 5'
    ) as town:
        town.machine.on_start["hq"] = lambda agent: agent.hang()
        town.agent("hq").hang()
        await town.advance("80m")
        assert len(town.events("judge")) == 2 < len(town.events("boot.wake"))
        town.referee.violations.clear()


async def test_a_cycle_request_gives_a_fresh_run_its_predecessors_note_once(autojump_clock):
    async with open_town("api") as town:
        town.referee.stopping.add("api")
        town.referee.addressed["api"] = 1e9
        town.tree.store.send_mail("api", "api", "HANDOFF: old", "stale")
        town.tree.store.send_mail("api", "api", "HANDOFF: parser", "lexer next")
        town.tree.store.send_mail("api", "deacon", "lifecycle: please", '{"action": "cycle"}')
        await town.advance("10m")
        assert [spawn.argv for spawn in town.machine.spawns] == [("claude",)] * 2
        assert town.agent("api").received == ["A note from your predecessor. HANDOFF: parser. lexer next"]
        assert town.tree.store.inbox("api") == []


async def test_a_mute_ends_by_itself(autojump_clock):
    async with open_town("api") as town:
        await town.ask(SetMute(True, "lunch", town.machine.wall() + 600))
        assert town.tree.store.labels()["agent:deacon"]["patrol"] == "muted"
        await town.advance(600.5)
        assert town.tree.store.labels()["agent:deacon"]["patrol"] == "active"


async def test_without_tmux_a_plain_program_is_spawned_directly_and_a_terminal_one_is_reported(autojump_clock):
    async with open_town("api", config='[restart]\ngap = 0\n[agents.job]\ncommand = ["job"]') as town:
        town.machine.tmux.trouble = "errors"
        town.machine.tmux.die()
        await town.advance("20m")
        assert (town.status("job").pid, town.machine.spawns[-1].env["GT_DEGRADED"]) == (town.agent("job").pid, "true")
        assert "needs a terminal" in town.status("api").why
        assert len(town.machine.spawns) == 4
        town.machine.tmux.trouble = ""
        await town.advance("1m")
        assert (town.status("api").state, len(town.machine.spawns)) == ("idle", 5)


async def test_an_actors_crash_saves_the_recent_trace_and_tells_a_person(autojump_clock):
    async with open_town("api") as town:
        town.sabotage("keeper")
        town.agent("api").crash()
        await town.advance(10)
        [saved] = town.files.names("daemon/crashes")
        assert b'"Exited"' in town.files.read(f"daemon/crashes/{saved}")
        assert (len(alerts(town, "keeper crashed")), town.status("api").state) == (1, "idle")


async def test_heartbeats_of_unwatched_panes_are_removed_after_a_week(autojump_clock):
    async with open_town("api") as town:
        for name in ("api", "pane-1-2"):
            town.files.write(f".runtime/heartbeats/{name}.json", b"{}")
        town.machine.jump(8 * 24 * 3600)
        await town.advance("3m")
        assert town.files.names(".runtime/heartbeats") == ["api.json"]
