import pytest

from tests.screens.drawn import HERE, PROFILES, draw
from townwatch.kinds import load_profiles
from townwatch.messages.errors import BadInput
from townwatch.messages.host import Screen
from townwatch.screens import Profile, guess_kind, read
from townwatch.screens.profile import Grammar, Hooks


def test_a_file_overrides_only_its_own_keys():
    claude = load_profiles({"claude": "compact = '/squeeze'"})["claude"]
    assert (claude.compact, claude.programs) == ("/squeeze", PROFILES["claude"].programs)


def test_three_dots_keep_the_inherited_patterns():
    claude = load_profiles({"claude": "ghost = ['...', 'Say something']"})["claude"]
    boxes = [read(claude, Screen(draw("claude", box=text))).box for text in ("Say something", 'Try "x"', "mine")]
    assert boxes == ["", "", "mine"]


def test_a_new_kind_reads_like_the_one_it_extends_but_has_its_own_program():
    profiles = load_profiles({"acme": "extends = 'claude'", "plain": ""})
    assert read(profiles["acme"], Screen(draw("claude", seconds=1))).state == "working"
    assert read(profiles["plain"], Screen("Sure? [y/N]")).state == "approval"
    assert [guess_kind(profiles, command) for command in ("acme", "claude")] == ["acme", "claude"]


def test_a_users_kind_may_take_a_program_from_a_built_in_one():
    assert guess_kind(load_profiles({"mine": "programs = ['claude']"}), "claude") == "mine"


def test_the_example_in_the_manual_works():
    manual = (HERE.parents[1] / "docs/profiles.md").read_text()
    acme = load_profiles({"acme": manual.split("```toml\n")[1].split("```")[0]})["acme"]
    box = "──────────\n» Ask Acme\n──────────"
    screens = [f"◆ Done.\n{box}", f"◇ Thinking (3s)\n{box}", f"✖ Out of acorns\n{box}"]
    assert [read(acme, Screen(text)).state for text in screens] == ["idle", "working", "rate-limited"]
    keys = (*Profile.__struct_fields__[1:], *Grammar.__struct_fields__, *Hooks.__struct_fields__)
    assert [key for key in keys if f"`{key}`" not in manual and f"`[{key}]`" not in manual] == []


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("busy = ", "correct the TOML"),
        ("bussy = 'x'", "`bussy`; did you mean `busy`"),
        ("busy = '('", "`busy` is not a regular expression"),
        ("interrupt = ['Esc']", 'the choices are "Escape", "C-c"'),
        ("layout = 'box'", 'the choices are "mark", "rules"'),
        ("busy = 3", "`busy` has the wrong type"),
        ("programs = 'acme'", "`programs` has the wrong type"),
        ("extends = 'nobody'", "gemini, generic, "),
        ("extends = ['claude']", "`extends`"),
        ("extends = 'acme'", "circle"),
        ("records = 'os'", "; use one of aider, claude, codex"),
        ("resume = true", "`resume` has the wrong type"),
        ("[resume]\nvalues = '-m'", "`resume.values`; did you mean `valued`"),
        ("[resume]\narguments = '--load {id}; true'", "`resume.arguments` has the wrong type"),
        ("[resume]\nbusy = 'x'", "move it above the first table"),
        ("[hooks]\nevents = ['Stop']", "needs `hooks.file`"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_fix(text, words):
    with pytest.raises(BadInput, match=r"^profiles/acme\.toml: ") as caught:
        load_profiles({"acme": text})
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("command", "kind"),
    [
        (["/usr/local/bin/claude", "--continue"], "claude"),
        (["node", "--max-old-space-size=4096", "/opt/bin/gemini"], "gemini"),
        (["node", "/opt/node_modules/@openai/codex/bin/codex.js"], "codex"),
        (["/opt/share/claude/versions/2.1.353"], "claude"),
        (["bash", "-lc", "cd x && exec codex"], "codex"),
        ("npx -y @google/gemini-cli@latest", "gemini"),
        ("env -u A X=1 claude", "claude"),
        ("cd 'my code'&&A='b c' claude 'fix codex'", "claude"),
        ("claude 'unclosed", "claude"),
        ("cd claude && make", "generic"),
        ("llm --model gemini", "generic"),
        (["python", "agent.py", "claude"], "generic"),
        ("", "generic"),
        ([], "generic"),
    ],
)
def test_the_kind_is_guessed_from_the_program(command, kind):
    assert guess_kind(PROFILES, command) == kind


@pytest.mark.parametrize(
    ("kind", "command", "is_runtime"),
    [
        ("claude", "/opt/bin/claude --resume x", True),
        ("claude", "npm exec @modelcontextprotocol/server-filesystem /srv", True),
        ("claude", "uvx mcp-server-git", True),
        ("claude", "node /opt/bin/typescript-language-server --stdio", True),
        ("codex", "/opt/vendor/codex/codex app-server --managed-daemon", True),
        ("gemini", "/usr/bin/node --max-old-space-size=4096 /opt/bin/gemini", True),
        ("claude", "/bin/bash -c source ~/.claude/shell-snapshots/s.sh && eval 'make mcp'", False),
        ("claude", "/home/claude/bin/make", False),
        ("claude", "python -m pytest tests/test_mcp_client.py", False),
        ("claude", "cargo build -p mcp-server", False),
        ("claude", "/srv/mcp/.venv/bin/python /srv/mcp/.venv/bin/pytest", False),
        ("codex", "/bin/bash -lc cat ~/.codex/config.toml", False),
        ("generic", "sleep 600", False),
    ],
)
def test_runtime_is_told_from_tools(kind, command, is_runtime):
    assert bool(PROFILES[kind].runtime.search(command)) == is_runtime
