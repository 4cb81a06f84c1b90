"""Warrants and their dances."""

import json
import re

from tests.e2e.town import lives
from tests.support import wait_for

FOR_EVER = {"timeouts": [600, 600, 600]}


def accuse(town, name, reason="it never said ALIVE"):
    return town.json("warrant", "file", name, "--reason", reason)["id"]


def test_an_answer_pardons_at_once_and_leaves_a_result(town):
    town.configure(dogs=FOR_EVER)
    agents = [town.agent("plain"), town.agent("claude", "claude")]
    town.start()
    for agent in agents:
        town.until(agent.name, "idle", pid=agent.up())
        id = accuse(town, agent.name)
        town.event("dance.pardoned", agent.name)
        result = json.loads((town.path / f"deacon/dogs/completed/dog-{id}.json").read_text())
        assert result.keys() == {"dog_id", "warrant", "outcome", "duration", "details"}
        assert (result["outcome"], result["warrant"]["target"]) == ("pardoned", agent.name)
        assert (town.path / f"deacon/dogs/completed/dog-{id}.done").exists()
        (check,) = agent.messages
        assert check.startswith(f"[DOG] HEALTH CHECK: Session {agent.name}, respond ALIVE within 600s")
        assert not agent.signals
    assert town.json("dog", "dances") == town.json("dog", "warrants") == []


def test_an_echo_is_no_answer_and_the_restart_is_left_to_the_policy(town):
    town.configure(dogs={"timeouts": [2, 2, 2]})
    plain, claude = (
        town.agent("plain", alive=False, say="ALIVE"),
        town.fake("claude", "claude", alive=False, say="ALIVE"),
    )
    town.watch(claude, restart="never")
    town.start()
    family = [plain.spawn("detached"), claude.spawn("scrubbed"), plain.up(), claude.up()]
    for agent in (plain, claude):
        town.until(agent.name, "idle")
        accuse(town, agent.name)
    for agent in (plain, claude):
        town.event("dance.executed", agent.name)
        town.alert("was killed", agent.name)
        assert [check["attempt"] for check in town.recorded("dance.interrogated", agent.name)] == [1, 2, 3]
        assert "Attempt: 1/3" in agent.messages[0]
    assert not any(map(lives, family))
    town.until("plain", "idle", pid=plain.up(2))
    town.until("claude", "dead")


def test_warrants_queue_in_order_for_the_pool_and_can_be_cancelled(town):
    town.configure(dogs=FOR_EVER)
    town.env["GT_DOG_POOL_SIZE"] = "1"
    a, b, c, d = (town.agent(name, alive=False) for name in "abcd")
    town("run", "--once")
    for agent in (a, b, c, d):
        agent.up()
    ids = {name: accuse(town, name) for name in "cabd"}
    assert accuse(town, "a") == ids["a"]
    assert [warrant["target"] for warrant in town.json("dog", "warrants")] == list("cabd")

    town.start()
    town.event("dance.interrogated", "c")
    assert "1/1 active, 3 queued" in town("dog", "pool", "status")
    assert "health check" in town.json("why", "c")["next"]
    town("warrant", "cancel", ids["a"])
    assert "front of the queue" in town("dog", "pool", "allocate", ids["d"], code=3)
    town("dog", "pool", "release", f"dog-{ids['c']}")
    town.event("dance.interrogated", "d")
    assert [dance["warrant"]["target"] for dance in town.json("dog", "status", "--active")] == ["d"]
    d.do(say="ALIVE")
    town.event("dance.interrogated", "b")
    assert "no open warrant" in town("warrant", "cancel", ids["a"], code=1)
    assert a.undisturbed and not c.signals


def test_a_warrant_dropped_as_a_file_is_served_and_a_broken_one_is_set_aside(town):
    town.configure(dogs=FOR_EVER)
    api = town.agent("api")
    town.start()
    town.until("api", "idle", pid=api.up())
    (warrants := town.path / "deacon/dogs/warrants").mkdir(parents=True, exist_ok=True)
    (warrants / "warrant-torn.json").write_text('{"target": "ap')
    (warrants / "warrant-nobody.json").write_text('{"target": "nobody"}')
    (warrants / "warrant-7.json").write_text(json.dumps({"id": "7", "target": "api", "reason": "two\nlines\x03"}))
    assert town.event("dance.pardoned", "api")["warrant"] == "7"
    assert town.event("dance.failed")["warrant"] == "nobody"
    town.alert("warrant-torn.json")
    assert len(api.messages) == 1 and "two lines " in api.messages[0] and not list(warrants.iterdir())


def test_a_dance_goes_on_after_the_daemon_is_killed_in_any_state(town):
    town.configure(dogs={"kill_grace": 600})
    api = town.agent("api", alive=False, stubborn=True)
    town.start()
    town.until("api", "idle", pid=(first := api.up()))
    accuse(town, "api")
    for attempt in ("1/3", "3/3"):
        wait_for(lambda attempt=attempt: any(attempt in message for message in api.messages))
        town.kill()
        town.start()
    wait_for(lambda: api.signals)
    town.kill()
    assert [dance["state"] for dance in town.json("dog", "dances")] == ["executing"]
    assert "→ api: Executing warrant" in town("dog", "dances")

    town.configure(dogs={"kill_grace": 0.1})
    town.start()
    town.event("dance.executed")
    town.until("api", "idle", pid=api.up(2))
    town.patrols()
    assert not lives(first) and len(api.starts) == 2 and {entry["pid"] for entry in api.log("signal")} == {first}
    assert [result["outcome"] for result in town.json("dog", "dances", "--completed")] == ["executed"]


def test_a_successor_is_not_killed_for_its_predecessors_warrant(town):
    town.configure(dogs=FOR_EVER)
    api = town.agent("api", alive=False)
    town.start()
    town.until("api", "idle", pid=api.up())
    accuse(town, "api")
    town.event("dance.interrogated")
    assert re.search(r"dog-\w+ → api: Interrogating \(1/3\), timeout in \d+s", town("dog", "dances"))
    town.kill()
    api.crash()
    town.configure(dogs={"timeouts": [0.1, 0.1, 0.1]})
    town.start()
    town.until("api", "idle", pid=api.up(2))
    wait_for(lambda: town.recorded("dance.pardoned") or town.recorded("dance.failed"))
    assert len(api.messages) == 1 and not api.signals and town.json("dog", "dances") == []


def test_single_runs_carry_a_dance_to_its_end(town):
    town.configure(dogs={"timeouts": [0.5, 0.5, 0.5]})
    api = town.agent("api", alive=False)
    town("run", "--once")
    first = api.up()
    accuse(town, "api")
    wait_for(lambda: not town("run", "--once") and town.recorded("dance.executed"), timeout=90)
    assert len(town.recorded("dance.interrogated")) == 3 and not lives(first) and lives(api.up(2))
