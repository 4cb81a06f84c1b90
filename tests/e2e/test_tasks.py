"""Tasks, `wait` and the report, through the installed command and with real checks."""

import os
import shlex
import subprocess
import sys
import time
from datetime import datetime, timedelta

import anyio
import pytest

import townwatch
from tests.e2e.town import APPROVAL, lives
from tests.support import wait_for

TEXT = "Make the tests pass"


@pytest.fixture
def work(town):
    (work := town.scratch / "work").mkdir()
    return work


@pytest.fixture
def api(town, work):
    """Idle, in its own directory. It answers each message at once."""
    town.configure(tasks={"keep_awake": False})
    api = town.watch(town.fake("api", "claude"), cwd=str(work), env={"SUITE": "unit"})
    town.start()
    town.until("api", "idle")
    return api


def wait(town, *arguments):
    with town.spawn("wait", *arguments) as command:
        said = command.communicate(timeout=90)[0]
    return command.returncode, said


def pid_in(file):
    return int(wait_for(lambda: file.exists() and file.read_text()))


def test_a_task_passes_in_round_three_through_the_death_of_the_daemon_and_the_report_tells_it(town, api, work):
    check = r"""
        echo >> ../runs; run=$(wc -l < ../runs)
        if [ $run = 2 ]; then echo $$ > ../interrupted; exec sleep 600; fi
        [ $run = 4 ] || { printf '\033[31mFAILED\033[0m %s in %s\n' $SUITE ${PWD##*/}; exit 1; }
    """
    town("task", "api", TEXT, "--until", check)
    assert "has an open task" in town("task", "api", "Something else", code=3)
    interrupted = pid_in(town.scratch / "interrupted")
    for page in town("status"), town("why", "api"):
        assert f"Task “{TEXT}”, round 2 of 10" in " ".join(page.split())
    assert "For now, its check is running." in " ".join(page.split())
    town.kill()
    (work / "test_api.py").write_text("assert True")
    (work / "api.py").touch()
    down = town("report")
    assert "townwatch up" in down and "open, in round 2 of 10" in down

    town.start()
    assert wait(town, "api") == (0, "api: its task passed: its check passed in round 3\n")
    assert [text[:7] for text in api.messages] == [TEXT[:7], "Round 2", "Round 3"]
    assert api.messages[2].endswith("| FAILED unit in work") and not lives(interrupted)
    assert town.alert("passed in round 3") and len(town.alerts()) == 1

    night, page = town.json("report"), " ".join(town("report").split())
    [told], [gap] = night["agents"], night["not_watched"]
    assert (night["needs"], told["task"]["state"], told["actions"]["checked"]) == ([], "passed", 3)
    assert told["not_watched"] == pytest.approx(gap["seconds"], abs=0.01)
    for words in "Nothing needs you", "Not watched for", f"✔ “{TEXT}” passed", "test file: test_api.py", "file: api.py":
        assert words in page
    assert "\x1b" not in page


def test_status_says_when_the_machine_cannot_be_kept_awake(town):
    town.env["WAKEPY_FORCE_FAILURE"] = "1"
    town.watch(town.fake("api", "claude"))
    town.start()
    town("task", "api", TEXT, "--until", "sleep 600")
    wait_for(lambda: any("cannot be kept awake" in warning for warning in town.json("status")["warnings"]))
    town("task", "api", "--cancel")


def test_a_check_that_times_out_fails_its_round_and_leaves_no_process(town, api):
    town.reload(tasks={"check_timeout": 3})
    detach = "import os, time; os.setsid(); os.fork() and os._exit(0); print(os.getpid(), flush=True); time.sleep(600)"
    check = f"{shlex.join([sys.executable, '-ISc', detach])} > ../detached; sleep 600"
    town("task", "api", TEXT, "--until", check, "--rounds", "1")
    assert wait(town, "api") == (1, "api: its task failed: its check still timed out after 1 round\n")
    assert not lives(pid_in(town.scratch / "detached"))
    assert [(need["state"], need["command"]) for need in town.json("report")["needs"]] == [
        ("task failed", "townwatch why api")
    ]


def test_a_check_that_cannot_start_is_told_at_once(town, api, work):
    (work / "plain.sh").touch(), (work / "here.sh").touch(0o700)
    for check, fix in (
        ("./plain.sh", "chmod +x ./plain.sh"),
        ("plain.sh -q", "chmod +x"),
        ("here.sh", "write ./here.sh"),
    ):
        assert fix in town("task", "api", TEXT, "--until", check, code=2)
    for check, cause in ("mkae test", "mkae is not a command"), ("./check.sh", "./check.sh is not"), ("if", "rror"):
        assert cause in town("task", "api", TEXT, "--until", check, code=2)
    assert api.messages == []
    town("task", "api", TEXT, "--until", "cd . && mkae test")
    assert "cannot start" in town.event("task.failed")["reason"] and api.messages == [TEXT]


def test_wait_exits_124_at_its_timeout_and_3_for_a_person_whom_the_report_tells_what_to_do(town, api):
    api.do(busy=True, thinking=True)
    town.until("api", "working")
    assert wait(town, "api", "--timeout", "0.2")[0] == 124
    api.do(busy=False, **APPROVAL)
    code, said = wait(town, "api")
    assert code == 3 and "townwatch attach api" in said
    page = town("report")
    assert page.index("townwatch attach api") < page.index("WORKED") and "▆?" in page and "waiting for you" in page


def test_a_ceiling_on_a_kind_that_records_no_tokens_is_refused_by_name(town):
    town.watch(plain := town.fake("plain"), max_tokens="5M")
    assert "agents.plain.max_tokens" in town("run", "--once", code=2)
    town.watch(plain)
    town.start()
    assert "generic, records no tokens" in town("task", "plain", TEXT, "--max-tokens", "5M", code=2)


def test_agents_that_share_a_repository_share_its_changes(town, work):
    def git(*arguments):
        subprocess.run(["git", "-c", "user.name=a", "-c", "user.email=a@b", *arguments], cwd=work, check=True)

    os.symlink(work, link := town.scratch / "link")
    town.watch(town.fake("one"), cwd=str(work))
    town.watch(town.fake("two"), cwd=str(link))
    town.agent("homeless")
    town("run", "--once")
    (work / "a.py").touch()
    git("init", "-q"), git("add", "."), git("commit", "-qm", "Add \x1b]0;title\x07a")
    page = town("report")
    assert page.count("1 commit: “Add a”") == 1 and "one and two in" in page
    changes = {agent["name"]: agent["changes"] for agent in town.json("report")["agents"]}
    assert changes["one"] == changes["two"] and changes["homeless"]["files"] == []


def test_an_agent_has_only_the_changes_of_its_own_time_also_once_it_is_removed(town, work):
    (work / "before.py").touch()
    os.utime(work / "before.py", (time.time() - 60,) * 2)
    town.watch(town.fake("one"), cwd=str(work))
    town.start()
    town.until("one", "idle")
    (work / "during.py").touch()
    town("remove", "one")
    wait_for(lambda: town.json("events", "--type", "agent.removed"))
    (work / "after.py").touch()
    os.utime(work / "after.py", (time.time() + 1,) * 2)
    [one] = town.json("report")["agents"]
    assert (one["state"], [each["path"] for each in one["changes"]["files"]]) == ("gone", ["during.py"])


def test_since_takes_times_as_people_type_them(town):
    assert "No agents yet" in town("report", "--since", "yesterday 22:00")
    town("patrol", "mute")
    between = datetime.now().isoformat()
    town("patrol", "unmute")
    counts = [len(town("events", "--type", "patrol", "--since", since).splitlines()) for since in ("1h", between)]
    assert counts == [2, 1]
    assert "is no time" in town("events", "--since", "soon", code=2)
    assert "still to come" in town("report", "--since", "in 1h", code=2)


@pytest.mark.parametrize("backend", ["asyncio", "trio"])
def test_the_client_looks_with_the_daemon_up_or_down(town, api, backend):
    client = townwatch.Client(town.path)

    async def look():
        night, peek = await client.report(datetime.now() - timedelta(hours=1)), await client.peek("api")
        assert night.agents[0].task.state == "passed" and peek.live and f"❯ {TEXT}" in peek.screen
        assert [event.event_type for event in await client.events("task", "api", limit=1)] == ["task.passed"]
        assert await client.events("task", since=datetime.now()) == []
        return [need.command for need in night.needs]

    async def give():
        await client.task("api", TEXT)
        with pytest.raises(townwatch.BadInput, match="nobody"):
            await client.peek("nobody")

    anyio.run(give, backend=backend)
    town.event("task.passed")
    assert anyio.run(look, backend=backend) == []
    town.kill()
    assert anyio.run(look, backend=backend) == ["townwatch up"]
