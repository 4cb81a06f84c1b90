import hashlib
import json
import re

import pytest

from tests.kinds.desk import RECORDED, Desk, excerpt, fields

LINES = excerpt("qwen.jsonl")


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


def chat(desk, id, lines, began="08:59:15", ago=0):
    project = re.sub(r"[^a-zA-Z0-9]", "-", str(desk.path))
    desk.append(desk.path / f".qwen/projects/{project}/chats/{id}.jsonl", lines, ago)
    desk.append(desk.path / f".qwen/debug/{id}.txt", [f"2025-12-24T{began}.187Z [DEBUG] [EARLY_INPUT] Starting\n"])


def typed(desk, message):
    entry = {"sessionId": "one", "type": "user", "message": message, "timestamp": "2025-12-24T09:04:25.445Z"}
    desk.append(
        desk.path / ".qwen/tmp" / hashlib.sha256(bytes(desk.path)).hexdigest() / "logs.json", [json.dumps([entry])]
    )


@pytest.mark.parametrize(
    ("lines", "wanted"),
    [
        (2, {"state": "running", "prompts": 1}),
        (4, {"state": "ended", "asks": False, "tokens": 1240}),
        (7, {"state": "ended", "asks": True, "last_words": "Shall I go on?", "tokens": 2480, "context": 1240}),
        (12, {"state": "running", "work": 5}),
        (16, {"state": "interrupted"}),
        (19, {"state": "interrupted"}),
        (21, {"state": "failed", "failure": "auth-error", "passing": False}),
        (24, {"state": "failed", "failure": "context-full"}),
        (28, {"state": "running", "failure": "api-error", "passing": True, "work": 7}),
        (29, {"state": "interrupted", "failure": ""}),
        (37, {"state": "interrupted"}),
        (40, {"state": "waiting", "waiting_for": "question"}),
        (46, {"state": "interrupted", "tokens": 9920, "prompts": 11}),
    ],
)
def test_turns(desk, lines, wanted):
    qwen = desk.start("qwen", "qwen", "--session-id", "one")
    chat(desk, "one", LINES[:lines])
    assert fields(qwen.read(), wanted) == wanted


@pytest.mark.parametrize(("status", "state"), [("500", "failed"), ("429", "running")])
def test_it_gives_up_after_seven_faults_of_the_server_but_not_at_a_limit(desk, status, state):
    qwen = desk.start("qwen")
    chat(desk, "one", [LINES[24], *[LINES[25].replace("500", status)] * 7])
    assert qwen.read().state == state


def test_the_failure_of_a_side_request_is_not_the_turns(desk):
    qwen = desk.start("qwen")
    chat(desk, "one", [*LINES[:4], LINES[20].replace("one########5", "one#helper#0")])
    assert qwen.read().state == "ended"


def test_it_is_followed_through_clear_beside_a_neighbour(desk):
    qwen, _ = desk.start("qwen"), desk.start("qwen", at=RECORDED + 100)
    chat(desk, "one", LINES[:4], ago=9)
    assert qwen.read().conversation.id == "one"
    typed(desk, "/clear")
    assert qwen.read().conversation.id == ""
    chat(desk, "theirs", LINES[:1], began="09:00:55")
    chat(desk, "two", LINES[29:32], began="09:04:26")
    turn = qwen.read()
    assert (turn.conversation.id, turn.state, turn.tokens) == ("two", "ended", 2480)


def test_a_running_chat_is_not_its_own_while_it_has_not_left_the_first(desk):
    qwen = desk.start("qwen", "qwen", "--resume=one")
    chat(desk, "one", LINES[:4], ago=9)
    chat(desk, "other", LINES[:1])
    assert qwen.read().conversation.id == "one"
