import json
import re
import shutil

import pytest

from tests.e2e.town import APPROVAL

SECRET = "sk-ant-api03-Zq8vLm2Xw9Rt4Ky7Pb1Nc6Hd3Js5Fg0A"


def test_explain_saves_a_masked_file_that_classify_reads_the_same(town):
    dialog = [f" export KEY={SECRET} OWN=own-secret-value-1", *APPROVAL["dialog"]]
    town.watch(town.fake("api", "claude", **APPROVAL | {"dialog": dialog}), env={"MY_TOKEN": "own-secret-value-1"})
    town.start()
    town.until("api", "approval")
    shown = town("explain", "api", "--save", str(saved := town.scratch / "misread.json"))
    assert "approval" in shown and "none are bound to this process" in shown and "tested: " in shown
    assert SECRET not in saved.read_text() and "own-secret-value-1" not in saved.read_text()
    assert town.json("classify", str(saved)) == {"state": "approval", "safe_to_type": False}

    town.end()
    assert town.json("explain", "api")["state"] == "approval"


def test_explain_and_doctor_help_to_write_a_profile(town):
    (town.path / "profiles").mkdir(parents=True)
    (town.path / "profiles/acme.toml").write_text("extends = 'claude'\ntested = ['1.0']\npackages = ['acme-cli']")
    agent = town.fake("api", "claude", **APPROVAL)
    agent.argv[2] = shutil.copy(agent.argv[2], town.scratch)
    (town.scratch / "package.json").write_text('{"name": "acme-cli", "version": "2.1"}')
    town.watch(agent, kind="acme")
    town.start()
    town.until("api", "approval")
    assert re.search(r"The row +' +❯ 1\. Yes'", town("explain", "api"))
    assert "api runs acme 2.1, and we have tested 1.0" in town("doctor")
    (town.path / "profiles/acme.toml").write_text("extends = 'claude'\ntested = ['1.0']")
    assert "`tested` cannot be checked" in town("doctor")


def test_classify_shows_the_rows_as_patterns_see_them(town):
    (saved := town.scratch / "screen.ansi").write_text("\n  \x1b[31mError:\x1b[0m  500\n")
    assert "2 '  Error:  500'\n    '  <hue>Error:  500'" in town("classify", str(saved), "--kind", "pi", "--rows")


@pytest.mark.parametrize(("name", "code", "words"), [("apo", 2, "did you mean"), ("api", 1, "townwatch why api")])
def test_explain_says_why_it_cannot(town, name, code, words):
    town.agent("api")
    assert words in town("explain", name, code=code)


def test_classify_names_the_damage_in_a_saved_file(town):
    (saved := town.scratch / "cut.json").write_text(json.dumps({"explanation": 1, "signals": []}))
    assert "missing required field" in town("classify", str(saved), code=2)
