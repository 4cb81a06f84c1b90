"""Enter and a kill each need proof."""

import pytest
import trio

from tests.actors.support import alerts, at_key, reasons, restart_daemon
from townwatch.actors.shared.addresses import Eyes
from townwatch.messages.custody import Custody, Kill, Restart
from townwatch.messages.dance import CancelWarrant
from townwatch.messages.errors import NotNow
from townwatch.messages.host import Screen
from townwatch.messages.speech import Interrupt, Letter, Type
from townwatch.sim import drawing
from townwatch.testing import open_town

UNKNOWN = '[agents.api]\ncommand = ["acme"]\n'
ADOPTED = '[agents.api]\nsocket = "theirs"\nkind = "claude"\nsession = "work"\n'


async def test_an_unknown_program_gets_one_character_before_the_message(autojump_clock):
    async with open_town(config=UNKNOWN) as town:
        assert await town.nudge("api", "keep going")
        assert town.agent("api").keys == [",", "<BSpace>", "keep going", "<Enter>"]


@pytest.mark.parametrize(("config", "keys"), [(UNKNOWN, [","]), ('[agents.api]\ncommand = ["claude"]\n', None)])
@pytest.mark.parametrize("by", ["nudge", "warrant", "poke"])
async def test_a_dialog_that_drops_a_paste_is_told_of_and_never_approved(autojump_clock, config, keys, by):
    async with open_town("boss", config=config + 'parent = "boss"' * (by == "poke")) as town:
        (agent := town.agent("api")).show_overlay()
        if by == "nudge":
            assert not await town.nudge("api", "keep going")
        elif by == "warrant":
            await town.file_warrant("api")
        await town.advance("3h")
        assert (agent.approved, agent.exit, town.status("api").state) == (0, None, "question")
        assert len(agent.keys) == 1 and agent.keys == (keys or agent.keys)
        assert len(alerts(town, "api is waiting for an answer")) == 1
        assert not town.events("dance.interrogated")

        agent.finish()
        await town.advance("1m")
        assert await town.nudge("api", "hello")


async def test_a_draft_that_only_typing_reveals_is_left_as_it_was(autojump_clock, monkeypatch):
    monkeypatch.setattr("townwatch.screens.lines.draft_at_caret", lambda screen: "")
    async with open_town(config=UNKNOWN) as town:
        (agent := town.agent("api")).draft("do not delete the")
        assert (await town.ask(Type("api", "keep going"))).outcome == "refused"
        await town.advance("1m")
        assert (agent.box, agent.received, town.status("api").state) == ("do not delete the", [], "draft")


@pytest.mark.parametrize("steps", range(1, 24))
async def test_no_trial_character_is_left_wherever_the_daemon_is_killed(autojump_clock, steps):
    async with open_town(config=UNKNOWN + 'prompt = "Build it"') as town:
        await town.advance("1m")
        town.agent("api").crash()
        await town.advance(0.9)
        town.kill_daemon(after_steps=steps)
        await town.advance(30)
        await restart_daemon(town)
        await town.advance("1m")
        assert (town.agent("api").received, town.agent("api").box) == (["Build it"], "")


async def test_a_rejected_message_is_reported_and_taken_back(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).rejects = True
        assert "hooks rejected" in (await town.ask(Type("api", "hello"))).why
        assert (agent.box, agent.keys.count("<Enter>")) == ("", 1)
        agent.rejects = False
        assert await town.nudge("api", "again")
        assert agent.received == ["again"]


async def test_only_our_part_is_taken_back_when_a_person_got_in_first(autojump_clock):
    async with open_town("api") as town:
        agent, paste = town.agent("api"), town.machine.tmux.paste

        async def just_too_late(pane, text):
            agent.box = "do not delete the "
            return await paste(pane, text)

        town.machine.tmux.paste = just_too_late
        assert not await town.nudge("api", "keep going, naïvely")
        assert (agent.box, agent.received) == ("do not delete the ", [])


@pytest.mark.parametrize(("caret", "left"), [("\x1b[7m \x1b[0m", "ls "), ("", "ls keep going")])
async def test_a_paste_that_went_astray_is_taken_back_from_before_a_caret(autojump_clock, monkeypatch, caret, left):
    async with open_town("api") as town:
        (agent := town.agent("api")).box = "ls "

        def screen():
            return Screen("\n".join(["● Done.", f"│ {agent.box}{caret}  │", *drawing.input_box("", [], "")]))

        monkeypatch.setattr(agent, "screen", screen)
        assert not await town.nudge("api", "keep going")
        assert not await town.nudge("api", "keep going")
        assert (agent.box, agent.received, agent.keys.count("keep going")) == (left, [], 1)


async def test_a_failed_nudge_that_a_dialog_hid_is_taken_back_and_not_sent_later(autojump_clock):
    async with open_town("api") as town:
        at_key(agent := town.agent("api"), "hello", agent.ask)
        assert not await town.nudge("api", "hello")
        await town.advance("1m")
        agent.work(600)
        await town.advance("1m")
        assert (agent.box, agent.received) == ("", [])


@pytest.mark.parametrize("counted", [True, False])
async def test_a_thinking_agent_is_left_alone(autojump_clock, counted):
    async with open_town("api") as town:
        (agent := town.agent("api")).think(4 * 15 * 60 - 30, counted=counted)
        if counted:
            town.machine.connections = lambda processes: []
        await town.advance("59m")
        assert (agent.keys, town.status("api").state, town.alerts) == ([], "working", [])


async def test_a_stream_that_never_shows_anything_is_told_of_once(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).think(5 * 3600, counted=False)
        await town.advance("3h")
        assert (agent.keys, len(alerts(town, "has shown nothing"))) == ([], 1)


async def test_an_old_look_does_not_kill(autojump_clock, monkeypatch):
    async with open_town(config='[agents.api]\ncommand = ["claude"]\nsidecar = "poller"') as town:
        agent, sweep = town.agent("api"), Eyes.sweep
        town.machine.sidecars.add("poller")
        await town.advance("10m")

        async def late(*args):
            sights = await sweep(*args)
            if town.tree.store.watches["api"].sidecar_lost_at and agent.state == "idle":
                agent.work(3600)
            await trio.sleep(5)
            return sights

        monkeypatch.setattr(Eyes, "sweep", late)
        town.machine.sidecars.clear()
        await town.advance("5m")
        assert (agent.exit, agent.state) == (None, "working")

        monkeypatch.undo()
        town.referee.condemned.add(agent.pid)
        agent.finish()
        await town.advance("1m")
        assert agent.exit


async def test_a_stale_verdict_does_not_kill(autojump_clock):
    async with open_town("api") as town:
        await town.advance("1m")
        agent, tree = town.agent("api"), town.tree
        assert not await tree.keepers["api"].ask(Kill("api", agent.process, "old", tree.clock.now() - 2.1), within=60)
        assert agent.exit is None


async def test_a_kill_that_was_cut_short_is_not_finished_on_an_agent_that_has_recovered(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).freeze()
        await town.file_warrant("api")
        await town.advance(422)
        assert town.tree.launches.custody("api").ending
        town.kill_daemon()
        agent.frozen = False
        agent.work(3600)
        await town.advance("5m")
        await town.start_daemon()
        await town.advance("5m")
        assert agent.exit is None and "progress" in reasons(town, "dance.pardoned")[0]


async def test_a_late_cancel_is_refused_at_once_and_holds_up_no_other(autojump_clock):
    async with open_town("a", "b") as town:
        town.agent("a").freeze(), town.agent("b").freeze()
        first = await town.file_warrant("a")
        await town.advance(3)
        second, b = await town.file_warrant("b"), town.agent("b")
        await town.advance(418)
        began = trio.current_time()
        with pytest.raises(NotNow, match="too late"):
            await town.ask(CancelWarrant(first))
        await town.ask(CancelWarrant(second))
        assert trio.current_time() == began
        await town.advance("5m")
        assert b.exit is None and town.events("dance.executed", "a")


async def test_a_cancel_during_the_last_look_spares_the_agent(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).hang()
        id = await town.file_warrant("api")
        await town.advance(419.9)
        town.machine.tmux.trouble = "slow"
        await town.advance(0.5)
        await town.ask(CancelWarrant(id))
        await town.advance("1m")
        assert (agent.exit, reasons(town, "dance.pardoned")) == (None, ["the warrant was cancelled"])


@pytest.mark.parametrize("prepare", [lambda agent: agent.ask(), lambda agent: agent.finish()])
async def test_escape_is_not_pressed_unless_a_turn_is_running(autojump_clock, prepare):
    async with open_town("api") as town:
        prepare(agent := town.agent("api"))
        delivery = await town.tree.to_courier.ask(Interrupt("api", agent.process), within=60)
        assert (delivery.outcome, agent.keys) == ("refused", [])


async def test_escape_is_not_pressed_over_a_draft(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).hang()
        agent.draft("wait")
        await town.tree.to_courier.ask(Interrupt("api", agent.process), within=60)
        assert agent.keys == []


async def test_a_letter_waits_out_a_mute(autojump_clock):
    async with open_town("api") as town:
        (agent := town.agent("api")).owed = True
        await town.mute()
        town.tree.letters.post(Letter("api", "continue", "Go on", agent.process, ("idle",), town.tree.clock.now()))
        await town.advance("5m")
        assert agent.received == []
        await town.mute(False)
        await town.advance("1m")
        assert agent.received == ["Go on"]


async def test_an_agent_cannot_restart_a_stopped_one(autojump_clock):
    async with open_town("api") as town:
        await town.stop("api")
        with pytest.raises(NotNow, match="stopped"):
            await town.ask(Restart("api", by="agent:api"))


async def test_a_stopped_agent_that_is_found_running_is_ended_and_stays_stopped(autojump_clock):
    async with open_town("api") as town:
        agent = town.agent("api")
        town.referee.stopping.add("api")
        town.tree.store.custody["api"] = Custody(want="stopped")
        await restart_daemon(town)
        await town.advance("1m")
        assert agent.exit and town.status("api").state == "stopped"


def start_by_hand(town, name, session="work"):
    pane = town.machine.tmux.open(session, program := town.machine.start(name))
    program.finish()
    return pane, program


@pytest.mark.parametrize("sibling_starts", ["before", "afterwards"])
async def test_an_adopted_agent_never_becomes_its_sibling(autojump_clock, sibling_starts):
    async with open_town(config=ADOPTED) as town:
        pane, agent = start_by_hand(town, "api")
        await town.advance("1m")
        town.machine.tmux.open("work", town.machine.start("shell", "lines"))
        if sibling_starts == "before":
            start_by_hand(town, "sibling")
        agent.crash(signal=9)
        del town.machine.tmux.slots[pane]
        await town.advance("1m")
        if sibling_starts == "afterwards":
            start_by_hand(town, "sibling")
        await restart_daemon(town)
        await town.advance("5m")
        assert (town.status("api").state, len(alerts(town, "api is dead"))) == ("dead", 1)


@pytest.mark.parametrize("where", ["its pane", "a session made anew"])
async def test_an_adopted_agent_is_found_again_when_it_is_relaunched(autojump_clock, where):
    async with open_town(config=ADOPTED) as town:
        tmux = town.machine.tmux
        pane, agent = start_by_hand(town, "api")
        await town.advance("1m")
        start_by_hand(town, "sibling")
        agent.crash(signal=9)
        await town.advance("1m")
        if where == "its pane":
            tmux.slots[pane].program = town.machine.start("api")
            town.agent("api").finish()
        else:
            tmux.slots.clear()
            start_by_hand(town, "api")
        await town.advance("1m")
        assert town.status("api").pid == town.agent("api").pid != agent.pid


async def test_the_pane_that_was_named_is_the_one_adopted(autojump_clock):
    async with open_town(config=ADOPTED + 'pane = "%2"') as town:
        start_by_hand(town, "sibling")
        _, agent = start_by_hand(town, "api")
        await town.advance("1m")
        assert town.status("api").pid == agent.pid


async def test_a_secret_of_the_agents_own_reaches_neither_an_alert_nor_the_trace(autojump_clock):
    async with open_town(config='[agents.api]\ncommand = ["claude"]\nenv = { DB_PASSWORD = "marmalade7" }') as town:
        (agent := town.agent("api")).ask()
        agent._lines.append("● Connecting with marmalade7")
        await town.file_warrant("api", "it uses marmalade7 and API_TOKEN=hunter22")
        await town.advance("1m")
        told = "".join(town.alerts) + b"".join(town.tracer.lines()).decode()
        assert "Connecting with [masked]" in told and "marmalade7" not in told and "hunter22" not in told
