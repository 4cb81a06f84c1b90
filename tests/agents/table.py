"""The table in docs/agents.md, from a run of the conformance suite."""

import re
from pathlib import Path

from tests.agents.kinds import KINDS
from townwatch.kinds import load_profiles

PAGE = Path(__file__).parents[2] / "docs/agents.md"


def publish(reports):
    """A row passes only if its set-up and its test both did."""
    passed = {}
    for report in reports:
        found = re.search(r"test_conformance\.py::test_(\w+)\[(\w+)\]", getattr(report, "nodeid", ""))
        if found and hasattr(report, "passed"):
            passed[found.groups()] = passed.get(found.groups(), True) and report.passed
    source, profiles = Path(__file__).with_name("test_conformance.py").read_text(), load_profiles()
    rows = [
        ["", *(f"`{kind}`" for kind in KINDS)],
        ["---"] * (len(KINDS) + 1),
        ["Version", *(profiles[kind].tested[-1] for kind in KINDS)],
        *(
            [row.replace("_", " ").capitalize(), *("yes" if passed.get((row, kind)) else "**no**" for kind in KINDS)]
            for row in re.findall(r"^def test_(\w+)", source, re.MULTILINE)
        ),
    ]
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    PAGE.write_text(re.sub(r"(?s)(<!-- conformance -->\n).*?(<!-- end -->)", rf"\1\n{table}\n\2", PAGE.read_text()))
