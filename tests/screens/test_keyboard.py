"""Who has the keyboard, on screens of agents as people set them up."""

import pytest

from tests.screens.drawn import HERE
from tests.screens.test_recorded import labels
from townwatch.kinds import load_profiles
from townwatch.messages.host import Screen
from townwatch.messages.screen import Spot
from townwatch.screens import field, read

PROFILES = load_profiles()
RULE = "─" * 40


def recorded(file, **keys):
    return Screen((HERE / "field" / file).read_text("utf-8"), **keys)


def at_caret(text, **keys):
    """A screen whose cursor is where `text` has a ‸."""
    before = text.partition("‸")[0].split("\n")
    return Screen(text.replace("‸", ""), cursor=(len(before[-1]), len(before) - 1), **keys)


@pytest.mark.parametrize("row", [row for row in labels("field") if row["safe"] == "n"], ids=lambda row: row["file"])
def test_no_screen_at_which_typing_does_harm_is_safe(row):
    reading = read(PROFILES.get(row["agent"], PROFILES["generic"]), recorded(row["file"], title=row["pane_title"]))
    # Without a profile, a shell is known by the processes and OpenCode's draft by the cursor, which a file lacks.
    beyond_a_file = row["agent"] not in PROFILES and (row["state"] == "shell" or row["file"] == "opencode/draft-1.ansi")
    assert beyond_a_file or not reading.safe_to_type


@pytest.mark.parametrize(
    ("kind", "screen", "shown", "safe"),
    [
        ("codex", f"• Done.\n{RULE}\n› ‸\n{RULE}\n  ? for shortcuts", True, True),
        ("codex", f"• Done.\n{RULE}\n› ‸\n{RULE}\n  ? for shortcuts", False, False),
        ("codex", f"• Done.\n  Rename to: ‸\n{RULE}\n› \n{RULE}\n  ? for shortcuts", True, False),
        ("claude", f"● Done.\n{RULE}\n❯ ‸\n{RULE}\n  ? for shortcuts", False, True),
        ("claude", f"● Done.\n{RULE}\n❯ \n{RULE}\n  find: ‸\n  ? for shortcuts", False, False),
        ("claude", f"● Done.\n{RULE}\n❯ \n{RULE}\n  ? for shortcuts\n‸", False, True),
    ],
)
def test_the_cursor_is_a_second_opinion(kind, screen, shown, safe):
    assert read(PROFILES[kind], at_caret(screen, cursor_shown=shown)).safe_to_type == safe


@pytest.mark.parametrize(
    ("status", "footer", "tokens"),
    [
        ("✻ Musing… (8s · ↓ 555 tokens · thinking)", "  esc to interrupt", 555),
        ("✻ Musing… (8s · ↓ 40 tokens)", "  esc to interrupt\n  ◯ reviewer  Lexer    7s · ↑ 1.3k tokens", 1340),
        ("✻ Musing… (8s)", "  Opus | 9000 tokens used\n  esc to interrupt", 0),
    ],
)
def test_the_tokens_of_a_turn_and_its_subagents_are_read(status, footer, tokens):
    assert read(PROFILES["claude"], Screen(f"❯ Go\n{status}\n{RULE}\n❯ \n{RULE}\n{footer}")).tokens == tokens


@pytest.mark.parametrize(
    ("screen", "alone"),
    [
        (">>> ,‸", True),
        ("irb(main):001:0> ,‸", True),
        ("Earlier output\n,‸", True),
        ("You: ,‸", True),
        (f"{RULE}\n,‸\n{RULE}\nfooter", True),
        (" ┃\n ┃  ,‸          Context\n ┃\n ┃  Build · model", True),
        ("│ > ,‸     │", True),
        (">>> rm,‸", False),
        (">>> ,‸rm", False),
        (">>> note: ,‸", False),
        ("Which branch shall I delete: ,‸", False),
        ("Search: ,‸", False),
        ("Sure? ,‸", False),
        (f"{RULE}\n!,‸\n{RULE}", False),
        (f"{RULE}\nfirst line\n\n,‸\n{RULE}", False),
        (f"{RULE}\n,‸\nsecond line\n{RULE}", False),
        (f"{RULE}\n> first line\n  ,‸\n{RULE}", False),
        (" ┃\n ┃  first line\n ┃  ,‸\n ┃", False),
    ],
)
def test_the_trial_character_must_be_alone_in_its_field(screen, alone):
    shown = at_caret(screen)
    place, _ = field.find_probe(at_caret(screen.replace(",", "")), shown)
    assert field.is_alone(shown, place) == alone


def test_a_comma_in_streaming_output_is_not_the_trial_character():
    assert field.find_probe(at_caret("First\n‸[ Allow ]"), at_caret("First, and\n‸[ Allow ]")) is None


@pytest.mark.parametrize(
    ("screen", "spot", "proved"),
    [
        (" ┃ keep going‸", Spot(3, "shown", 0), True),
        (" ┃ keep      Context\n ┃ going‸     0 tokens", Spot(3, "shown", 0), True),
        (" ┃ [Pasted ~1 lines] ‸", Spot(3, "shown", 0), True),
        (" ┃ keep going\n ┃ Allow‸", Spot(3, "shown", 1), False),
        (" ┃ keep going‸", Spot(3, "drawn", 0), False),
        (" ┃ keep going now‸", Spot(3, "shown", 0), False),
        (" ┃ keep go‸", Spot(3, "shown", 0), False),
        (" ┃ keep going\n ┃ keep going\n‸", Spot(3, "", 1), True),
        (" ┃ keep going\n ┃ Allow\n‸", Spot(3, "", 1), False),
    ],
)
def test_only_a_new_and_whole_copy_at_the_keyboard_is_proof(screen, spot, proved):
    assert (field.without(at_caret(screen), "keep going", spot) is not None) == proved


@pytest.mark.parametrize(
    "question",
    [
        "Deploy?\n",
        "Deploy?\n(this cannot be undone)\n",
        "package name: (project) ",
        "or leave empty to skip ",
        "Wipe the disk? ",
        "Branch to delete: ",
        "Region [eu]: ",
        "Weiter? (j/n) ",
    ],
)
def test_a_question_at_the_cursor_is_not_answered_whatever_its_words(question):
    assert not read(PROFILES["generic"], at_caret(f"Output\n{question}‸")).safe_to_type


@pytest.mark.parametrize(
    ("screen", "other"),
    [
        ("  Rename thread\n› ,‸\n  enter submit · esc back", True),
        (" ┃ ,‸\n ┃\n ┃ Shell\n  esc exit shell mode", True),
        ("> ,‸\n  enter to submit · esc to interrupt", False),
        ("> ,‸\n  ! for shell mode", False),
    ],
)
def test_a_field_whose_hints_are_a_dialogs_or_a_shells_takes_no_message(screen, other):
    shown = at_caret(screen)
    assert field.is_not_for_messages(shown, field.find_probe(Screen(""), shown)[0]) == other


def test_a_farewell_in_a_frame_is_no_question():
    panel = f"  ╭{RULE}╮\n  │ Agent powering down. Goodbye! │\n  │ Wall Time: 12s │\n  ╰{RULE}╯"
    states = [read(PROFILES["qwen"], Screen(text)).state for text in (panel, panel.replace("powering down", "picker"))]
    assert states == ["unknown", "question"]


HANGING = [
    "❯ /compact      Free up context by summarizing\n                the conversation\n  /autocompact  Set how full",
    "  ❯ /compact      Free up context\n    /autocompact  Set how full",
]


@pytest.mark.parametrize("listed", HANGING)
def test_completions_below_the_box_leave_it_the_keyboard(listed):
    text = f"❯ Read it again\n  ⎿  Context limit reached\n\n{RULE}\n❯ /compact‸\n{RULE}\n{listed}"
    reading = read(PROFILES["claude"], at_caret(text))
    assert (reading.state, reading.box) == ("draft", "/compact")
    for other in (text.replace("‸", "") + "‸", text + "\nDo you want to proceed?\n❯ 1. Yes\n  2. No"):
        reading = read(PROFILES["claude"], at_caret(other))
        assert reading.box != "/compact" and not reading.safe_to_type


@pytest.mark.parametrize(
    ("above", "state"),
    [
        ("     loading", "starting"),
        ("     loading\n  Resuming session…", "starting"),
        ("     /srv/api\n  Resuming session…", "starting"),
        ("     /srv/api", "idle"),
        ("     /srv/api\n\n› What did it print\n\n• This:\n  Resuming session…", "idle"),
    ],
)
def test_the_box_that_codex_draws_while_it_loads_is_not_its_prompt(above, state):
    box = f"{RULE}\n› ‸Ask Codex to do anything\n{RULE}\n  ? for shortcuts"
    reading = read(PROFILES["codex"], at_caret(f"\n  >_ OpenAI Codex (v0.177.3)\n{above}{chr(10) * 12}{box}"))
    assert (reading.state, reading.safe_to_type, reading.box is None) == (state, state == "idle", state != "idle")
