"""Files from `townwatch explain --save`, as people send them. Each name begins with the state that is right."""

from pathlib import Path

import msgspec
import pytest

from townwatch.kinds import load_profiles
from townwatch.messages.explanation import Explanation
from townwatch.policy.explaining import read_again
from townwatch.screens import read


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).with_name("explained").glob("*.json")), ids=lambda path: path.stem
)
def test_a_saved_explanation_reads_as_its_name_says(path):
    saved = msgspec.json.decode(path.read_bytes(), type=Explanation)
    assert read_again(load_profiles()[saved.kind], saved).state == path.name.partition("--")[0]


def test_the_records_do_not_hide_why_nothing_may_be_typed():
    path = Path(__file__).with_name("explained") / "idle--qwen-vim-normal.json"
    reading = read_again(load_profiles()["qwen"], msgspec.json.decode(path.read_bytes(), type=Explanation))
    assert not reading.safe_to_type and "takes keys as commands" in reading.why


def reading_of(name):
    saved = msgspec.json.decode(Path(__file__).with_name("explained").joinpath(name).read_bytes(), type=Explanation)
    return read(load_profiles()[saved.kind], saved.screen)


def test_a_queue_without_marks_is_no_output():
    reading = reading_of("working--qwen-queued.json")
    assert (reading.output[-1], reading.prompts[-2]) == ("ALIVE", "Split the package")
    assert reading.prompts[-1].startswith("[DOG] HEALTH CHECK")


def test_the_hint_behind_a_command_is_not_in_the_box():
    assert reading_of("draft--copilot-command-with-a-hint.json").box == "/exit"
