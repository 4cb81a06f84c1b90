import json
import re
from datetime import datetime

import msgspec
import pytest
from click.testing import CliRunner

from tests.cli.tools import configure, daemon, running, townwatch
from tests.support import wait_for
from townwatch.cli.trace.command import trace
from townwatch.cli.trace.export import chrome, mermaid
from townwatch.cli.trace.file import parse_moment
from townwatch.messages.errors import BadInput
from townwatch.messages.trace import FORMAT, VERSION, Entry, Header

STARTED = datetime(2026, 3, 3, 23, 59).timestamp()
ENTRIES = [
    Entry(1, 0, "tell", "deacon", "deacon", 0, "Patrol", {}),
    Entry(2, 10, "tell", "deacon", "deacon", 1, "Patrol", {}),
    Entry(3, 10, "tell", "deacon", "kennel", 2, "FileWarrant", {"agent": "api"}),
    Entry(4, 10, "event", "kennel", "agent:api", 3, "dance.started", {"agent": "api", "dog": "dog-1"}),
    Entry(5, 10, "tell", "dog-1", "dog-1", 3, "Step", {}),
    Entry(6, 70, "ask", "control", "keeper", 0, "Stop", {"agent": "web"}),
    Entry(7, 71, "reply", "keeper", "control", 6, "", "stopped \x1b[31mweb"),
    Entry(8, 430, "ask", "dog-1", "keeper", 5, "Kill", {"agent": "api"}),
    Entry(9, 431, "reply", "keeper", "dog-1", 8, "", True),
    Entry(10, 431, "event", "dog-1", "agent:api", 5, "dance.executed", {"agent": "api", "dog": "dog-1"}),
    Entry(11, 432, "crashed", "deacon", "deacon", 2, "KeyError", None),
]
TRACE = msgspec.json.Encoder().encode_lines([Header(FORMAT, VERSION, STARTED), *ENTRIES])


def show(*arguments, data=TRACE):
    return CliRunner().invoke(trace, ["show", "-", *arguments], input=data, catch_exceptions=False)


def ids(result):
    return [int(line.split()[0]) for line in result.stdout.splitlines()]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("--agent api", [3, 4, 5, 8, 9, 10]),
        ("--agent web", [6, 7]),
        ("--actor dog", [5, 8, 9, 10]),
        ("--actor control --actor kennel", [3, 4, 6, 7]),
        ("--type dance", [4, 10]),
        ("--type kill --type crashed", [8, 11]),
        ("--since +1m --until 00:01", [6, 7]),
        ("--since 1s --agent api", [9, 10]),
        ("--agent nobody", []),
    ],
)
def test_filters_pick_their_entries(arguments, expected):
    assert ids(show(*arguments.split())) == expected


def test_a_cause_prints_its_chain_with_repeats_folded():
    assert ids(result := show("--cause", "8")) == [2, 3, 5, 8]
    assert "Patrol (the last of 2)" in result.stdout
    assert [json.loads(line)["id"] for line in show("--cause", "8", "--json").stdout.splitlines()] == [1, 2, 3, 5, 8]


def test_a_chain_that_leaves_the_trace_says_so():
    header, _, _, *rest = TRACE.splitlines(keepends=True)
    assert "entry 2, which is no longer" in show("--cause", "8", data=b"".join([header, *rest])).stderr
    with pytest.raises(BadInput, match="has 1 to 11"):
        show("--cause", "99")


def test_a_torn_or_damaged_line_costs_only_itself():
    assert ids(torn := show(data=TRACE[:-9])) == list(range(1, 11))
    assert "line 12 is cut off" in torn.stderr
    assert len(ids(damaged := show(data=TRACE.replace(b"Stop", b"\xff")))) == 10
    assert "line 7 is damaged" in damaged.stderr


def test_a_byte_order_mark_and_crlf_change_nothing():
    assert show(data=b"\xef\xbb\xbf" + TRACE.replace(b"\n", b"\r\n")).output == show().output


@pytest.mark.parametrize(
    ("data", "error"),
    [
        *((data, "not a townwatch trace") for data in (b"", b"\x89PNG", b"[1]", b'{"format": "x", "version": 9}')),
        (b'{"format": "townwatch-trace", "version": 2}', "version 2.*upgrade"),
        ("{}\n".encode("utf-16"), "UTF-16"),
    ],
)
def test_what_cannot_be_read_is_named(data, error):
    with pytest.raises(BadInput, match=error):
        show(data=data)


def test_a_time_of_day_is_on_whichever_day_the_trace_covers():
    moments = [parse_moment(text, STARTED, STARTED + 432) for text in ("23:59:30", "0:01", "23:00", "2026-03-04T00:02")]
    assert moments == [30, 120, -3540, 180]
    with pytest.raises(BadInput, match="is no time"):
        parse_moment("25:00", STARTED, STARTED)


def test_mermaid_has_an_arrow_for_each_message_and_a_note_for_each_event():
    lines = [line.strip() for line in mermaid(ENTRIES[7:10]).splitlines()]
    assert lines[1:3] == ["participant a1 as dog-1", "participant a2 as keeper"]
    assert lines[3:] == ["a1->>a2: 0.0s Kill", "a2-->>a1: 1.0s reply", "Note over a1: 1.0s dance.executed"]


def test_text_in_a_mermaid_diagram_stays_text():
    entry = Entry(1, 0, "event", "a;\nend", "town", 0, "x", {"reason": "<b>%%{init}\n; $$"})
    assert len((diagram := mermaid([entry])).splitlines()) == 3
    assert not re.search(r"<b>|[%;${]", re.sub(r"#\d+;", "", diagram))


def test_chrome_has_tracks_flows_and_a_span_for_the_dance():
    events = chrome(ENTRIES)["traceEvents"]
    tracks = {each["tid"]: each["args"]["name"] for each in events if each["name"] == "thread_name"}
    assert sorted(tracks.values()) == ["api", "control", "deacon", "dog-1", "keeper", "kennel"]
    flow = [each for each in events if each.get("id") == 8]
    assert [(each["ph"], tracks[each["tid"]]) for each in flow] == [("s", "dog-1"), ("f", "keeper")]
    slices = [(each["tid"], each["ts"]) for each in events if each["ph"] == "X"]
    assert len(set(slices)) == len(slices)
    assert all((each["tid"], each["ts"]) in slices for each in flow)
    [span] = [each for each in events if each.get("cat") == "dance"]
    assert (span["name"], round(span["dur"] / 1e6)) == ("api: executed", 421)


def test_a_dance_that_the_trace_cuts_short_runs_to_its_end():
    [span] = [each for each in chrome(ENTRIES[:7])["traceEvents"] if each.get("cat") == "dance"]
    assert (span["name"], round(span["dur"] / 1e6)) == ("api: unfinished", 61)


def test_following_a_file_waits_for_the_rest_of_a_line(tmp_path):
    (file := tmp_path / "trace").write_bytes(TRACE[:-9])
    with running("trace", "show", file, "--follow", output=(output := tmp_path / "output")):
        wait_for(lambda: "dance.executed" in output.read_text())
        with file.open("ab") as more:
            more.write(TRACE[-9:])
        wait_for(lambda: "crashed KeyError" in output.read_text())
    assert len(output.read_text().splitlines()) == len(ENTRIES)
    assert "\x1b" not in output.read_text()


def test_following_the_daemon_goes_on_with_its_successor(tmux, tmp_path):
    town, output = configure(""), tmp_path / "output"
    assert "daemon/crashes/" in townwatch("trace", "show", code=1).stderr
    with daemon(town) as first, running("trace", "show", "--follow", output=output):
        wait_for(lambda: "Tick" in output.read_text())
        townwatch("patrol", "mute")
        wait_for(lambda: "patrol.muted" in output.read_text())
        first.terminate()
        first.wait()
        with daemon(town):
            wait_for(lambda: "Tick" in output.read_text().partition("a new daemon")[2])
    assert output.read_text().count("patrol.muted") == 1
