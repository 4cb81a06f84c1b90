"""What counts as progress, and what spares an agent in a dance."""

import pytest
from msgspec.structs import replace

from townwatch.messages.dance import Dance, Warrant
from townwatch.messages.heartbeat import Beat
from townwatch.messages.host import Connection, Pane, Process, Screen
from townwatch.messages.records import Turn
from townwatch.messages.screen import Reading
from townwatch.messages.sight import Sight, Signal
from townwatch.messages.speech import Typed
from townwatch.policy.dance import examine
from townwatch.policy.evidence import weigh
from townwatch.policy.progress import progress

PROCESS = Process(7, "born")
PANE = Pane("%1", 1, "api", 7)
TYPED = Typed(PROCESS, began=100, ended=101)


def sight(state="working", safe=True, **keys):
    read = {key: keys.pop(key) for key in ("retrying", "compacting", "tokens", "output", "box") if key in keys}
    busy = keys.pop("busy", state == "working")
    return Sight(
        PROCESS,
        7,
        keys.pop("pane", PANE),
        Screen(""),
        Reading(state, safe, "a test", busy=busy, **read),
        busy=busy,
        **keys,
    )


def beat(at, own=True, **keys):
    return {"beat": Beat(at, **keys), "own_beat": own}


def traffic(received, sent=0, id=1):
    return {"connections": (Connection(id, received, sent),)}


def signs(*looks, every=10, typed=TYPED):
    """For each look after the first, whether it shows progress."""
    trail, found = None, []
    for number, look in enumerate(looks):
        trail, sign, *_ = progress(trail, sight(**look), typed, every * number)
        found.append(bool(sign))
    return found[1:]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"tokens": 5}, {"tokens": 6}),
        ({}, beat(200)),
        ({}, beat(50)),
        ({"transcript": 50}, {"transcript": 200}),
        ({"commit": 50}, {"commit": 200, "own_cpu": 0.1}),
        ({"output": ("Reading the lexer",)}, {"output": ("Reading the lexer", "Found the fault")}),
        ({"cpu": 1}, {"cpu": 2}),
        ({"own_cpu": 1}, {"own_cpu": 5, "deaf": True}),
        (traffic(0), traffic(5000)),
    ],
)
def test_progress(before, after):
    assert signs(before, after) == [True]


NO_PROGRESS = {
    "tokens of a retry": ({"tokens": 5}, {"tokens": 6, "retrying": True}),
    "the same heartbeat": (beat(200), beat(200)),
    "a predecessor's heartbeat": ({}, beat(200, own=False)),
    "a heartbeat that says stuck": ({}, beat(200, state="stuck")),
    "a heartbeat from a hook that typing fires": ({}, beat(200, prompted=True)),
    "a heartbeat while we typed": ({}, beat(101.5)),
    "the same transcript": ({"transcript": 200}, {"transcript": 200}),
    "a transcript that is first seen": ({}, {"transcript": 200}),
    "our own message in the transcript": ({"transcript": 50}, {"transcript": 100.5}),
    "a retry in the transcript": ({"transcript": 50}, {"transcript": 200, "retrying": True}),
    "a commit that is first seen": ({}, {"commit": 200, "own_cpu": 0.1}),
    "a neighbour's commit": ({"commit": 50}, {"commit": 200}),
    "the CPU of a program that reads its terminal": ({"own_cpu": 1}, {"own_cpu": 9}),
    "a runtime's upkeep": ({"own_cpu": 1}, {"own_cpu": 2, "deaf": True}),
    "keep-alive pings": (traffic(0), traffic(500)),
    "requests that are sent again": (traffic(0), traffic(5000, 5000)),
    "a new connection": (traffic(0), traffic(5000, id=2)),
    "the traffic of a retry": (traffic(0), traffic(5000) | {"retrying": True}),
}


@pytest.mark.parametrize("case", NO_PROGRESS)
def test_no_progress(case):
    assert signs(*NO_PROGRESS[case]) == [False]


def test_cpu_is_progress_in_a_program_that_left_our_last_line_unread():
    assert signs({"own_cpu": 1}, {"own_cpu": 5}, typed=replace(TYPED, ignored=True)) == [True]


def test_a_token_count_that_a_redraw_hid_has_not_risen_when_it_is_back():
    assert signs({"tokens": 5}, {}, {"tokens": 5}) == [False, False]


def test_a_slow_stream_adds_up_over_close_looks_and_counts_once():
    assert signs(*map(traffic, (0, 800, 1600, 2400, 2500)), every=2) == [False, False, True, False]


def test_a_long_trickle_does_not_hide_the_stream_that_follows_it():
    assert signs(*map(traffic, (0, 10, 20, 30, 3500)), every=25) == [False, False, False, True]


def finding(look, state="interrogating", allowance_left=True, **warrant):
    dance = Dance("dog", Warrant("api", **warrant), state)
    return examine(dance, look, None, 0, allowance_left=allowance_left).finding


@pytest.mark.parametrize(
    ("look", "expected"),
    [
        (sight(box="half a thought", safe=False), "spared"),
        (sight("api-error"), "spared"),
        (sight("api-error", busy=True), "silent"),
        (sight(compacting=True), "spared"),
        (sight(pane=replace(PANE, in_mode=True, touched=1)), "blind"),
        (sight("unknown", safe=False), "blind"),
    ],
)
def test_what_a_dog_makes_of_an_agent_that_has_not_answered(look, expected):
    assert finding(look) == expected


@pytest.mark.parametrize("look", [sight(tool_age=60), sight(compacting=True)])
def test_a_tool_or_a_compaction_is_no_excuse_once_its_allowance_is_spent(look):
    assert finding(look, allowance_left=False) == "silent"


@pytest.mark.parametrize(
    ("state", "requester", "own", "expected"),
    [
        ("idle", "deacon", True, "spared"),
        ("interrogating", "deacon", True, "silent"),
        ("idle", "daemon", True, "silent"),
        ("idle", "deacon", False, "silent"),
    ],
)
def test_only_the_patrols_warrant_lapses_if_the_turn_ends_before_the_dance(state, requester, own, expected):
    assert finding(sight("idle"), state, requester=requester, own=own) == expected


def test_a_busy_agent_is_not_spared_for_repeating_itself():
    trail = progress(None, sight(output=("Trying again", "Still the same")), None, 0).trail
    again = sight(output=("Trying again", "Still the same", "Trying again"))
    dance = Dance("dog", Warrant("api"), "interrogating", trail=trail)
    assert examine(dance, again, None, 10, allowance_left=True).finding == "silent"


def test_a_pane_in_copy_mode_hides_nothing_from_a_dog_if_nobody_is_attached():
    panes = [replace(PANE, in_mode=True), replace(PANE, touched=1), replace(PANE, in_mode=True, server=0)]
    assert [finding(sight(pane=pane)) for pane in panes] == ["silent", "silent", "blind"]


def test_a_one_shot_agent_that_is_not_known_to_be_in_its_turn_is_not_found_silent():
    assert finding(sight("unknown", safe=False, one_shot=True)) == "blind"


@pytest.mark.parametrize(
    ("screen", "turn"),
    [
        (Reading("unknown", False), Turn("failed", failure="api-error")),
        (Reading("unknown", False, box=""), Turn("failed", failure="api-error")),
        (Reading("unknown", False), Turn("ended", shows_dialogs=True)),
        (Reading("rate-limited", False), Turn("failed", failure="auth-error")),
        (Reading("question", False), Turn("failed", failure="api-error")),
    ],
)
def test_the_records_never_make_a_screen_safe_that_shows_no_usable_box(screen, turn):
    assert not weigh(screen, 0, turn).reading.safe_to_type


def dialog(rows, *output, opened=0):
    turn = Turn("waiting", opened) if opened else None
    seen = sight("approval", output=("touch zz.txt", "Do you want to proceed?", *output), turn=turn)
    signals = (Signal("screen", "waiting", "approval", "", 0),)
    return replace(seen, screen=Screen("\n" * rows, columns=80), signals=signals)


@pytest.mark.parametrize(
    ("looks", "is_news"),
    [
        ([dialog(40, "4. No"), dialog(11, "↑ 4 more lines")], False),
        ([dialog(11, "↑ 4 more lines"), dialog(40, "4. No")], False),
        ([dialog(40, "4. No"), dialog(11, "4. No"), dialog(11, "↑ 4 more lines")], False),
        ([dialog(40, "4. No", opened=5), dialog(11, "↑ 4 more lines", opened=5)], False),
        ([dialog(40, "4. No", opened=5), dialog(11, "rm -rf build", opened=9)], True),
        ([dialog(40, "4. No"), dialog(11, "4. No"), dialog(11, "4. No"), dialog(11, "rm -rf build")], True),
    ],
)
def test_a_dialog_that_is_drawn_for_another_size_of_pane_is_the_same_dialog(looks, is_news):
    made = progress(None, looks[0], None, 0)
    for now, look in enumerate(looks[1:], 1):
        made = progress(made.trail, look, None, 10 * now)
    assert made.output == is_news
