"""Rules about the source that import-linter cannot state."""

import re
from pathlib import Path

from townwatch.kinds import built_in

SOURCE = Path(__file__).parents[1] / "src"
MAY_NAME_A_KIND = ("kinds/", "bridges/", "sim/", "testing.py", "cli/demo/agent.py")


def test_nothing_outside_kinds_names_a_kind():
    names = "|".join(kind for kind in built_in() if kind != "generic")
    naming = [
        f"{path.relative_to(SOURCE)}:{number}"
        for path in SOURCE.rglob("*.py")
        if not path.relative_to(SOURCE).as_posix().startswith(MAY_NAME_A_KIND)
        for number, line in enumerate(path.read_text().splitlines(), 1)
        # A short name is also a part of other words.
        if any(len(word) > 4 for word in re.findall(names, line, re.I)) or re.search(rf"\b({names})\b", line, re.I)
    ]
    assert naming == []
