import json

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


@pytest.mark.parametrize(("name", "code", "words"), [("apo", 2, "did you mean"), ("api", 1, "townwatch why api")])
def test_explain_says_why_it_cannot(town, name, code, words):
    town.agent("api")
    assert words in town("explain", name, code=code)


def test_classify_names_the_damage_in_a_saved_file(town):
    (saved := town.scratch / "cut.json").write_text(json.dumps({"explanation": 1, "signals": []}))
    assert "missing required field" in town("classify", str(saved), code=2)
