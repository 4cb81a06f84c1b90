import json

import pytest

from tests.actors.support import alerts, reasons, restart_daemon, scroll, times
from townwatch.messages.dance import Allocate, CancelWarrant
from townwatch.messages.errors import NotNow
from townwatch.store import dogs
from townwatch.testing import open_town


def results(town):
    return [(result.warrant.target, result.outcome) for result in dogs.DogFiles(town.files).results()]


async def test_three_unanswered_checks_end_in_execution_at_exactly_420_seconds(autojump_clock):
    async with open_town("api") as town:
        (hung := town.agent("api")).hang()
        id = await town.file_warrant("api", "no progress")
        await town.advance(419.9)
        assert hung.exit is None
        await town.advance(0.1)
        assert hung.exit.signal == 15
        assert times(town, "dance.interrogated") == [3, 63, 188]
        assert hung.received[0] == (
            "[DOG] HEALTH CHECK: Session api, respond ALIVE within 60s or face termination. "
            "Warrant reason: no progress Filed by: human:overseer Attempt: 1/3"
        )
        assert [key for key in hung.keys if key.startswith("<")] == ["<Enter>", "<Enter>", "<Escape>", "<Enter>"]
        result = json.loads(town.files.read(f"{dogs.COMPLETED}/dog-{id}.json"))
        assert (result["outcome"], result["duration"]) == ("executed", 420)
        assert town.files.names(dogs.COMPLETED) == [f"dog-{id}.done", f"dog-{id}.json"]
        assert town.files.names(dogs.ACTIVE) == town.files.names(dogs.WARRANTS) == []


async def test_neither_the_echo_of_the_check_nor_its_reason_nor_an_older_answer_pardons(autojump_clock):
    async with open_town("api") as town:
        await town.file_warrant("api")
        await town.advance(10)
        town.agent("api").hang()
        await town.file_warrant("api", "ALIVE")
        await town.advance(420)
        assert results(town) == [("api", "pardoned"), ("api", "executed")]


async def test_each_answer_is_pardoned_within_a_second(autojump_clock):
    async with open_town("api") as town:
        for count in (1, 2, 3):
            await town.file_warrant("api")
            await town.advance(0.3 + 2 + 1)
            assert reasons(town, "dance.pardoned") == ["it answered ALIVE"] * count


async def test_shorter_gates_are_watched_more_closely(autojump_clock):
    async with open_town("api", config="dogs.timeouts = [1, 5, 5]") as town:
        await town.file_warrant("api")
        await town.advance(0.3 + 2 + 0.11)
        assert results(town) == [("api", "pardoned")]


async def test_a_frozen_agent_gets_one_paste_and_kill_after_the_grace(autojump_clock):
    async with open_town("api") as town:
        (frozen := town.agent("api")).freeze()
        await town.file_warrant("api")
        await town.advance(424.9)
        assert frozen.exit is None
        await town.advance(0.2)
        assert (frozen.exit.signal, len(frozen.keys), len(town.machine.spawns)) == (9, 1, 2)


@pytest.mark.parametrize(
    ("prepare", "details"),
    [
        (lambda agent: agent.ask(), "approval"),
        (lambda agent: agent.draft("wait"), "draft"),
        (lambda agent: agent.hit_limit(3600), "limit"),
        (lambda agent: agent.fail("logged-out", 3600), "login"),
        (lambda agent: agent.run_tool(3000), "running a tool"),
    ],
)
async def test_a_target_with_an_excuse_is_pardoned_and_nothing_is_typed(autojump_clock, prepare, details):
    async with open_town("api") as town:
        prepare(town.agent("api"))
        await town.advance(15)
        await town.file_warrant("api")
        await town.advance(1)
        assert details in reasons(town, "dance.pardoned")[0]
        assert town.agent("api").keys == []


@pytest.mark.parametrize("at", [5, 100, 419.9])
async def test_progress_pardons_up_to_the_last_moment(autojump_clock, at):
    async with open_town("api") as town:
        town.agent("api").hang()
        town.machine.later(at, town.agent("api").work)
        await town.file_warrant("api")
        await town.advance(421)
        assert results(town) == [("api", "pardoned")]


async def test_a_check_that_cannot_be_sent_is_no_attempt(autojump_clock):
    async with open_town("api") as town:
        town.agent("api").hang()
        scroll(town, "api")
        await town.file_warrant("api")
        await town.advance(300)
        scroll(town, "api", False)
        await town.advance(419)
        assert results(town) == []
        await town.advance(12)
        assert results(town) == [("api", "executed")]


async def test_a_check_that_may_have_arrived_is_not_repeated_within_the_first_gate(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).hang()
        town.machine.tmux.trouble = "late"
        await town.file_warrant("api")
        await town.advance("3m")
        assert len(agent.received) == 3 and not town.events("dance.interrogated")


async def test_the_ladders_warrant_waits_for_a_full_disk(autojump_clock):
    async with open_town("api") as town:
        town.agent("api").hang()
        town.fill_disk()
        await town.advance("40m")
        assert not town.agent("api").exit
        town.fill_disk(False)
        await town.advance("8m")
        assert results(town) == [("api", "executed")]


async def test_an_unreadable_screen_fails_the_dance_and_kills_nobody(autojump_clock):
    async with open_town("api") as town:
        town.agent("api").show_wizard()
        await town.file_warrant("api")
        await town.advance("20m")
        assert (results(town), len(alerts(town, "could not be checked"))) == ([("api", "failed")], 1)


async def test_the_pool_is_bounded_and_its_queue_keeps_its_order_across_a_restart(autojump_clock):
    names = "gfedcba"
    async with open_town(*names, config="[dogs]\npool = 2\ntimeouts = [10, 10, 10]") as town:
        for name in names:
            town.agent(name).hang()
            await town.file_warrant(name)
        await town.advance(5)
        assert (len(town.files.names(dogs.ACTIVE)), len(town.files.names(dogs.WARRANTS))) == (2, 5)
        await restart_daemon(town)
        await town.advance("3m")
        assert "".join(event.target[-1] for event in town.events("dance.started")) == names
        assert len(town.events("dance.executed")) == 7


async def test_a_target_has_one_open_warrant_and_a_queued_one_spares_its_successor(autojump_clock):
    async with open_town("a", "b", config="[dogs]\npool = 1") as town:
        town.agent("a").hang()
        assert await town.file_warrant("a") == await town.file_warrant("a")
        await town.file_warrant("b")
        town.agent("b").crash()
        await town.advance("10m")
        assert reasons(town, "dance.pardoned") == ["it has been restarted since the warrant was filed"]
        assert town.agent("b").keys == []


async def test_warrants_can_be_cancelled_queued_or_dancing_and_moved_to_the_front(autojump_clock):
    async with open_town(*"abcd", config="[dogs]\npool = 1") as town:
        ids = [town.agent(name).hang() or await town.file_warrant(name) for name in "abcd"]
        with pytest.raises(NotNow, match="front of the queue"):
            await town.ask(Allocate(ids[3]))
        await town.ask(CancelWarrant(ids[1]))
        await town.ask(CancelWarrant(ids[0]))
        await town.advance("7m30s")
        assert sorted(results(town)) == [("a", "pardoned"), ("b", "pardoned"), ("d", "executed")]


async def test_boot_passes_on_dropped_warrants_and_sets_broken_ones_aside(autojump_clock):
    async with open_town("api") as town:
        town.referee.addressed["api"] = 1e9
        town.files.write(f"{dogs.WARRANTS}/warrant-x.json", '{"target": "api", "reason": "é"}'.encode("utf-16"))
        town.files.write(f"{dogs.WARRANTS}/warrant-y.json", b'{"target": ')
        town.files.write(f"{dogs.WARRANTS}/warrant-z.json", b'{"id": "../../z", "target": "api"}')
        town.files.write(f"{dogs.WARRANTS}/other.json", b'{"target": "nobody"}')
        await town.advance("4m")
        assert sorted(results(town)) == [("api", "pardoned"), ("nobody", "failed")]
        assert len(town.files.names(dogs.BROKEN)) == len(alerts(town, "is unusable")) == 2


@pytest.mark.parametrize("victim", ["daemon", "dog", "kennel"])
@pytest.mark.parametrize(
    ("at", "steps"), [(0, 1), (0, 3), (0, 6), (30, 1), (59.9, 2), (59.9, 5), *((419.9, n) for n in range(1, 11))]
)
async def test_a_dance_cut_short_anywhere_has_one_outcome_and_kills_once(autojump_clock, victim, at, steps):
    async with open_town("api") as town:
        town.agent("api").hang()
        await town.file_warrant("api")
        await town.advance(at)
        town.kill_daemon(after_steps=steps) if victim == "daemon" else town.sabotage(victim, skip=steps // 3)
        await town.advance(20)
        if not town.tree:
            await town.start_daemon()
        await town.advance("8m")
        assert results(town) == [("api", "executed")]
        assert (len(town.events("dance.executed")), len(town.machine.spawns)) == (1, 2)


async def test_an_answer_given_while_the_daemon_was_dead_counts(autojump_clock):
    async with open_town("api") as town:
        await town.file_warrant("api")
        await town.advance(1)
        await restart_daemon(town, after="1h")
        assert (reasons(town, "dance.pardoned"), len(town.agent("api").received)) == (["it answered ALIVE"], 1)


async def test_degraded_mode_parks_a_dance_and_the_parked_time_does_not_count(autojump_clock):
    async with open_town("api") as town:
        town.agent("api").hang()
        await town.file_warrant("api")
        await town.advance(400)
        town.machine.tmux.trouble = "hung"
        await town.advance("1h")
        town.machine.tmux.trouble = ""
        await town.advance(235)
        assert [event.event_type for event in town.events("mode")] == ["mode.degraded", "mode.normal"]
        assert results(town) == []
        await town.advance(30)
        assert results(town) == [("api", "executed")]


async def test_a_mute_withdraws_the_watchdogs_own_warrant_but_not_a_persons(autojump_clock):
    async with open_town("a", "b") as town:
        town.agent("a").hang()
        await town.advance("20m")
        town.agent("b").hang()
        await town.file_warrant("b")
        await town.mute()
        await town.advance("8m")
        assert results(town) == [("a", "pardoned"), ("b", "executed")]


async def test_runs_from_cron_advance_a_dance(autojump_clock):
    async with open_town("api") as town:
        town.agent("api").hang()
        await town.file_warrant("api")
        await town.advance(1)
        town.kill_daemon()
        for _ in range(8):
            await town.advance(60)
            await town.start_daemon(once=True)
        assert (results(town), len(town.events("dance.interrogated"))) == ([("api", "executed")], 3)


async def test_completed_dances_are_bounded(autojump_clock, monkeypatch):
    monkeypatch.setattr(dogs, "KEEP_COMPLETED", 2)
    async with open_town("api") as town:
        for _ in range(5):
            id = await town.file_warrant("api")
            await town.advance(50)
        await town.advance("3m")
        assert len(town.files.names(dogs.COMPLETED)) == 4
        assert f"dog-{id}.done" in town.files.names(dogs.COMPLETED)


async def test_a_reply_that_only_repeats_an_earlier_one_pardons_an_agent_at_its_prompt(autojump_clock, monkeypatch):
    async with open_town("api") as town:
        agent = town.agent("api")
        monkeypatch.setattr(agent, "_answer", lambda: (agent._lines.append("● Done."), agent._become("idle")))
        await town.file_warrant("api")
        await town.advance(10)
        assert results(town) == [("api", "pardoned")]


async def test_the_echo_does_not_pardon_a_plain_program_although_it_scrolls_the_screen(autojump_clock):
    async with open_town(config='[agents.job]\ncommand = ["job"]') as town:
        town.agent("job").work(600)
        await town.advance(590)
        town.agent("job").hang()
        await town.advance(20)
        await town.file_warrant("job")
        await town.advance(421)
        assert results(town) == [("job", "executed")]
