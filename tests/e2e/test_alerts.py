"""Reaching people."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.e2e.town import APPROVAL
from tests.support import wait_for

KEY = "sk-ant-api03-Zq8xY2mN4bV6cX1zL9kJ"
LEAKY = APPROVAL | {"dialog": [f" curl -H 'x-api-key: {KEY}' $(id)", *APPROVAL["dialog"]]}


class Inbox(ThreadingHTTPServer):
    """A webhook on loopback. It accepts at `/ok`, fails at `/flaky` until it is `mended`, and hangs at `/slow`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.accepted, self.refused, self.mended, self.closing = [], [], False, threading.Event()

    def url(self, path):
        return f"json://user:hunter2@127.0.0.1:{self.server_port}/{path}"


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        inbox, body = self.server, json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self.path == "/slow":
            inbox.closing.wait()
            return
        accepted = self.path == "/ok" or inbox.mended
        (inbox.accepted if accepted else inbox.refused).append(body["message"])
        self.send_response(200 if accepted else 500)
        self.end_headers()


@pytest.fixture
def inbox(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with Inbox() as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        yield server
        server.closing.set()
        server.shutdown()


def test_an_alert_reaches_every_channel_once_with_secrets_masked_despite_a_slow_one(town, inbox):
    told = town.scratch / "told"
    command = ["sh", "-c", f'printf "%s|%s|END" "$1" "$2" >>{told}', "sh"]
    town.configure(notify={"urls": [inbox.url("slow"), inbox.url("ok")], "command": command})
    town.agent("api", "claude", **LEAKY)
    crasher = town.agent("crasher")
    town.start()
    (message,) = wait_for(lambda: inbox.accepted)
    wait_for(lambda: told.exists() and told.read_text().endswith("END"))
    crasher.crash()
    crasher.up(2)
    town.patrols()

    for words in ("api is waiting for an approval", "rm -rf build", "[masked]", "$(id)", "attach api"):
        assert words in message
    assert inbox.accepted == [message] and told.read_text() == f"medium|{message}|END"
    assert ["{subject}\n\n{body}".format(**mail) for mail in town.json("mail", "inbox")] == [message]
    everything = message + town.output + town("events", "--json") + town("status", "--json")
    assert KEY not in everything and "hunter2" not in everything and "no alert channel" not in everything


def test_an_alert_is_kept_across_a_restart_and_retried_until_its_channel_takes_it(town, inbox):
    mended, told = town.scratch / "mended", town.scratch / "told"
    command = ["sh", "-c", f'[ -e {mended} ] && echo "$1" >>{told}', "sh"]
    town.configure(notify={"urls": [inbox.url("flaky")], "command": command, "excerpts": False})
    town.agent("api", "claude", **APPROVAL)
    town.start()
    town.event("escalation.failed", count=2)
    warnings = town.json("status")["warnings"]
    assert sum("alerts are waiting" in warning for warning in warnings) == 2 and "hunter2" not in str(warnings)
    town.kill()

    inbox.mended = True
    mended.touch()
    town.start()
    wait_for(lambda: inbox.accepted and told.exists())
    town.patrols()
    assert inbox.accepted == inbox.refused[:1] and "rm -rf" not in inbox.accepted[0]
    assert told.read_text() == "medium\n" and town.json("status")["warnings"] == []
