"""Follows the README and the tutorial as a reader would. With `-s` it prints the output that they should show."""

import os
import re
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from tests.support import Tmux, end_processes_under, wait_for
from townwatch.cli.link import ask
from townwatch.messages.control import GetStatus

ROOT = Path(__file__).parents[2]
CLAUDE = f"""#!{sys.executable}
import runpy
runpy.run_path({str(Path(__file__).with_name("pretender.py"))!r}, run_name="__main__")
"""
STAND_INS = {"claude": CLAUDE, "loginctl": "#!/bin/sh\necho yes", "systemctl": "#!/bin/sh"}
NOT_RUN = re.compile(r"(uv tool|pipx) ")
"""These need a package index."""
ONLY_PARSED = re.compile(r"townwatch (demo|top|attach)\b")
"""These need a terminal or a minute, and have tests of their own."""
REPEATED = re.compile(r"townwatch (status|mail inbox)\b")
"""A reader is slow enough to see the state that the page shows. We look again until it is there."""
TIMED = re.compile(r"townwatch (report|why)\b")
"""What these say depends on the machine's speed."""


class Phone(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.alerts.append(self.rfile.read(int(self.headers["Content-Length"])).decode())
        self.send_response(200)
        self.end_headers()

    def log_message(self, *_):
        pass


class Reader:
    def __init__(self, home, phone):
        self.home, self.town, self.phone = home, home / ".townwatch", phone
        self.seen = ""
        self.env = os.environ | {"PATH": f"{home}/bin:{Path(sys.executable).parent}:{os.environ['PATH']}"}
        self.env |= {"no_proxy": "127.0.0.1", "PYTHONUTF8": "1"}
        for name in ("bin", "code/api", "code/web", "code/deploy"):
            (home / name).mkdir(parents=True)
        for name, script in STAND_INS.items():
            (home / "bin" / name).write_text(script)
            (home / "bin" / name).chmod(0o755)
        (home / "code/api/Makefile").write_text("test:\n\tgrep mended test_cart.py\n")
        os.utime(home / "code/api/Makefile", (0, 0))
        self.town.mkdir(0o700)
        self.configure("[patrol]\nevery = 0.5\n[tasks]\nkeep_awake = false\n")

    def follow(self, page):
        for language, block in re.findall(r"^```(\w*)\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE):
            match language:
                case "toml":
                    self.configure(block)
                case "sh":
                    for command in filter(None, block.splitlines()):
                        self.type(command, "")
                case "console":
                    for step in re.split(r"(?m)^\$ ", block)[1:]:
                        self.type(*step.split("\n", 1))
                case _:
                    pytest.fail(f"this test cannot run a block of {language!r}")

    def configure(self, text):
        text = re.sub(r'"\w+://[^"]*"', f'"ntfy://127.0.0.1:{self.phone.server_port}/topic?mode=private"', text)
        with (self.town / "townwatch.toml").open("a") as file:
            file.write(f"\n{text}")

    def type(self, command, shown):
        command = command.partition("  #")[0].strip()
        if NOT_RUN.match(command):
            return
        if command.startswith("kill "):
            command = re.sub(r"\d+$", str(ask(self.town, GetStatus())["agents"][0]["pid"]), command)
        command += " --help" if ONLY_PARSED.match(command) else ""
        compared, deadline = shown.strip() and not TIMED.match(command), time.monotonic() + 30
        output = self.run(command)
        while compared and REPEATED.match(command) and gist(output) != gist(shown) and time.monotonic() < deadline:
            output = self.run(command)
        print(f"$ {command}\n{output}", end="")
        self.seen += output
        assert not compared or gist(output) == gist(shown)

    def run(self, command):
        options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        done = subprocess.run(command, shell=True, cwd=self.home, env=self.env, encoding="utf-8", timeout=90, **options)
        assert done.returncode == 0, f"{command}\n{done.stdout}"
        return done.stdout.replace(str(self.home), "/home/you")


def gist(output):
    """Its words, less those with a number in them."""
    return [word for word in output.split() if not re.search(r"\d", word)]


@pytest.fixture
def reader(home):
    with HTTPServer(("127.0.0.1", 0), Phone) as phone:
        phone.alerts = []
        threading.Thread(target=phone.serve_forever, args=[0.05]).start()
        yield Reader(Path(home), phone)
        end_processes_under(os.path.dirname(home))
        phone.shutdown()


def test_the_readme_leads_from_three_agents_to_a_task_an_alert_and_nothing_left(reader):
    tmux = Tmux("default")
    for name in ("api", "web", "deploy"):
        tmux("new-session", "-d", "-s", name, "-c", f"{reader.home}/code/{name}", "claude", env=reader.env)
    wait_for(lambda: all(tmux.screen(name) for name in tmux.sessions()))
    reader.follow("README.md")
    assert any("task has passed" in alert for alert in reader.phone.alerts)
    assert "api runs claude" in reader.seen and "Fix: add one" not in reader.seen, "doctor knows discovered agents"
    assert not reader.town.exists() and tmux.sessions() == ["api", "deploy", "web"]


def test_the_tutorial_leads_through_a_crash_and_an_approval(reader):
    reader.follow("docs/getting-started.md")
    assert any("approval" in alert for alert in reader.phone.alerts)
    assert "resuming its conversation" in reader.seen
