"""Agents as people set them up: status lines, themes, Vim mode, subagents, pickers, tiny panes, an older version.

The labels are model-labelled. The screens in `blind` and `unseen` were recorded with no sight of the profiles.
"""

import re

import pytest
from msgspec.structs import replace

from tests.screens.drawn import HERE, KINDS, PROFILES, draw, look
from tests.screens.test_recorded import labels
from townwatch.messages.host import Screen
from townwatch.policy.evidence import from_screen
from townwatch.policy.explaining import deciding_row
from townwatch.screens import plain, read

GO = ("prompt", "Go")
SURVEY = "● How is Claude doing this session? (optional)\n  1: Bad    2: Fine   3: Good   0: Dismiss"
SCREENS = [
    pytest.param(folder, row, id=f"{folder}/{row['file']}")
    for folder in ("field", "scenes", "blind", "unseen")
    for row in labels(folder)
    if row["file"] != "claude/reply-begins-api-error.ansi"  # It takes the records, as in `explained`.
]


def text_of(file, folder="field"):
    return (HERE / folder / file).read_text("utf-8")


@pytest.mark.parametrize(("folder", "row"), SCREENS)
def test_a_screen_reads_as_labelled(folder, row):
    cursors = [{}]
    if "cursor" in row:
        x, y, shown = map(int, row["cursor"].split(","))
        cursors.append({"cursor": (x, y), "cursor_shown": bool(shown), "columns": int(row["width"])})
    for cursor in cursors:
        reading = look(row["agent"], text_of(row["file"], folder), title=row["pane_title"], **cursor)
        assert reading.state in row["state"].split("|")
        assert row["safe"] in ("-", "y" if reading.safe_to_type else "n")


@pytest.mark.parametrize(
    ("file", "words"),
    [
        ("claude/limit-above-tasks.ansi", "API Error"),
        ("claude/subagent-hung.ansi", "Waiting for 1 background agent"),
        ("claude/scrolled-up-error.ansi", "esc to interrupt"),
        ("claude/statusline-approval.ansi", "1. Yes"),
        ("codex/goal-completion.ansi", "/goal resume"),
        ("gemini/shell-awaits-input.ansi", "Shell awaiting input"),
    ],
)
def test_a_reading_names_the_row_that_decided(file, words):
    text = text_of(file)
    assert words in plain(text).split("\n")[look(file.split("/")[0], text).row]


@pytest.mark.parametrize(
    ("file", "words"),
    [
        ("pi/settings.ansi", "Esc to cancel"),
        ("pi/model.ansi", "Model Name"),
        ("qwen/history-search.ansi", "(r:)"),
        ("opencode/edit-fullscreen.ansi", "Allow once"),
        ("opencode/400-plan-sidebar.ansi", "Unsupported parameter"),
    ],
)
def test_the_row_that_explain_shows_is_the_panels_own_and_has_words(file, words):
    text = text_of(file, "blind")
    assert words in plain(text).split("\n")[deciding_row(Screen(text), look(file.split("/")[0], text))]


@pytest.mark.parametrize("kind", [*KINDS, "opencode", "copilot", "pi", "qwen"])
@pytest.mark.parametrize("hint", ["w wrap · esc exit", "Escape to go back", "q: quit", "←/→ tabs"])
def test_a_view_with_key_hints_and_no_box_is_a_question(kind, hint):
    reading = look(kind, f"Changes\n\nNone yet\n\n{hint}")
    assert (reading.state, reading.safe_to_type) == ("question", False)


@pytest.mark.parametrize(
    ("inside", "state"),
    [
        (["", "fir‸t", ""], "draft"),
        (["Make it say", "  esc to close‸"], "draft"),
        (["> a quotation‸"], "draft"),
        ([" A title", " And no hint"], "question"),
        ([" API key", "> ‸", " (escape to go back)"], "question"),
    ],
)
def test_between_rules_the_caret_tells_a_draft_from_a_panel(inside, state):
    rule = "\x1b[34m" + "─" * 60 + "\x1b[0m"
    text = "\n".join([rule, *inside, rule, "~/project", "1.0%/128k (auto)"])
    assert look("pi", text.replace("‸", "\x1b[7m \x1b[0m")).state == state


@pytest.mark.parametrize("kind", KINDS)
def test_a_blank_screen_is_starting(kind):
    assert look(kind, "\n\n\x1b[0m\n").state == "starting"


@pytest.mark.parametrize(
    ("kind", "row"),
    [
        ("claude", "∷ The moon is in the wrong phase"),
        ("claude", "\x1b[33m●\x1b[39m \x1b[33mThe moon is in the wrong phase\x1b[39m"),
        ("claude", "● Bash(ls)\n  ⎿  a.txt\n  ⎿  \x1b[38;2;255;107;128mThe moon is in the wrong phase\x1b[0m"),
        ("codex", "■ The moon is in the wrong phase"),
        ("codex", "• Half a reply\n\nⓘ The moon is in the wrong phase"),
        ("gemini", "ℹ The moon is in the wrong phase"),
        ("gemini", "✦ Half a reply\n\n⚠  The moon is in the wrong phase"),
        *((kind, "☂ The moon is in the wrong phase") for kind in KINDS),
    ],
)
def test_a_turn_that_ends_in_unknown_words_has_failed(kind, row):
    reading = look(kind, draw(kind, GO, row, "", "  Rows that are new\n  in this version"))
    assert (reading.state, reading.safe_to_type) == ("api-error", True)
    assert "wrong phase" in reading.banner


@pytest.mark.parametrize(
    ("kind", "entries"),
    [
        ("claude", [GO, ("reply", "Done."), "\x1b[33m∷ \x1b[38;5;248mA remark in grey\x1b[0m"]),
        ("claude", [GO, "\x1b[97m● \x1b[94mall_in_code\x1b[0m"]),
        ("claude", [GO, "∷ UserPromptSubmit operation blocked by hook"]),
        ("claude", ["! make\n  ⎿  API Error: 500"]),
        ("gemini", [("prompt", "/memory refresh"), "ℹ Refreshed."]),
        ("gemini", ["⚠  A warning before any turn"]),
    ],
)
def test_what_does_not_end_a_turn_is_no_failure(kind, entries):
    assert look(kind, draw(kind, *entries)).state == "idle"


@pytest.mark.parametrize("below", [SURVEY, "  0/1 task done\n  ◻ Test it", "❯ /context\n  ⎿  12k tokens", "※ New"])
@pytest.mark.parametrize(
    ("ending", "state"), [(("error", "Weekly limit reached"), "rate-limited"), (("reply", "Shall I?"), "question")]
)
def test_other_rows_hide_nothing_above_them(ending, state, below):
    assert look("claude", draw("claude", GO, ending, below)).state == state


@pytest.mark.parametrize("kind", ["claude", "codex"])
@pytest.mark.parametrize(
    "line", ["❯ main", "━━━━━━", "│ esc to interrupt", "Usage limit reached", "Continue? [y/N]", "-- NORMAL --"]
)
def test_a_status_line_is_never_state(kind, line):
    above, _, footer = draw(kind, GO, ("reply", "Done.")).rpartition("\n")
    reading = look(kind, "\n".join([above, *[f"  {line}"] * 3, footer]))
    assert (reading.state, reading.safe_to_type) == ("idle", True)


def test_a_limit_keeps_its_reset_below_later_remarks():
    for file in ("claude/sub-limit.ansi", "claude/sub-limit-cancelled.ansi"):
        assert "resets 8:03pm (UTC)" in look("claude", text_of(file)).banner


def unseen(file):
    return text_of(f"{file}.ansi", "unseen")


def test_a_frame_above_a_box_without_its_caret_has_the_keyboard_whatever_it_says():
    text = unseen("gemini/bg-panel").replace("Focused", "Unheard").replace("PID", "JOB")
    for form, cursor in ((text, None), (plain(text), (0, 35))):
        reading = look("gemini", form, cursor=cursor)
        assert (reading.state, reading.safe_to_type) == ("question", False)
    assert look("gemini", plain(text), cursor=(3, 33)).safe_to_type


def test_a_terminal_that_has_lost_the_focus_still_takes_messages():
    assert look("gemini", unseen("gemini/bg-shell").replace("\x1b[7m", ""), cursor=(0, 35)).safe_to_type


def test_a_field_with_a_mark_that_we_do_not_know_is_a_question():
    assert look("gemini", unseen("gemini/rsearch").replace("(r:)", "find")).state == "question"


@pytest.mark.parametrize("kind", KINDS)
def test_an_input_box_with_a_mark_that_we_do_not_know_is_no_dialog(kind):
    profile = replace(PROFILES[kind], input=re.compile("matches nothing"))
    rows = [row for row in labels("held_out") if row["agent"] == kind and row["state"] in ("idle", "working", "draft")]
    readings = {row["file"]: read(profile, Screen(text_of(row["file"], "held_out"))) for row in rows}
    assert readings
    assert not [file for file, each in readings.items() if each.safe_to_type or from_screen(each, 0).phase == "waiting"]


@pytest.mark.parametrize(("file", "state"), [("gemini/bare-hang", "working"), ("gemini/403", "api-error")])
def test_a_panel_that_leaves_the_keyboard_alone_hides_nothing_above_it(file, state):
    *above, rule, box, foot = plain(unseen(file)).rstrip().split("\n")
    panel = ["", "╭────────────╮", "│ Console    │", "╰────────────╯"]
    assert look("gemini", "\n".join([*above, *panel, rule, box, foot])).state == state


@pytest.mark.parametrize(
    "status", ["Trying to reach gemini (Attempt 3/10) (esc to cancel, 9s)", "Hm (esc to\n  cancel, 9s)"]
)
def test_a_status_without_a_spinner_is_no_output_even_below_a_reply(status):
    text = plain(unseen("gemini/yolo-bare"))
    reading = look("gemini", re.sub(r" +\? for shortcuts", f"  {status}", text))
    assert reading.busy
    assert reading.output == ("Done. I updated the parser and all 12 tests pass.",)
    assert not look("gemini", text.replace("tests pass.", f"tests pass.\n\n  {status}")).busy


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("ending", "command", "state"),
    [
        (("error", "API Error: 400"), "/new-in-this-version", "api-error"),
        (("error", "API Error: 400"), "!ls", "api-error"),
        (("error", "Prompt is too long"), "/new-in-this-version", "context-full"),
        (("error", "Prompt is too long"), "{compact}", "idle"),
        (("reply", "Shall I?"), "/new-in-this-version", "question"),
    ],
)
def test_a_command_is_no_turn_unless_it_gets_a_reply(kind, ending, command, state):
    entries = [GO, ending, ("prompt", command.format(compact=PROFILES[kind].compact)), ("prompt", "/another")]
    assert look(kind, draw(kind, *entries)).state == state
    assert look(kind, draw(kind, *entries, ("reply", "Done."))).state == "idle"


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("reply", "state"),
    [
        ("Keep it?\n\n1. Yes\n   as it is\n2. No", "question"),
        ("Which do you prefer?\n- Redis\n- SQLite", "question"),
        ("Keep it?\nA) Yes\nB) No", "question"),
        ("What changed?\n- The parser\n- Its tests", "idle"),
        ("Why?\n1. A typo\n2. A race\n\nBoth are fixed.", "idle"),
    ],
)
def test_a_closing_question_may_be_followed_by_its_choices(kind, reply, state):
    assert look(kind, draw(kind, GO, ("reply", reply))).state == state


@pytest.mark.parametrize(("column", "state"), [(2, "idle"), (3, "draft")])
def test_spaces_before_the_cursor_are_a_draft(column, state):
    assert look("claude", draw("claude", GO, ("reply", "Done.")), cursor=(column, 5), columns=80).state == state
