import pytest

from tests.kinds.desk import RECORDED, Desk, excerpt, fields

LINES = excerpt("pi.jsonl")
LATER = [line.replace("T08:59", "T09:01") for line in LINES]
"""A conversation that began long after the process."""


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


def file(desk, name):
    return desk.path / ".pi/agent/sessions" / f"-{str(desk.path).replace('/', '-')}--" / f"{name}.jsonl"


@pytest.mark.parametrize(
    ("lines", "wanted"),
    [
        (3, {"state": "none", "conversation": None}),
        (5, {"state": "ended", "asks": False, "tokens": 1240, "prompts": 1}),
        (6, {"state": "running", "prompts": 2}),
        (7, {"state": "ended", "asks": True, "last_words": "Shall I go on?", "tokens": 2480, "context": 1240}),
        (9, {"state": "running"}),
        (10, {"state": "running", "work": 5}),
        (13, {"state": "interrupted"}),
        (15, {"state": "interrupted"}),
        (17, {"state": "failed", "failure": "auth-error", "passing": False}),
        (19, {"state": "failed", "failure": "context-full"}),
        (23, {"state": "running", "failure": "api-error", "work": 6}),
        (24, {"state": "failed", "failure": "api-error", "passing": True, "work": 6}),
        (26, {"state": "ended", "failure": "", "tokens": 6200, "prompts": 9}),
    ],
)
def test_turns(desk, lines, wanted):
    pi = desk.start("pi")
    desk.append(file(desk, "a"), LINES[:lines])
    assert fields(pi.read(), wanted) == wanted


def test_a_retry_ends_with_the_process(desk):
    pi = desk.start("pi")
    desk.append(file(desk, "a"), LINES[:21])
    assert pi.read().state == "running"
    desk.table.clear()
    assert pi.read().state == "failed"


def test_the_same_call_again_is_counted(desk):
    pi = desk.start("pi")
    desk.append(file(desk, "a"), LINES[:8] + LINES[8:10] * 3)
    assert pi.read().repeats == 3


def test_a_reply_that_stopped_for_an_unknown_reason_claims_no_state(desk):
    pi = desk.start("pi")
    desk.append(file(desk, "a"), [line.replace('"stop"', '"paused"') for line in LINES[:5]])
    assert "format" in pi.read().trouble


def test_two_that_we_started_together_each_have_the_file_that_we_named(desk):
    paths = [file(desk, f"townwatch_{name}") for name in "ab"]
    both = [desk.start("pi", TOWNWATCH_CHOSEN=f"--session {path}") for path in paths]
    desk.append(paths[0], LINES[:5], ago=5)
    desk.append(paths[1], LINES[:6])
    assert [(turn.conversation.id, turn.state, turn.trouble) for turn in (each.read() for each in both)] == [
        (str(paths[0]), "ended", ""),
        (str(paths[1]), "running", ""),
    ]


def test_of_two_that_a_person_started_together_neither_gets_the_only_file(desk):
    both = desk.start("pi"), desk.start("pi", at=RECORDED + 1)
    desk.append(file(desk, "a"), LINES[:6])
    assert [each.read() for each in both] == [None, None]


def test_a_later_neighbours_file_is_not_taken_even_after_it_has_gone(desk):
    ours, _ = desk.start("pi"), desk.start("pi", at=RECORDED + 120)
    desk.append(file(desk, "a"), LINES[:5], ago=5)
    desk.append(file(desk, "b"), LATER[:6])
    assert ours.read().conversation.id == str(file(desk, "a"))
    del desk.table[2]
    desk.append(file(desk, "c"), [], ago=60)
    assert fields(ours.read(), ["state", "trouble"]) == {"state": "ended", "trouble": ""}


@pytest.mark.parametrize(("lines", "ago"), [(5, 0), (6, 30)], ids=["a finished turn", "a turn left open"])
def test_the_newest_file_is_no_proof(desk, lines, ago):
    pi = desk.start("pi")
    desk.append(file(desk, "a"), LINES[:5], ago=60)
    desk.append(file(desk, "b"), LATER[:lines], ago=ago)
    turn = pi.read()
    assert (turn.conversation.id, "may have moved" in turn.trouble) == ("", True)


def test_a_lone_one_is_followed_to_where_a_turn_is_running(desk):
    pi = desk.start("pi")
    desk.append(file(desk, "a"), LINES[:5], ago=60)
    desk.append(file(desk, "b"), LATER[:6])
    turn = pi.read()
    assert (turn.conversation.id, turn.state) == (str(file(desk, "b")), "running")


def test_a_resumed_one_does_not_count_its_predecessors_tokens(desk):
    pi = desk.start("pi", at=RECORDED + 290, TOWNWATCH_CHOSEN=f"--session {file(desk, 'a')}")
    desk.append(file(desk, "a"), LINES)
    assert fields(pi.read(), ["tokens", "prompts"]) == {"tokens": 1240, "prompts": 1}
