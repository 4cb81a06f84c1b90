import contextlib
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from http.client import HTTPConnection
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import quote

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.cli.tools import configure, daemon, report, townwatch
from tests.support import eventually, wait_for
from townwatch.server import metrics

RULES = Path(__file__).parents[2] / "ops/alerts.yml"
prometheus = pytest.mark.skipif(not all(map(shutil.which, ("prometheus", "promtool"))), reason="needs Prometheus")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def town(port, name=".townwatch"):
    return configure(f'[metrics]\nlisten = "{port}"\n[agents.api]\ncommand = ["cat"]', name)


def get(port, path="/metrics"):
    """Empty unless it answers 200."""
    with contextlib.suppress(ConnectionError), contextlib.closing(HTTPConnection("127.0.0.1", port)) as connection:
        connection.request("GET", path)
        if (response := connection.getresponse()).status == 200:
            return response.read().decode()
    return ""


def value(port, name, **labels):
    samples = (sample for family in text_string_to_metric_families(get(port)) for sample in family.samples)
    return next((each.value for each in samples if (each.name, each.labels) == (f"townwatch_{name}", labels)), None)


def test_metrics_follow_the_town(tmux):
    with daemon(town(port := free_port())) as process:
        wait_for(lambda: value(port, "agents", state="idle") == 1)
        assert {each.laddr.ip for each in psutil.Process(process.pid).net_connections()} == {"127.0.0.1"}
        assert (value(port, "mode", mode="normal"), value(port, "mode", mode="degraded")) == (1, 0)
        assert value(port, "last_patrol_timestamp_seconds") > psutil.Process(process.pid).create_time() - 60
        os.kill(report("status")["agents"][0]["pid"], signal.SIGKILL)
        wait_for(lambda: value(port, "restarts_total", agent="api") == 1)
        assert value(port, "dances_total", outcome="pardoned") == 0
        townwatch("warrant", "file", "api", "--reason", "a test")
        wait_for(lambda: value(port, "dances_active") == 1)
        [dance] = Path.home().glob(".townwatch/deacon/dogs/active/*.json")
        townwatch("warrant", "cancel", dance.stem)
        wait_for(lambda: value(port, "dances_total", outcome="pardoned") == 1)
        townwatch("patrol", "mute")
        assert value(port, "muted") == 1
        assert {*re.findall(r"townwatch_\w+", RULES.read_text())} <= {*re.findall(r"townwatch_\w+", get(port))}


def test_bad_requests_harm_nothing(tmux):
    with daemon(town(port := free_port())):
        wait_for(lambda: get(port))
        for junk in (b"", b"\xff\r\n\r\n", b"x" * 100_000):
            with socket.create_connection(("127.0.0.1", port)) as connection, contextlib.suppress(ConnectionError):
                connection.sendall(junk)
        with socket.create_connection(("127.0.0.1", port)):  # one that says nothing holds up no other
            assert get(port, "/") == ""
            assert value(port, "actor_crashes_total") == 0


def test_a_busy_port_is_a_warning_and_the_town_goes_on(tmux):
    with socket.create_server(("127.0.0.1", 0)) as taken, daemon(town(taken.getsockname()[1])):
        wait_for(lambda: (now := report("status"))["agents"][0]["pid"] and "no metrics on" in str(now["warnings"]))
        assert townwatch("events", "--type", "actor.crashed").stdout == ""


async def test_a_port_that_comes_free_is_taken_up(nursery, monkeypatch):
    monkeypatch.setattr(metrics, "RETRY", 0.01)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        told = []
        nursery.start_soon(metrics.Metrics(str(port), None, SimpleNamespace(tell=told.append)).run)
        await eventually(lambda: told)
    await eventually(lambda: [bool(warning.text) for warning in told] == [True, False])
    assert port in [each.laddr.port for each in psutil.Process().net_connections() if each.status == "LISTEN"]


def test_the_library_is_not_loaded_unless_metrics_are_on():
    check = "import sys, townwatch.server.process; print('prometheus_client' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "False\n"


@prometheus
def test_the_alert_rules_pass_their_own_tests():
    done = subprocess.run(["promtool", "test", "rules", RULES.with_suffix(".test.yml")], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@prometheus
def test_prometheus_scrapes_two_towns_and_notices_the_one_that_goes_silent(tmux, tmp_path):
    def instances(query):
        answer = get(web, f"/api/v1/query?query={quote(query)}")
        return {each["metric"]["instance"] for each in json.loads(answer)["data"]["result"]} if answer else set()

    with daemon(town(one := free_port(), "one")), daemon(town(two := free_port(), "two")) as second:
        lint = subprocess.run(["promtool", "check", "metrics"], input=wait_for(lambda: get(one)).encode())
        assert lint.returncode == 0
        targets, web = [f"127.0.0.1:{one}", f"127.0.0.1:{two}"], free_port()
        settings = {
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": [str(RULES)],
            "scrape_configs": [{"job_name": "townwatch", "static_configs": [{"targets": targets}]}],
        }
        (file := tmp_path / "prometheus.yml").write_text(json.dumps(settings))
        flags = [f"--config.file={file}", f"--storage.tsdb.path={tmp_path}", f"--web.listen-address=127.0.0.1:{web}"]
        with subprocess.Popen(["prometheus", *flags]) as server:
            try:
                wait_for(lambda: instances('townwatch_agents{state="idle"} == 1') == set(targets), 60)
                wait_for(lambda: not instances("ALERTS"))
                second.kill()
                wait_for(lambda: instances('ALERTS{alertname="TownwatchSilent"}') == {targets[1]})
            finally:
                server.kill()
