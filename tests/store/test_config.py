import re
import tomllib
from pathlib import Path

import msgspec
import pytest

from townwatch.config.read import MAX_AGENTS, load, parse_config, schema
from townwatch.config.shape import conform
from townwatch.messages.config import Agent, Config, Sidecar
from townwatch.messages.errors import BadInput

HOME = {"HOME": "/home/someone"}
API = '[agents.api]\ncommand = ["claude"]\n'


def parse(text, town="/towns/one", **environ):
    def guess(command):
        return "claude" if "claude" in command else "generic"

    return parse_config(text, town=Path(town), environ=HOME | environ, kinds=["claude", "generic"], guess=guess)


def refusal(text, **environ):
    with pytest.raises(BadInput) as error:
        parse(text, **environ)
    return str(error.value)


def test_an_empty_file_in_the_default_town_is_all_defaults():
    assert parse("", "/home/someone/.townwatch") == Config()


def test_other_towns_get_a_socket_of_their_own_by_whatever_path_they_are_reached(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "a")
    a, link, b = (parse("", tmp_path / name).tmux.socket for name in ("a", "link", "b"))
    assert a == link
    assert len({a, b, "townwatch"}) == 3
    assert parse('tmux.socket = "mine"').tmux.socket == "mine"


def test_an_agent_needs_only_a_command():
    assert parse(API).agents == {"api": Agent(command=("claude",), cwd="/towns/one", kind="claude", session="api")}


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ('cwd = "~/my códe"', {"cwd": "/home/someone/my códe"}),
        ('cwd = "work"', {"cwd": "/towns/one/work"}),
        ('role = "Witness"', {"role": "witness", "restart": "always", "on_stall": "recover"}),
        ('role = "deacon"\nrestart = "ON_FAILURE"', {"restart": "on-failure"}),
        ('restart = "never"', {"on_stall": "notify"}),
        ('restart = "never"\non_stall = "recover"', {"on_stall": "recover"}),
        ('socket = "work"\nrole = "witness"', {"restart": "never", "on_stall": "notify"}),
        ('socket = "~/s"\nrestart = "always"', {"socket": "/home/someone/s", "on_stall": "recover"}),
        ('kind = "Generic"', {"kind": "generic"}),
        ('sidecar = "bun .*bot"', {"sidecar": Sidecar("bun .*bot")}),
        ('sidecar = { pattern = "bot", env = { A = "b" } }', {"sidecar": Sidecar("bot", {"A": "b"})}),
        ("env = { PORT = 8080 }", {"env": {"PORT": "8080"}}),
        ('resume = "False"', {"resume": False}),
        ('resume = "claude -r {id}"', {"resume": "claude -r {id}"}),
        ('resume = ["~/claude", "~/{id}"]', {"resume": ("/home/someone/claude", "~/{id}")}),
    ],
)
def test_an_agents_settings_are_filled_in_from_one_another(settings, expected):
    agent = parse(API + settings).agents["api"]
    assert {name: getattr(agent, name) for name in expected} == expected


def test_an_adopted_agent_needs_no_command_and_may_share_a_session_name_with_another_server():
    agent = parse(API + '[agents.old]\nsocket = "work"\nsession = "api"').agents["old"]
    assert (agent.command, agent.kind, agent.restart) == ((), "generic", "never")


def test_values_are_read_as_people_write_them():
    config = parse(
        'daemon.tick = "5 Min"\ntmux.size = "80 X 24"\nnotify.urls = "ntfy://t"\ndogs.timeouts = [1, "2s", "1m"]'
    )
    assert (config.daemon.tick, config.tmux.size) == (300, "80x24")
    assert (config.notify.urls, config.dogs.timeouts) == (("ntfy://t",), (1, 2, 60))


def test_the_environment_overrides_the_pool_size():
    assert parse("dogs.pool = 2", GT_DOG_POOL_SIZE="7").dogs.pool == 7
    assert parse("dogs.pool = 2", GT_DOG_POOL_SIZE="").dogs.pool == 2
    for size in "21", "many":
        assert re.search(f"GT_DOG_POOL_SIZE.*{size}.*at most 20", refusal("", GT_DOG_POOL_SIZE=size))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('daemon.tik = "1s"', r'daemon\.tik is not a setting.*"tick"'),
        ('tick = "1s"', r"tick is not a setting.*under \[daemon\]"),
        (API + 'urls = ["x"]', r"agents\.api\.urls .*under \[notify\]"),
        ('[agent.api]\ncommand = "x"', 'Did you mean "agents"'),
        ('[agents]\ncommand = "x"', r"headed \[agents\.NAME\]"),
        ('[[agents]]\ncommand = "x"', r"headed \[agents\.NAME\]"),
        ('daemon.tick = "soon"', r'daemon\.tick = "soon" is not a duration.*"90s"'),
        ('daemon.tick = "0s"', r"daemon\.tick = 0.*above 0"),
        ("daemon.tick = 5m", "line 1.*in quotes"),
        ("daemon.tick = “5m”", "curly quotes"),
        (API + API, "only one"),
        ("a = " + "[" * 5000, "nested too deeply|not valid TOML"),
        pytest.param("a" + ".a" * 40_000 + " = 1", "line 1 has more than 32 parts", id="a long dotted key"),
        ("dogs.pool = 21", r"dogs\.pool = 21 is out of range.*at most 20"),
        ("dogs.pool = 2.5", "whole number"),
        ("dogs.pool = true", "whole number"),
        ("dogs.timeouts = [1, 2]", "a list of 3"),
        ('dogs.timeouts = [1, 2, "x"]', r'timeouts\[2\] = "x"'),
        ('tmux.size = "big"', r'tmux\.size = "big".*160x48'),
        ('tmux.socket = "/a/b"', "tmux -L"),
        ('notify.command = "say hi"', "must be a list"),
        (API + 'restart = "allways"', 'restart = "allways".*"always"'),
        (API + 'kind = "clade"', 'kind = "clade".*"claude"'),
        (API + 'parent = "bos"\n[agents.boss]\ncommand = "x"', 'parent = "bos".*"boss"'),
        (API + 'parent = "b"\n[agents.b]\ncommand = "x"\nparent = "api"', "own ancestor"),
        (API + '[agents.b]\ncommand = "x"\nsession = "api"', '"api" and "b" both have the session'),
        (API + 'role = "deacon"\n[agents.b]\ncommand = "x"\nrole = "deacon"', "second Deacon"),
        (API + 'role = "mayor"\n[agents.b]\ncommand = "x"\nrole = "mayor"', "second Mayor"),
        (API + 'sidecar = "("', r'sidecar = "\(" is not a regular expression'),
        (API + "sidecar = {}", "pattern is missing"),
        (API + 'prompt = "a\\u0000"', "prompt.*NUL"),
        (API + 'session = "a:b"', 'session = "a:b".*tmux cannot keep.*"a-b"'),
        (API + 'session = "_townwatch2"', "reserved"),
        ('[agents.gt-boot]\ncommand = "x"', "reserved"),
        ('[agents."a.b"]\ncommand = "x"', 'tmux cannot keep.*"a-b"'),
        ('[agents.a.b]\ncommand = "x"', "use a dash"),
        ('[agents."../a"]\ncommand = "x"\nsession = "a"', "a file name cannot hold"),
        ('[agents.-a]\ncommand = "x"', "like an option"),
        ('[agents."a\\u001b[2J"]\ncommand = "x"', r"a\\u001b.*control characters"),
        (f'[agents.{"a" * 101}]\ncommand = "x"', "longer than 100"),
        ("[agents.api]", "has no command"),
        ('[agents.api]\ncommand = [""]', "has no command"),
        ("[agents.api]\ncommand = 5", "command = 5 must be text in quotes, or a list"),
        ('[agents.api]\nsocket = "s"\nrestart = "always"', "needs a command"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_mistake_is_named_with_its_file_and_its_fix(text, message):
    assert re.search(f"^/towns/one/townwatch.toml.*{message}", refusal(text))


@pytest.mark.parametrize(
    "text",
    [
        API + 'env = { A = ["hunter2"] }',
        API + 'env = { A = "hunter2\\u0000" }',
        API + 'env = { "A=hunter2" = "" }',
        API + 'env = "A=hunter2"',
        API + 'TOKEN = "hunter2"',
        API + "env = { A = hunter2 }",
        '[[agents]]\nenv = { A = "hunter2" }',
        'notify.urls = [["hunter2"]]',
        'notify = "tgram://hunter2"',
    ],
)
def test_errors_do_not_repeat_secrets(text):
    assert "hunter2" not in refusal(text)


def test_the_number_of_agents_is_limited():
    text = "".join(f"agents.a{n}.command = 'x'\n" for n in range(MAX_AGENTS))
    assert len(parse(text).agents) == MAX_AGENTS
    assert "limit of 5,000" in refusal(text + API)


def test_a_missing_town_is_empty_and_is_not_created(tmp_path):
    config, profiles = load(tmp_path / "none", HOME)
    assert config.agents == {}
    assert {"claude", "codex", "gemini", "generic"} <= profiles.keys()
    assert not (tmp_path / "none").exists()


def test_a_file_saved_on_windows_loads(tmp_path):
    (tmp_path / "townwatch.toml").write_bytes(API.replace("\n", "\r\n").encode("utf-16"))
    assert load(tmp_path, HOME)[0].agents["api"].kind == "claude"


def test_a_profile_in_the_town_is_a_kind(tmp_path):
    (tmp_path / "profiles").mkdir()
    (tmp_path / "profiles/mine.toml").write_text("", encoding="utf-16")
    (tmp_path / "townwatch.toml").write_text(API + 'kind = "mine"')
    assert load(tmp_path, HOME)[0].agents["api"].kind == "mine"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (Path.mkdir, "Is a directory"),
        (lambda path: path.symlink_to("gone"), "does not exist"),
        (lambda path: path.write_bytes(b"#" * (5 << 20)), "larger than 4 MiB"),
    ],
)
def test_a_file_that_cannot_be_read_is_not_taken_for_an_empty_town(tmp_path, make, message):
    make(tmp_path / "townwatch.toml")
    with pytest.raises(BadInput, match=message):
        load(tmp_path, HOME)


def test_the_schema_allows_what_people_write():
    tables = schema()["$defs"]
    assert tables["Daemon"]["properties"]["tick"]["type"] == ["number", "string"]
    assert tables["Dogs"]["properties"]["timeouts"]["prefixItems"][0]["type"] == ["number", "string"]
    assert tables["Dogs"]["properties"]["pool"]["maximum"] == 20
    assert "string" in tables["Notify"]["properties"]["urls"]["type"]
    assert {"type": "string"} in tables["Agent"]["properties"]["sidecar"]["anyOf"][0]["anyOf"]
    assert tables["Agent"]["additionalProperties"] is False


def test_the_manual_lists_every_key_with_its_default():
    page = (Path(__file__).parents[2] / "docs/configuration.md").read_text()
    rows = dict(re.findall(r"^\| `([\w.]+)` \| (.+?) \|", page, re.MULTILINE))
    defaults = msgspec.to_builtins(Config(agents={"NAME": Agent()}))
    defaults["agents.NAME"] = defaults.pop("agents")["NAME"]
    assert rows.keys() == {f"{section}.{key}" for section, keys in defaults.items() for key in keys}

    written = "\n".join(f"{key} = {cell[1:-1]}" for key, cell in rows.items() if re.fullmatch("`[^`]+`", cell))
    assert msgspec.convert(conform(tomllib.loads(written)), Config) == Config(agents={"NAME": Agent()})
    assert all(key.startswith("agents.") for key in rows if f"{key} = " not in written)
    for example in re.findall(r"```toml\n(.*?)```", page, re.DOTALL):
        assert parse(example).agents


@pytest.mark.parametrize(
    ("cwd", "meant"),
    [("$HOME/x", "/home/someone/x"), ("${HOME}x", "/home/someonex"), ("/srv/$UNSET/x", "/srv/$UNSET/x")],
)
def test_variables_in_cwd_are_expanded(cwd, meant):
    assert parse(f'{API}cwd = "{cwd}"').agents["api"].cwd == meant


@pytest.mark.parametrize(
    ("command", "meant"),
    [
        ('["claude --model opus"]', ("claude", "--model", "opus")),
        ('["claude -p", "two words"]', ("claude", "-p", "two words")),
        ('["cd x && claude", "a b"]', "cd x && claude 'a b'"),
        ('["/opt/my app/run", "-v"]', ("/opt/my app/run", "-v")),
    ],
)
def test_a_list_that_starts_with_a_command_line_is_taken_as_meant(command, meant):
    assert parse(f"[agents.api]\ncommand = {command}").agents["api"].command == meant


def test_a_real_name_with_a_space_or_a_dollar_is_left_alone(tmp_path):
    (tmp_path / "$HOME").mkdir()
    (tmp_path / "$HOME/my agent").touch()
    agent = parse('[agents.api]\ncommand = ["my agent"]\ncwd = "$HOME"', town=tmp_path).agents["api"]
    assert (agent.command, agent.cwd) == (("my agent",), f"{tmp_path}/$HOME")
