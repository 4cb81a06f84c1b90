"""The table in docs/agents.md, from a run of the conformance suite."""

import re
from pathlib import Path

from tests.agents.kinds import KINDS

PAGE = Path(__file__).parents[2] / "docs/agents.md"


def publish(reports):
    """A row passes only if its set-up and its test both did. It may record a `cell`, which then stands for "yes"."""
    cells, versions = {}, {}
    for report in reports:
        found = re.search(r"test_conformance\.py::test_(\w+)\[(\w+)\]", getattr(report, "nodeid", ""))
        if found and getattr(report, "failed", False):
            cells[found.groups()] = "**no**"
        elif found and getattr(report, "passed", False) and report.when == "call":
            recorded = dict(report.user_properties)
            cells.setdefault(found.groups(), recorded.get("cell", "yes"))
            versions[found[2]] = recorded.get("version") or versions.get(found[2], "")
    source = Path(__file__).with_name("test_conformance.py").read_text()
    rows = [
        ["", *(f"`{kind}`" for kind in KINDS)],
        ["---"] * (len(KINDS) + 1),
        ["Version", *(versions.get(kind) or "unknown" for kind in KINDS)],
        *(
            [row.replace("_", " ").capitalize(), *(cells.get((row, kind), "not run") for kind in KINDS)]
            for row in re.findall(r"^def test_(\w+)", source, re.MULTILINE)
        ),
    ]
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    PAGE.write_text(re.sub(r"(?s)(<!-- conformance -->\n).*?(<!-- end -->)", rf"\1\n{table}\n\2", PAGE.read_text()))
