"""Holds the manual to the code. Run this file to write docs/commands.md again."""

import re
from pathlib import Path

import click
import pytest

from townwatch.cli.app import SECTIONS, townwatch

ROOT = Path(__file__).parents[2]
HEAD = """\
# Commands

Exit 0 is success, 1 a failure, 2 bad usage or configuration, and 3 "not now" (not safe to type; already running). Every
command takes `--town DIR`, and has an example in its `--help`. Looking works with the daemon down, and so do `stop`,
`heartbeat`, `warrant`, `mail` and `patrol`. `help COMMAND` is `COMMAND --help`; `ls`, `list` and `ps` are `status`,
`log` is `logs`, and `rm` is `remove`.
"""


def tree(path, command):
    yield path, command
    if isinstance(command, click.Group):
        for name in command.list_commands(None):
            yield from tree(f"{path} {name}".strip(), command.get_command(None, name))


def row(path, command):
    context = click.Context(command)
    arguments = [
        word for each in command.params if isinstance(each, click.Argument) for word in each.get_usage_pieces(context)
    ]
    options = [
        each for each in command.params if isinstance(each, click.Option) and each.name != "town" and not each.hidden
    ]
    flags = ", ".join(f"`{max(option.opts, key=len)}`" + " (required)" * option.required for option in options)
    summary = " ".join(command.help.split("\b")[0].split())
    cells = (f"`{' '.join([path, *arguments])}`", summary, flags)
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |\n"


def page():
    text = HEAD
    for title, cells in SECTIONS.items():
        text += f"\n## {title}\n\n| Command | Does | Options |\n|---|---|---|\n"
        for name in (cell.split(":")[1] for cell in cells.split()):
            leaves = [
                each for each in tree(name, townwatch.get_command(None, name)) if not isinstance(each[1], click.Group)
            ]
            text += "".join(row(*leaf) for leaf in leaves)
    return text


def test_the_commands_page_matches_the_code():
    assert (ROOT / "docs/commands.md").read_text() == page()


def test_every_command_has_an_example():
    assert [path for path, command in tree("", townwatch) if "Example" not in command.help] == []


@pytest.mark.parametrize("source", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda path: path.name)
def test_links_lead_somewhere(source):
    for target, anchor in re.findall(r"\]\((?!\w+://)([^)#]*)#?([^)]*)\)", source.read_text()):
        linked = source.parent / target if target else source
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


if __name__ == "__main__":
    (ROOT / "docs/commands.md").write_text(page())
