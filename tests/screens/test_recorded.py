"""Screens of the real agents. docs/profiles.md says how they were recorded and labelled."""

import csv

import pytest

from tests.screens.drawn import CHECK, HERE, KINDS, look
from townwatch.messages.screen import Fingerprint
from townwatch.screens import advance, answered, holds, plain


def labels(folder):
    with (HERE / folder / "labels.tsv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))


def is_safe(row):
    if "safe" in row:
        return row["safe"] == "true"
    open_box = row["state"] in ("idle", "working", "api-error", "auth-error", "context-full")
    return open_box or "plain question" in row["note"]


def scene(kind, name, folder="held_out"):
    """The readings of one moment, in the order of the widths at which it was captured."""
    rows = [row for row in labels(folder) if row["file"].rpartition("-")[0] == f"{kind}/{name}"]
    assert rows
    return [look(kind, (HERE / folder / row["file"]).read_text("utf-8"), title=row["pane_title"]) for row in rows]


def change(before, after):
    typed = [CHECK.format(1)]
    return advance(advance(Fingerprint(), before, typed)[0], after, typed)[1]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("folder", ["sample", "recorded", "held_out"])
def test_every_screen_reads_as_labelled_with_or_without_colours_and_title(folder, kind):
    found, expected = {}, {}
    for row in (row for row in labels(folder) if row["agent"] == kind):
        coloured = (HERE / folder / row["file"]).with_suffix(".ansi")
        text = (coloured if coloured.exists() else HERE / folder / row["file"]).read_text("utf-8")
        readings = [look(kind, form, title=title) for form in (text, plain(text)) for title in (row["pane_title"], "")]
        found[row["file"]] = {(reading.state, reading.safe_to_type) for reading in readings}
        expected[row["file"]] = {(row["state"], is_safe(row))}
    assert found
    assert found == expected


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("before", "after", "attempt", "answer"),
    [
        ("check0", "check1-typed", 1, False),
        ("check0", "check1-answered", 1, True),
        ("check1-answered", "check2-ignored", 2, False),
        ("check2-ignored", "check3-answered", 3, True),
        ("stream1", "stream2", 1, False),
        ("escaped", "queued", 1, False),
        ("queued", "queued", 1, False),
        ("queued", "dequeued", 1, True),
    ],
)
def test_only_a_real_reply_answers_a_check(kind, before, after, attempt, answer):
    typed = [CHECK.format(n) for n in (1, 2, 3, attempt)]
    assert {answered(old, new, typed) for old in scene(kind, before) for new in scene(kind, after)} == {answer}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        ("hang1", "hang2", "none"),
        ("hang2", "escaped", "none"),
        ("escaped", "queued", "none"),
        ("stuck", "stuck-escaped", "none"),
        ("stalled", "stalled-escaped", "none"),
        ("check3-answered", "paste-long", "none"),
        ("stream1", "streamed", "new"),
    ],
)
def test_hangs_and_our_own_keys_are_not_progress(kind, before, after, expected):
    assert {change(scene(kind, before)[-1], new) for new in scene(kind, after)} == {expected}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("check1-typed", CHECK.format(1)),
        ("paste-medium", " ".join(f"word{n}" for n in range(95))),
        ("paste-long", " ".join(f"word{n}" for n in range(400))),
        ("paste-lines", "\n".join(f"line {n}" for n in range(45))),
    ],
    ids=["check", "medium", "long", "lines"],
)
def test_a_paste_is_known_in_the_box(kind, name, text):
    assert all(holds(reading.box, text) for reading in scene(kind, name))


@pytest.mark.parametrize("kind", KINDS)
def test_a_queued_message_is_a_prompt(kind):
    assert all(reading.prompts[-1].startswith("[DOG] HEALTH CHECK") for reading in scene(kind, "queued"))


@pytest.mark.parametrize("kind", ["claude", "codex"])
def test_a_compaction_is_told_from_a_turn(kind):
    assert all(reading.compacting for reading in scene(kind, "compacting"))
    assert not any(reading.compacting for reading in scene(kind, "hang2") + scene(kind, "compacted"))


def test_a_retry_is_left_to_the_agent():
    assert {(reading.retrying, reading.busy) for reading in scene("claude", "limit")} == {(True, True)}


def test_a_menu_that_can_only_switch_or_stop_has_no_entry_for_us():
    assert {(reading.menu[1], reading.wait_entry) for reading in scene("gemini", "limit")} == {("Stop", None)}
