import json
import os
import subprocess
import sys

import pytest
import trio
from click.testing import CliRunner
from msgspec.structs import replace

from townwatch.actors.courier import trial
from townwatch.actors.deacon import Deacon
from townwatch.actors.keeper import finding
from townwatch.actors.keeper.child import Minder
from townwatch.actors.shared.addresses import Alerts
from townwatch.actors.shared.events import Events
from townwatch.actors.shared.views import Settings
from townwatch.cli import app
from townwatch.hosts.protocol import HostError
from townwatch.kinds import load_profiles
from townwatch.messages.config import Config
from townwatch.messages.custody import Budget, Kill, Pace
from townwatch.messages.dance import FileWarrant
from townwatch.messages.screen import Spot
from townwatch.policy import adoption, dance, guard, keyboard, ladder, review, waiting
from townwatch.policy import health as health_rules
from townwatch.sim.night import simulate
from townwatch.store.dogs import DogFiles
from townwatch.testing import open_town

PROFILES = load_profiles()
FOUND = [
    (1, 8, 3.1),
    *((seed, 3, 2) for seed in (136, 249, 315, 403, 457, 1164, 1260, 2718, 3097, 5273, 5385, 20004, 22532, 23677)),
]
"""Nights, as seed, agents and hours, each of which once showed a fault in the watchdog or its referee."""


def night(seed, agents=3, hours=2):
    return simulate(seed, Config(), PROFILES, agents=agents, hours=hours)


@pytest.mark.parametrize(
    ("seed", "agents", "hours"), [*FOUND, (2, 8, 8), *((seed, 3, 2) for seed in range(1000, 1020))]
)
def test_the_promises_hold(seed, agents, hours):
    report = night(seed, agents, hours)
    assert report.faults.total() > 0
    assert ([str(violation) for violation in report.violations], report.bugs) == ([], [])


def pardon_on_echo(patch):
    patch.setattr(dance, "answered", lambda before, after, typed: any("ALIVE" in text for text in after.prompts))


def no_second_look(patch):
    examine = dance.examine

    def only_at_first(record, *args, **kwargs):
        return examine(record, *args, **kwargs) if record.state == "idle" else dance.Found("silent")

    patch.setattr(dance, "examine", only_at_first)


def typing_into_dialogs(patch):
    patch.setattr(keyboard, "refusal", lambda sight, despite=(): "")
    patch.setattr(dance, "EXCUSES", {})


def unstored_budgets(patch):
    patch.setattr(guard, "spend", lambda *_: (Budget(), Pace()))


def unknown_taken_for_dead(patch):
    async def lost(charge, launch):
        try:
            await charge.means.eyes.panes(launch.place)
        except HostError:
            return True
        return False

    patch.setattr(finding, "has_lost_its_pane", lost)
    patch.setattr(Settings, "reachable", lambda settings, place: True)


def nobody_is_told(patch):
    patch.setattr(health_rules, "RULES", tuple(rule for rule in health_rules.RULES if rule is not waiting.for_a_person))


def stalls_go_unnoticed(patch):
    patch.setattr(ladder, "stalled", lambda review: "")


def everything_is_continued(patch):
    greet = finding._greet
    patch.setattr(finding, "_greet", lambda *args, resumed, mid_turn: greet(*args, resumed=resumed, mid_turn=True))


def stops_are_forgotten(patch):
    stop = Minder._stop

    async def forgetful(self, by, *, park):
        said = await stop(self, by, park=park)
        self.custody = replace(self.custody, want="running")
        return said

    patch.setattr(Minder, "_stop", forgetful)


def results_are_not_written(patch):
    patch.setattr(DogFiles, "complete", lambda files, result: None)


def typing_is_not_recorded(patch):
    record = Events.record
    patch.setattr(Events, "record", lambda w, kind, *a, **k: kind == "agent.nudged" or record(w, kind, *a, **k))


def killing_with_no_dance(patch):
    perform = Deacon._perform

    def at_once(self, name, action):
        unasked = isinstance(action, FileWarrant) and Kill(name, action.process, "", self.clock.now())
        perform(self, name, unasked or action)

    patch.setattr(Deacon, "_perform", at_once)


def dialogs_are_told_late(patch):
    def late(sheet):
        if sheet.state not in waiting.NEWS or sheet.after(sheet.since, 3 * 60, ""):
            waiting.for_a_person(sheet)

    patch.setattr(health_rules, "RULES", (late, *health_rules.RULES[1:]))


def every_alert_only_says_degraded(patch):
    alert = Alerts.tell
    patch.setattr(Alerts, "tell", lambda w, each, **k: alert(w, replace(each, message="degraded"), **k))


def an_actor_hangs(patch):
    patch.setattr(Minder, "_kill", lambda *_: trio.Event().wait())


def thinking_is_no_progress(patch):
    real = review.progress

    def unseeing(before, sight, *rest):
        return real(before, replace(sight, connections=(), reading=replace(sight.reading, tokens=0)), *rest)

    patch.setattr(review, "progress", unseeing)


def unknown_programs_are_not_tried(patch):
    async def untried(keys, sight, *_):
        return sight, Spot(3, "shown", 0)

    patch.setattr(trial, "try_keys", untried)


def siblings_are_adopted(patch):
    patch.setattr(adoption, "choose", lambda alike, *_: next(iter(alike), None))


BROKEN = {
    killing_with_no_dance: 1,
    thinking_is_no_progress: 1,
    unknown_programs_are_not_tried: 3,
    dialogs_are_told_late: 4,
    every_alert_only_says_degraded: 4,
    an_actor_hangs: 5,
    siblings_are_adopted: 5,
    no_second_look: 1,
    unknown_taken_for_dead: 2,
    typing_into_dialogs: 3,
    nobody_is_told: 4,
    pardon_on_echo: 5,
    stalls_go_unnoticed: 5,
    everything_is_continued: 6,
    stops_are_forgotten: 7,
    results_are_not_written: 8,
    unstored_budgets: 9,
    typing_is_not_recorded: 10,
}
"""The promise that each breaks."""
LIKELY = {unknown_programs_are_not_tried: 5, stops_are_forgotten: 5, siblings_are_adopted: 8, unstored_budgets: 4}
LIKELY |= dict.fromkeys([no_second_look, pardon_on_echo, everything_is_continued, results_are_not_written], 1)
"""The seed at which the search for a night that shows it begins, where that is not 0. This only saves time."""


@pytest.mark.parametrize("sabotage", BROKEN)
def test_a_broken_policy_is_caught(monkeypatch, sabotage):
    sabotage(monkeypatch)
    seeds = range(first := LIKELY.get(sabotage, 0), first + 30)
    assert any(violation.promise == BROKEN[sabotage] for seed in seeds for violation in night(seed).violations)


async def test_open_town_raises_when_a_fault_is_not_told_in_time(autojump_clock, monkeypatch):
    nobody_is_told(monkeypatch)
    with pytest.raises(AssertionError, match="promise 4"):
        async with open_town("api") as town:
            town.agent("api").ask()
            await town.advance("2m")


async def test_open_town_raises_when_an_action_has_no_record(autojump_clock, monkeypatch):
    typing_is_not_recorded(monkeypatch)
    with pytest.raises(AssertionError, match="promise 10"):
        async with open_town("api") as town:
            await town.nudge("api", "hello")
            await town.advance("2m")


def townwatch(*args, **env):
    return subprocess.run(
        [sys.executable, "-m", "townwatch", *args], capture_output=True, text=True, env=os.environ | env
    )


def test_the_same_seed_gives_the_same_trace_in_another_process(tmp_path):
    for name, seed in (("a", "5"), ("b", "5"), ("c", "6")):
        args = ("simulate", "--seed", seed, "--agents", "3", "--hours", "1", "--trace", str(tmp_path / name))
        assert townwatch(*args, PYTHONHASHSEED=str(ord(name))).returncode == 0
    a, b, c = ((tmp_path / name).read_bytes() for name in "abc")
    assert a == b != c


def test_a_towns_own_thresholds_are_used_only_with_town(tmp_path):
    (tmp_path / "townwatch.toml").write_text('[patrol]\nstalled_after = "2m"\nstep = "10s"')
    args = ("simulate", "--runs", "3", "--agents", "3", "--hours", "1", "--json")
    usual = json.loads(townwatch(*args, TOWNWATCH_TOWN=str(tmp_path)).stdout)
    eager = json.loads(townwatch(*args, "--town", str(tmp_path)).stdout)
    assert eager["recoveries"]["hung"]["median_seconds"] < 900 < usual["recoveries"]["hung"]["median_seconds"]


def test_a_violation_exits_1_with_its_seed_and_what_led_to_it(monkeypatch):
    typing_is_not_recorded(monkeypatch)
    result = CliRunner().invoke(app.townwatch, ["simulate", "--seed", "3", "--agents", "3", "--hours", "2"])
    assert result.exit_code == 1
    assert "seed 3: promise 10" in result.output
    assert "What led to the first violation" in result.output
