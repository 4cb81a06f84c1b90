"""docs/spec.md names only what exists."""

import re

from tests.cli.test_manual import ROOT, tree
from townwatch.cli.app import townwatch


def test_every_command_module_and_test_on_the_page_exists():
    commands = dict(tree("", townwatch))
    rows = re.findall(r"^\|[^|]+\| (`[^|]+)\|([^|]+)\|([^|]+)\|$", (ROOT / "docs/spec.md").read_text(), re.MULTILINE)
    assert len(rows) > 25
    for row in rows:
        called, modules, tests = (re.findall("`(.*?)`", cell) for cell in row)
        assert modules and tests
        for name, _, flag in (each.partition(" --") for each in called):
            assert name in commands and (not flag or any(f"--{flag}" in each.opts for each in commands[name].params))
        paths = [*(ROOT / "src" / each for each in modules), *(ROOT / "tests" / each for each in tests)]
        assert [path for path in paths if not path.is_file()] == []
