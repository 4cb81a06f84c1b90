"""The table in docs/agents.md, from a run of the conformance suite."""

import re
from pathlib import Path

from tests.agents.kinds import KINDS

PAGE = Path(__file__).parents[2] / "docs/agents.md"
_TABLE = re.compile(r"(?s)(<!-- conformance -->\n)(.*?)(<!-- end -->)")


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
    source, page = Path(__file__).with_name("test_conformance.py").read_text(), PAGE.read_text()
    columns, ran = _columns(page), {kind for _, kind in cells}
    tests = {row.replace("_", " ").capitalize(): row for row in re.findall(r"^def test_(\w+)", source, re.MULTILINE)}
    for kind in ran:
        columns[kind] = {label: cells.get((row, kind), "not run") for label, row in tests.items()}
        columns[kind]["Version"] = versions.get(kind) or "unknown"
    rows = [
        ["", *(f"`{kind}`" for kind in KINDS)],
        ["---"] * (len(KINDS) + 1),
        *([label, *(columns.get(kind, {}).get(label, "not run") for kind in KINDS)] for label in ("Version", *tests)),
    ]
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    PAGE.write_text(_TABLE.sub(rf"\1\n{table}\n\3", page))


def _columns(page):
    """Those of the earlier table, which stay for the kinds that this run left out."""
    rows = [
        [cell.strip(" `") for cell in line.split("|")[1:-1]] for line in _TABLE.search(page)[2].splitlines() if line
    ]
    return {kind: {row[0]: row[at] for row in rows[2:]} for row in rows[:1] for at, kind in enumerate(row) if at}
