import tomllib

import pytest

from townwatch.policy import toml

DOTS = ".".join("a" * 100)


@pytest.mark.parametrize("part", ["a", '"a#"', "'a\"'", ' "\\"" '])
@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "[[{}]]", "x = {{ {} = 1 }}", 'x = ["""\n#""""", {{ {} = 1 }}]'])
def test_a_key_of_very_many_parts_is_refused_before_it_is_parsed(monkeypatch, form, part):
    monkeypatch.delattr(tomllib, "loads")
    with pytest.raises(toml.TooDeep, match=r"line [23] has more than 32 parts"):
        toml.parse("# it's\n" + form.format(".".join([part] * 40_000)))


@pytest.mark.parametrize(
    "text",
    [
        f"# {DOTS}",
        f'a = "\\" {DOTS}"',
        f"a = '{DOTS}'",
        f'a = """\n"" \\\n{DOTS} = 1"""',
        f"a = '''\n''{DOTS} = 1'''",
        f'"{DOTS}".b = [{"1.5, " * 100}]',
    ],
)
def test_dots_anywhere_else_are_left_alone(text):
    assert toml.parse(text) == tomllib.loads(text)
