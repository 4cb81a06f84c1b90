from concurrent.futures import ThreadPoolExecutor

import pytest

from townwatch.config.edit import add_agent, remove_agent
from townwatch.config.read import load
from townwatch.messages.errors import BadInput
from townwatch.store.userfiles import edit

CLAUDE = {"command": ["claude"]}
MINE = """\
# my town
[agents.api]
command = "claude"  # the good one

[agents.api.env]
A = "b"

# the front end
[agents.web]
command = "codex"

# be quick
[daemon]
tick = "1m"
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "townwatch.toml").write_text(MINE)
    return tmp_path / "townwatch.toml"


def agents(town):
    return load(town, {})[0].agents


def test_the_first_agent_creates_a_private_town_with_hints(tmp_path):
    add_agent(town := tmp_path / "new/town", "api", CLAUDE)
    assert agents(town)["api"].command == ("claude",)
    assert town.stat().st_mode & 0o777 == 0o700
    assert (town / "townwatch.toml").stat().st_mode & 0o777 == 0o600
    assert "# [notify]" in (town / "townwatch.toml").read_text()


def test_any_text_is_stored_as_written(tmp_path):
    words = ("sh", "a \"b\" 'c' \\ $(d) #{e}\n[f]\r\x1b\x7f 🐕")
    add_agent(tmp_path, "café 2", {"command": words, "env": {"A B": words[1]}, "compact": True})
    agent = agents(tmp_path)["café 2"]
    assert (agent.command, agent.env, agent.compact) == (words, {"A B": words[1]}, True)


def test_adding_and_removing_keep_the_link_mode_encoding_and_line_ends(tmp_path):
    real = tmp_path / "dotfiles.toml"
    real.write_bytes(before := MINE.replace("\n", "\r\n").encode("utf-16"))
    real.chmod(0o640)
    (tmp_path / "townwatch.toml").symlink_to(real)
    add_agent(tmp_path, "new", CLAUDE)
    assert real.read_bytes().decode("utf-16").endswith('"1m"\r\n\r\n[agents.new]\r\ncommand = ["claude"]\r\n')
    remove_agent(tmp_path, "new")
    assert (real.read_bytes(), real.stat().st_mode & 0o777) == (before, 0o640)


def test_removing_keeps_the_comments_of_what_follows(file):
    remove_agent(file.parent, "api")
    assert file.read_text() == "# my town\n" + MINE[MINE.index("# the front end") :]
    remove_agent(file.parent, "web")
    assert file.read_text().endswith('# be quick\n[daemon]\ntick = "1m"\n')
    assert agents(file.parent) == {}


@pytest.mark.parametrize(
    "text",
    [
        'agents = { api = { command = "x" }, web = { command = "x" } }',
        '[agents]\napi = { command = "x" }\nweb.command = "x"',
        '[agents]\napi.command = "x"\nweb.command = "x"\napi.cwd = "/"',
        'agents.api.command = "x"\nagents.web.command = "x"\nagents.api.cwd = "/"',
        '[agents.api]\ncommand = "x"\n[daemon]\n[agents.web]\ncommand = "x"\n[agents.api.env]\nA = "b"',
    ],
)
def test_every_toml_spelling_of_an_agent_can_be_edited(file, text):
    file.write_text(text)
    add_agent(file.parent, "new", CLAUDE)
    remove_agent(file.parent, "api")
    assert agents(file.parent).keys() == {"web", "new"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda town: add_agent(town, "api", CLAUDE), "already an agent"),
        (lambda town: add_agent(town, "a.b", CLAUDE), "tmux cannot keep"),
        (lambda town: add_agent(town, "", CLAUDE), "is empty"),
        (lambda town: add_agent(town, "new", {"command": "x", "cwd": "caf\udce9"}), "not UTF-8"),
        (lambda town: remove_agent(town, "apj"), 'Did you mean "api"'),
    ],
)
def test_a_refused_change_leaves_the_file_alone(file, change, message):
    with pytest.raises(BadInput, match=message):
        change(file.parent)
    assert file.read_text() == MINE


def test_a_broken_agent_can_be_removed_but_a_parent_cannot(file):
    file.write_text(MINE + '[agents.child]\nparent = "api"\ncommand = "x"\n[agents.broken]\nwhat = 1\n')
    remove_agent(file.parent, "broken")
    with pytest.raises(BadInput, match='parent = "api"'):
        remove_agent(file.parent, "api")
    assert agents(file.parent).keys() == {"api", "web", "child"}


def test_concurrent_additions_all_land(tmp_path):
    names = {f"a{n}" for n in range(8)}
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda name: add_agent(tmp_path, name, CLAUDE), names))
    assert agents(tmp_path).keys() == names


def test_a_save_by_an_editor_during_an_edit_is_kept(file):
    def change(text):
        if text == MINE:
            file.write_text("# theirs\n")
        return text + "# ours\n"

    edit(file, change)
    assert file.read_text() == "# theirs\n# ours\n"
