import pytest

from townwatch.messages.host import Pane, Process, ProcessInfo
from townwatch.policy.adoption import choose


def pane(id, server=1, session_id="$1"):
    return Pane(id, server, "work", 7, session_id=session_id)


def chosen(panes, home=None, named="", age=100):
    found = choose([(each, ProcessInfo(Process(7, ""), ("claude",), age, 0)) for each in panes], home, named, 60)
    return found and found[0].id


@pytest.mark.parametrize(
    ("ids", "named", "expected"),
    [(["%1", "%2"], "", "%1"), (["%10"], "%2", "%10"), (["%1"], "%2", None), (["%3", "%4"], "%2", None)],
)
def test_only_a_lone_program_in_a_later_pane_stands_in_for_the_pane_that_was_named(ids, named, expected):
    assert chosen(list(map(pane, ids)), named=named) == expected


@pytest.mark.parametrize(
    ("panes", "expected"),
    [
        ([pane("%5", server=2)], "%5"),
        ([pane("%1", server=2), pane("%2", server=2)], None),
        ([pane("%5", session_id="$2"), pane("%6", session_id="$2")], None),
    ],
)
def test_in_a_session_made_anew_only_a_lone_program_is_the_agent(panes, expected):
    assert chosen(panes, home=pane("%1")) == expected


@pytest.mark.parametrize(("age", "expected"), [(10, "%5"), (100, None)])
def test_with_an_older_record_a_program_that_ran_beside_the_agent_is_known_by_its_age(age, expected):
    assert chosen([pane("%5")], home=pane("%1", session_id=""), age=age) == expected
