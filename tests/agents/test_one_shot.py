"""`claude -p` and `codex exec`, which show nothing and are judged by their records."""

import shlex
import signal

import pytest

from tests.agents.watched import Watched
from townwatch.policy.resume import CONTINUE

pytestmark = pytest.mark.agents
WORDS = {"claude": ["-p"], "codex": ["exec", "--skip-git-repo-check"]}


@pytest.fixture(params=[pytest.param(kind, marks=pytest.mark.xdist_group(kind)) for kind in WORDS])
def job(request, lab):
    kind = request.param
    command = [word for word in lab.agent(kind).command if word != "--no-daemon"]
    job = Watched(lab, kind, command=shlex.join([*command, *WORDS[kind], "Mend the parser"]))
    if kind == "claude":  # With a key, it would retry a limit by itself.
        del lab.env["ANTHROPIC_API_KEY"]
        lab.env["CLAUDE_CODE_OAUTH_TOKEN"] = "made-up"
    return job


def outcomes(job):
    return [event["outcome"] for event in job.events("agent.stopped")]


def test_it_goes_on_in_one_conversation_after_a_kill_a_hang_and_a_limit(job):
    job.script("hang")
    job.lab.townwatch("up")
    job.heard("Mend the parser")
    job.reaches("working")
    job.signal(signal.SIGKILL)
    job.heard(CONTINUE)

    job.configure(patrol={"stalled_after": "2s", "startup_grace": 0}, dogs={"timeouts": ["1s", "1s", "1s"]})
    job.reaches("stalled")
    job.until(lambda: job.events("dance.executed"))
    job.configure(patrol={"stalled_after": "15m"})
    job.script("usage")
    job.until(lambda: "limited" in outcomes(job))
    job.script(r"hang This is mended:\nAPI Error: 429 rate limit exceeded")
    job.lab.townwatch("start", job.name)
    job.until(lambda: job.requests()[-1].scenario == "hang")
    job.reaches("working")
    job.script("ok")
    job.reaches("done")
    assert all("Mend the parser" in request.body for request in job.requests())
    assert all(CONTINUE in request.prompt for request in job.requests()[1:])
    assert not job.events("resume.failed")


def test_one_that_finishes_at_once_is_done(job):
    job.lab.townwatch("up")
    assert job.until(lambda: outcomes(job)) == ["done"]
    assert len(job.requests()) == 1


@pytest.mark.parametrize("job", ["claude"], indirect=True)
@pytest.mark.parametrize("every", ["100ms", "1h"])
def test_a_short_run_has_its_tokens_counted_whether_or_not_the_patrol_saw_it(job, every):
    job.lab.configure(patrol={"every": every})
    job.lab.townwatch("up")
    job.until(lambda: outcomes(job))
    first = job.status()["tokens"]
    job.lab.townwatch("start", job.name)
    job.until(lambda: len(outcomes(job)) == 2)
    assert (first, job.status()["tokens"]) == (1240, 2480)
