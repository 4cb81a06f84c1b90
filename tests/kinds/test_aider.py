from datetime import datetime

import pytest

from tests.kinds.desk import RECORDED, Desk, fields

HELLO = ["#### hello  ", "Done.", "#### A heading", "> Tokens: 2.3k sent, 13 received. Cost: $0.0072 message.  "]
LIMIT = "> litellm.RateLimitError: RateLimitError: OpenAIException - Rate limit reached  "
ADVICE = "> The API provider has rate limited you. Try again later or check your quotas.  "


@pytest.fixture
def desk(tmp_path):
    (tmp_path / ".git").mkdir()
    return Desk(tmp_path)


def started(after=3):
    return [f"# aider chat started at {datetime.fromtimestamp(RECORDED + after)}", "> Aider v0.86.2  "]


def write(desk, *lines, name=".aider.chat.history.md"):
    desk.append(desk.path / name, [f"{line}\n" for line in lines])
    return str(desk.path / name)


@pytest.mark.parametrize(
    ("lines", "wanted"),
    [
        ([], {"state": "none", "conversation": None, "version": "0.86.2"}),
        (["#### /add a.py  ", "> Added a.py to the chat  "], {"state": "none", "prompts": 0}),
        (["#### two  ", "#### lines  "], {"state": "running", "prompts": 1}),
        (["#### /ask what  ", "#### what  "], {"state": "running", "prompts": 1}),
        (HELLO, {"state": "none", "tokens": 2313, "last_words": "Done. #### A heading", "work": 1, "prompts": 1}),
        (HELLO * 3, {"tokens": 6939, "context": 2313, "repeats": 3}),
        (["#### go  ", "> Try to proceed anyway? (Y)es/(N)o [Yes]: n  "], {"state": "none"}),
        (["#### go  ", ">  ", "> ^C again to exit  "], {"state": "interrupted"}),
        (["#### go  ", ">  ", "> ^C again to exit  ", "Step 1", "#### /ls  "], {"state": "interrupted"}),
        (["#### go  ", LIMIT, ADVICE, "> Retrying in 0.2 seconds...  "], {"state": "running", "passing": True}),
        (["#### go  ", LIMIT, ADVICE], {"state": "failed", "failure": "rate-limited"}),
        (["#### go  ", "> litellm.AuthenticationError: bad  "], {"state": "failed", "failure": "auth-error"}),
        (["#### go  ", "> litellm.NotFoundError: no model  "], {"failure": "api-error", "passing": False}),
    ],
)
def test_turns(desk, lines, wanted):
    aider = desk.start("aider")
    write(desk, *started(), *lines)
    assert fields(aider.read(), wanted) == wanted


@pytest.mark.parametrize(("flags", "resumable"), [((), False), (("--restore-chat-history",), True)])
def test_a_file_with_earlier_chats_is_its_conversation_only_if_it_restored_them(desk, flags, resumable):
    aider = desk.start("aider", "aider", *flags)
    write(desk, *started(-600), *HELLO, *started(), *HELLO)
    turn = aider.read()
    assert (turn.tokens, bool(turn.conversation)) == (2313, resumable)


def test_a_file_that_a_later_one_joined_is_set_aside(desk):
    aider = desk.start("aider")
    path = write(desk, *started(), *HELLO)
    assert aider.read().conversation.id == path
    write(desk, *started(20))
    turn = aider.read()
    assert (turn.conversation.id, "another Aider" in turn.trouble) == ("", True)


def test_a_file_that_an_earlier_one_still_writes_is_set_aside(desk):
    desk.start("aider", at=RECORDED - 600)
    aider = desk.start("aider")
    write(desk, *started(-597), *started(), *HELLO)
    assert "another Aider" in aider.read().trouble


def test_a_file_of_its_own_is_not_disturbed_by_a_neighbour(desk):
    aider, _ = desk.start("aider", "python3", "/bin/aider", "--chat-history-file=mine.md"), desk.start("aider")
    path = write(desk, *started(), *HELLO, name="mine.md")
    assert aider.read().conversation.id == path
