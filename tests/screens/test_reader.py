import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.screens.drawn import CHECK, KINDS, PROFILES, draw, look, seeded, terminal
from townwatch.messages.host import Screen
from townwatch.screens import parting

LIMIT = "You've hit your limit · resets 3pm (Asia/Tokyo)"
RULE = "─" * 60
QUOTES = [
    LIMIT,
    "API Error: 429 Too Many Requests",
    "Please run /login",
    "Context limit reached",
    "Do you want to proceed?\n❯ 1. Yes\n  2. No",
    "› 1. Yes, proceed (y)\n  2. No",
    "Enter to confirm · Esc to cancel",
    "✻ Thinking… (3s · esc to interrupt)",
    "Overwrite? [y/N]",
    "dev:project$ ls",
    "────────────\n❯ half a thought\n────────────",
    "⎿  API Error: 500",
    "■ You’ve hit your usage limit.",
]
kinds, widths = st.sampled_from(KINDS), st.integers(40, 250)


@seeded
@given(kinds, widths, st.lists(st.sampled_from(QUOTES), min_size=1, max_size=4))
def test_a_reply_may_quote_anything(kind, width, quotes):
    reply = "\n\n".join([*quotes, "That is all."])
    reading = look(kind, draw(kind, ("prompt", "Show me"), ("reply", reply), width=width))
    assert (reading.state, reading.safe_to_type, reading.banner) == ("idle", True, "")


@seeded
@given(kinds, widths, st.sampled_from([*QUOTES, "1. Yes", "x", "\nbelow an empty line"]), st.sampled_from([None, 5]))
def test_a_box_with_text_is_never_safe(kind, width, text, seconds):
    assert not look(kind, draw(kind, ("reply", "Done."), box=text, width=width, seconds=seconds)).safe_to_type


@seeded
@given(kinds, widths)
def test_a_draft_during_a_turn_is_reported_with_the_turn(kind, width):
    reading = look(kind, draw(kind, ("prompt", "Go"), box=CHECK, width=width, seconds=3))
    assert (reading.state, reading.busy, reading.box, reading.safe_to_type) == ("working", True, CHECK, False)


@seeded
@given(kinds, widths)
def test_the_newest_limit_is_read_at_any_width(kind, width):
    old = ("error", "You've hit your limit · resets 9am (UTC)")
    reading = look(kind, draw(kind, old, ("prompt", "continue"), ("error", LIMIT), width=width))
    assert (reading.state, reading.banner, reading.box, reading.safe_to_type) == ("rate-limited", LIMIT, "", False)


@pytest.mark.parametrize("kind", KINDS)
def test_an_error_counts_only_while_it_is_last(kind):
    error = ("error", "API Error: 500")
    assert look(kind, draw(kind, error)).state == "api-error"
    assert look(kind, draw(kind, error, ("prompt", "Again"), seconds=1)).state == "working"
    assert look(kind, draw(kind, error, ("prompt", "Again"), ("reply", "Done."))).state == "idle"


@pytest.mark.parametrize(
    ("row", "state"),
    [
        ("  ⎿  You're out of extra usage · resets 5pm (America/Los_Angeles)", "rate-limited"),
        ("  ⎿  Weekly limit reached · resets 10am (Asia/Seoul)\n     /upgrade to increase your limit.", "rate-limited"),
        (
            "  ⎿  5-hour limit reached ∙ resets 2pm\n     /login to switch to an API usage-billed account.",
            "rate-limited",
        ),
        ("Claude usage limit reached. Your limit will reset at 12am.", "rate-limited"),
        ("Claude AI usage limit reached|1800000000", "rate-limited"),
        (f"  ⎿  {LIMIT}\n\n✻ Cooked for 1m 23s\n\n❯ /rate-limit-options", "rate-limited"),
        (f"  ⎿  {LIMIT}\n\n  Continuing automatically at 3pm · esc to cancel", "rate-limited"),
        ("  ⎿  OAuth token has expired · Please run /login", "auth-error"),
        ("  ⎿  API Error: 529 Overloaded (request 4014290)", "api-error"),
        ("  ⎿  Prompt is too long", "context-full"),
        ("● Read(notes.md)\n  ⎿  Read 429 lines about the rate limit", "idle"),
        ("  ⎿  The moon is in the wrong phase", "api-error"),
    ],
)
def test_banners_without_the_error_mark(row, state):
    assert look("claude", draw("claude", ("prompt", "Go"), row)).state == state


def test_a_limit_in_the_footer_is_live():
    banner = "Usage limit reached · set to continue automatically at 3pm"
    reading = look("claude", draw("claude", ("reply", "Done.")) + f"\n  {banner}")
    assert (reading.state, reading.banner) == ("rate-limited", banner)


def limit_menu(labels, selected, above=f"❯ Go\n  ⎿  {LIMIT}"):
    rows = [f" {'❯' if at == selected else ' '} {at + 1}. {label}" for at, label in enumerate(labels)]
    return "\n".join([above, "", RULE, " What do you want to do?", "", *rows, "", " Enter to confirm · Esc to cancel"])


COSTLY = ["Upgrade your plan", "Add funds to continue with extra usage", "Switch to Sonnet", "Wait less: upgrade"]
WAITS = ["Stop and wait for limit to reset", "Wait here, then continue automatically at 3pm", "Stop and wait"]


@seeded
@given(st.sampled_from(WAITS), st.data())
def test_the_wait_entry_is_found_by_its_label(wait, data):
    labels, selected = data.draw(st.permutations([wait, *COSTLY])), data.draw(st.integers(0, 4))
    reading = look("claude", limit_menu(labels, selected))
    assert (reading.state, reading.safe_to_type, reading.box) == ("rate-limited", False, None)
    assert (reading.menu, reading.selected, reading.wait_entry) == (tuple(labels), selected, labels.index(wait))
    assert reading.banner == LIMIT


@pytest.mark.parametrize("label", ["Wait and switch to Opus", "Wait, then buy credits", "Don't wait", "Keep trying"])
def test_an_entry_that_does_more_than_wait_is_never_chosen(label):
    reading = look("claude", limit_menu([label, *COSTLY], 0))
    assert (reading.state, reading.wait_entry) == ("rate-limited", None)


def test_a_limit_menu_takes_no_time_from_an_old_banner():
    reading = look("claude", limit_menu([WAITS[0], COSTLY[0]], 1, above=f"∷ {LIMIT}\n\n❯ Again\n\n● Done."))
    assert (reading.state, reading.wait_entry) == ("rate-limited", 0)
    assert "3pm" not in reading.banner


def test_a_question_with_a_waiting_answer_is_no_limit():
    reading = look("claude", limit_menu(["Wait for the build", "Merge now"], 0, above="● The build is slow."))
    assert (reading.state, reading.wait_entry) == ("question", None)


def test_the_agents_own_question_about_limits_is_not_ours_to_answer():
    text = f"{RULE}\n  Ask · Limits\n\n  Rate limit reached on GitHub. Now?\n  ❯ 1. {WAITS[0]}\n    2. Skip it"
    reading = look("claude", text)
    assert (reading.state, reading.wait_entry) == ("question", None)


def test_a_menu_without_numbers_has_labels_too():
    reading = look("claude", f"{LIMIT}\n\nWhat do you want to do?\n❯ {COSTLY[0]}\n  {WAITS[0]}\n")
    assert (reading.state, reading.selected, reading.wait_entry) == ("rate-limited", 0, 1)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "rows",
    [
        " Do you want to proceed?\n ❯ 1. Yes\n   2. No",
        "Overwrite? [y/N]",
        "╭──────────────╮\n│ Setup wizard │\n│ Step 1 of 3  │\n╰──────────────╯",
        "  Pick a flavour\n  ❯ Vanilla\n    Mint",
        "dev:project$",
        "Segmentation fault",
    ],
)
def test_a_box_with_something_below_it_is_not_live(kind, rows):
    reading = look(kind, draw(kind, ("reply", "Done.")) + "\n" + rows)
    assert (reading.safe_to_type, reading.box) == (False, None)


@pytest.mark.parametrize("kind", KINDS)
def test_a_dialog_above_an_empty_box_has_the_keyboard(kind):
    reading = look(kind, draw(kind, ("reply", "Now this."), " Do you want to proceed?\n ❯ 1. Yes\n   2. No"))
    assert (reading.state, reading.safe_to_type, reading.box) == ("approval", False, None)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("text", ["", "Loading", "~/code on main\n❯ ", "$ echo 'a\n> "])
def test_a_screen_that_matches_nothing_is_not_safe(kind, text):
    assert not look(kind, text).safe_to_type


@pytest.mark.parametrize(
    ("styled", "box"),
    [
        ("\x1b[2mrun the tests\x1b[0m", ""),
        ("\x1b[7mr\x1b[0;2mun the tests\x1b[0m", ""),
        ("run\x1b[2m the tests\x1b[0m", "run the tests"),
        ("\x1b[38;5;2mgreen\x1b[0m", "green"),
        ("\x1b[38;2;2;2;2mdark\x1b[0m", "dark"),
        ("\x1b[7mr\x1b[0m", "r"),
    ],
)
def test_only_dim_text_is_a_suggestion(styled, box):
    assert look("claude", f"{RULE}\n❯\xa0{styled}\n{RULE}").box == box
    assert look("generic", f"> {styled}").box == box


def test_a_status_line_needs_no_spinner():
    assert look("claude", draw("claude", ("reply", "Hi."), "Compacting conversation…")).compacting
    assert look("codex", draw("codex", ("reply", "Hi."), "Working (3s, esc to interrupt)")).busy
    assert look("gemini", draw("gemini", ("reply", "Hi."), "Thinking (esc to cancel, 3s)")).busy


def test_a_turn_is_seen_above_its_task_list():
    text = draw("claude", ("prompt", "Go"), "✻ Testing… (4s)\n  ⎿  ☐ Run the tests", box="and then")
    assert look("claude", text).busy


@seeded
@given(st.sampled_from(sorted(PROFILES)), st.text("❯›>●•■│─╭╰⎿ \n\n\x1b[2m1.y/n?\x00\ud800é"), st.integers(0, 50))
def test_any_text_can_be_read(kind, text, row):
    reading = look(kind, text, cursor=(3, row))
    assert reading.box == "" or not reading.safe_to_type


@pytest.mark.parametrize("kind", sorted(PROFILES))
@pytest.mark.parametrize(
    ("lines", "state"),
    [
        (["working", LIMIT], "rate-limited"),
        ([LIMIT, "Goodbye", "dev:project$ "], "rate-limited"),
        (["Invalid API key · Please run /login"], "auth-error"),
        (["API Error: 401 authentication_error"], "auth-error"),
        (["API Error: 500"], "unknown"),
        ([LIMIT, *(f"step {n}" for n in range(9))], "unknown"),
        ([LIMIT, "{}Back at work.", "Killed"], "unknown"),
        (["{}The log says:", f"  {LIMIT}", "Killed"], "unknown"),
        (["Traceback (most recent call last):", "KeyError: 'rate limit'"], "unknown"),
    ],
)
def test_last_words(kind, lines, state):
    mark = next((mark for mark in ("● ", "• ", "✦ ") if PROFILES[kind].reply.match(mark)), None)
    if mark is None and "{}" in "".join(lines):
        pytest.skip("its replies have no mark")
    lines = [" " * PROFILES[kind].margin * ("{}" in "".join(lines)) + line for line in lines]
    reading = parting(PROFILES[kind], Screen(terminal(*lines).format(mark)))
    assert (reading.state, reading.safe_to_type) == (state, False)
    assert reading.banner.startswith(LIMIT) == (state == "rate-limited")


@pytest.mark.parametrize("kind", KINDS)
def test_last_words_above_a_box_that_the_shell_wrote_over(kind):
    def last(*entries):
        return parting(PROFILES[kind], Screen(draw(kind, *entries) + "\nKilled\ndev:project$"))

    assert last(("error", LIMIT)).banner == LIMIT
    assert last(("error", LIMIT), ("prompt", "Again"), ("reply", "Done.")).state == "unknown"
