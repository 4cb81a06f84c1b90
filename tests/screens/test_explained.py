"""Files from `townwatch explain --save`, as people send them. Each name begins with the state that is right."""

from pathlib import Path

import msgspec
import pytest

from townwatch.kinds import load_profiles
from townwatch.messages.explanation import Explanation
from townwatch.policy.explaining import read_again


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
