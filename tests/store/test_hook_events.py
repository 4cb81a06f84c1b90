import os
import signal
import subprocess

import pytest

from tests.support import wait_for
from townwatch.store import hook_events


@pytest.mark.parametrize("proc", ["/proc", "/nowhere"])
def test_a_conversation_has_an_owner_only_while_that_very_process_runs(monkeypatch, proc):
    monkeypatch.setattr(hook_events, "_PROC", proc)
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as agent:
        monkeypatch.setattr(os, "getppid", lambda: agent.pid)
        owner, owned = hook_events._processes("")
        assert owner.startswith(f"{agent.pid}@") and not owned
        assert hook_events._processes(owner) == (owner, True)
        assert hook_events._processes(f"{agent.pid}@1") == (owner, False)
        agent.send_signal(signal.SIGSTOP)
        try:
            wait_for(lambda: not hook_events._processes(owner)[1])
        finally:
            agent.kill()
    assert hook_events._processes(owner) == ("", False)
