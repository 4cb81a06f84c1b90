"""Typing to programs for which there is no profile, on a real terminal."""

import sys

import pytest

from tests.e2e.town import long_line
from tests.support import wait_for

NOTE = "def note(text): open('got', 'a').write(text + '\\n')\n"
READLINE = "import readline\nwhile True: note(input('acme> '))"
BY_LINES = "import sys\nprint('ready')\nfor line in sys.stdin: note(line.strip())"
LABELLED = "import sys\nwhile print('Input: ', end='', flush=True) or True: note(sys.stdin.readline().strip())"
RAW = "import os, tty\ntty.setraw(0)\nos.write(1, b'rm -rf build\\r\\n  Go ahead   Hold on\\r\\n')\n"
DIALOG = RAW + "while True: note(repr(os.read(0, 99)))"
PICKER = RAW + (
    "typed = ''\n"
    "while True:\n"
    "    rows = [row for row in ('main', 'staging', 'release', 'hotfix', 'docs') if typed in row]\n"
    "    os.write(1, ('\\x1b[2J\\x1b[2H' + '\\r\\n'.join(rows) + '\\x1b[H> ' + typed).encode())\n"
    "    note(repr(key := os.read(0, 99)))\n"
    "    typed = typed[:-1] if key == b'\\x7f' else typed + key.decode()"
)
SILENT = "import os, sys\nos.system('stty -echo')\nprint('ready')\nnote(sys.stdin.readline())"
ONE_KEY = "import os\nos.system('stty -icanon')\nprint('ready')\nnote(repr(os.read(0, 99)))"


def run(town, source, shows, **settings):
    town.configure(agents={"api": {"command": [sys.executable, "-uc", NOTE + source], **settings}})
    town.start()
    wait_for(lambda: "api" in town.tmux.sessions() and shows in town.tmux.screen("=api:"))
    town.until("api", "idle")


def got(town):
    return path.read_text().splitlines() if (path := town.path / "got").exists() else []


@pytest.mark.parametrize(("source", "shows"), [(READLINE, "acme>"), (BY_LINES, "ready"), (LABELLED, "Input:")])
def test_a_message_arrives_whole_and_a_draft_is_left_as_it_was(town, source, shows):
    run(town, source, shows)
    texts = [
        "keep going",
        "Sure? [y/N]" if shows != "Input:" else "Sure?",
        "x" * (160 - len("acme> ")),
        long_line(),
    ]
    for text in texts:
        town("nudge", "api", text)
    wait_for(lambda: got(town) == texts)

    town.tmux("send-keys", "-t", "=api:", "-l", "do not delete the")
    wait_for(lambda: "do not delete the" in town.tmux.screen("=api:"))
    assert "draft" in town("nudge", "api", "keep going", code=3)
    town.tmux("send-keys", "-t", "=api:", " tests", "Enter")
    wait_for(lambda: got(town) == [*texts, "do not delete the tests"])


def test_a_dialog_in_unknown_words_gets_one_harmless_character_and_a_person_is_told(town):
    town.configure(courier={"confirm": 1})
    run(town, DIALOG, "Go ahead")
    pid = town.status()["api"]["pid"]
    town("warrant", "file", "api", "--reason", "quiet")
    town.alert("waiting for an answer")
    town.event("dance.pardoned")
    assert "dialog" in town("nudge", "api", "keep going", code=3)
    assert (got(town), town.status()["api"]["pid"]) == (["b','"], pid)


def test_a_search_field_gets_no_message(town):
    run(town, PICKER, "staging")
    assert "search field" in town("nudge", "api", "main", code=3)
    assert got(town) == ["b','", "b'\\x7f'"]


@pytest.mark.parametrize(("source", "why"), [(SILENT, "hides what is typed"), (ONE_KEY, "single key")])
def test_nothing_is_typed_where_the_terminal_could_prove_nothing(town, source, why):
    run(town, source, "ready")
    assert why in town("nudge", "api", "hello", code=3)
    assert not got(town)


@pytest.mark.parametrize("banner", ["", "Loading"])
def test_a_prompt_is_not_lost_to_a_program_that_sets_up_its_terminal_late(town, banner):
    start_up = (
        f"import os, termios, time\nprint({banner!r})\n"
        "while not os.path.exists('go'): time.sleep(0.01)\n"
        "termios.tcflush(0, termios.TCIFLUSH)\n"
    )
    run(town, start_up + READLINE, banner, prompt="Fix the parser")
    assert town.event("agent.nudged", "api")["outcome"] == "refused"
    (town.path / "go").touch()
    wait_for(lambda: any(event["outcome"] == "submitted" for event in town.recorded("agent.nudged")))
    wait_for(lambda: got(town) == ["Fix the parser"])


def test_a_program_that_computes_and_does_not_read_is_pardoned(town):
    town.configure(dogs={"timeouts": [8, 8, 8]})
    run(town, "print('ready')\nwhile True: pass", "ready")
    town("warrant", "file", "api", "--reason", "quiet")
    assert "using CPU" in town.event("dance.pardoned")["reason"]


def test_a_line_that_is_not_read_is_taken_back_and_answers_no_later_question(town):
    waits = "import os, time\nprint('ready')\nwhile not os.path.exists('go'): time.sleep(0.01)\n"
    run(town, waits + "note(input('Apply? [Y/n] '))", "ready")
    assert "taken back" in town("nudge", "api", "keep going", code=1)
    (town.path / "go").touch()
    town.until("api", "approval")
    town.tmux("send-keys", "-t", "=api:", "n", "Enter")
    wait_for(lambda: got(town) == ["n"])


def test_a_program_that_reads_again_only_after_its_last_check_is_asked_once_more(town):
    town.configure(dogs={"timeouts": [1, 1, 6]})
    waits = "import os, sys, time\nprint('ready')\nwhile not os.path.exists('go'): time.sleep(0.01)\n"
    run(town, waits + "for line in sys.stdin: print('ALIVE')", "ready")
    town("warrant", "file", "api", "--reason", "quiet")
    town.event("dance.interrogated", count=3)
    (town.path / "go").touch()
    assert "ALIVE" in town.event("dance.pardoned")["reason"]


def test_a_draft_that_later_output_has_pushed_up_is_found(town):
    api = town.agent("api")
    town.start()
    town.until("api", "idle", pid=api.up())
    town.tmux("send-keys", "-t", "=api:", "-l", "do not delete the")
    wait_for(lambda: "delete" in town.tmux.screen("=api:"))
    api.do(say="Step 2 is done")
    assert "draft" in town("nudge", "api", "keep going", code=3)
    town.tmux("send-keys", "-t", "=api:", "Enter")
    wait_for(lambda: api.messages == ["do not delete the"])


def test_a_spinning_program_is_not_pardoned_for_showing_our_check_as_queued(town):
    town.configure(dogs={"timeouts": [4, 4, 4]})
    spins = RAW + (
        "import select\n"
        "box, queued, frame = '', [], 0\n"
        "while frame := frame + 1:\n"
        "    rows = [*queued, f'{frame // 10}s', '> ' + box]\n"
        "    os.write(1, ('\\x1b[H\\x1b[J' + '\\r\\n'.join(rows)).encode())\n"
        "    for key in os.read(0, 999).decode() if select.select([0], [], [], 0.1)[0] else '':\n"
        "        queued += [f'Steering number {len(queued)}: {box[:9]}'] * (key == '\\r')\n"
        "        box = '' if key == '\\r' else box[:-1] if key == '\\x7f' else box + key"
    )
    town.configure(agents={"api": {"command": [sys.executable, "-uc", spins], "restart": "never"}})
    town.start()
    town.until("api", "working")
    town("warrant", "file", "api", "--reason", "hung")
    town.event("dance.executed")
