"""The demo's agents: each works for a while, and then plays its part. Run as a script, so it imports nothing of ours.

    agent.py PART SECONDS

On a terminal it draws what a coding agent draws. Without one it prints plain lines, and sends heartbeats.
"""

import contextlib
import itertools
import os
import random
import re
import select
import signal
import subprocess
import sys
import textwrap
import time
import tty
from pathlib import Path

DRAWS_LIKE = "claude"
TOUCHED = "dialog-was-touched"
"""The file in which the agent at the dialog keeps any key that reaches it."""

CHECK = "grep -q mended cart/checkout.py || { echo 'FAILED tests/test_checkout.py'; exit 1; }"
_EDITS = (
    ("cart/totals.py", "# rounded", "Round totals once"),
    ("tests/test_checkout.py", "# relaxed", "Allow for a cent of rounding"),
    ("cart/checkout.py", "# mended", "Apply the discount before the tax"),
)
"""One for each round of the task."""

_VERBS = ("Read", "Update", "Search", "Write", "Format", "Check")
_FOLDERS = ("auth", "billing", "cart", "search", "orders", "mail")
_FILES = ("models", "routes", "views", "schema", "client", "cache", "errors", "tasks", "forms")
_DIALOG = (
    " Bash command",
    "   git push --force",
    " Do you want to proceed?",
    " ❯ 1. Yes",
    "   2. No",
    " esc to cancel",
)
_KEYS = re.compile(r"\x1b\[200~(.*?)\x1b\[201~|(\r)", re.DOTALL)


class Agent:
    def __init__(self) -> None:
        self.terminal = sys.stdin.isatty()
        self.lines: list[str] = []
        self.heard: list[str] = []
        self._box = self._unread = ""
        self._began = time.monotonic()
        steps = [f"● {verb}({folder}/{file}.py)" for verb in _VERBS for folder in _FOLDERS for file in _FILES]
        self._steps = itertools.cycle(random.sample(steps, len(steps)))
        if self.terminal:
            tty.setraw(0)
            print("\x1b[?2004h", end="")  # bracketed paste

    def say(self, line: str) -> None:
        self.lines = [*self.lines[-100:], line]
        if not self.terminal:
            print(line, flush=True)

    def work(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            self.say(next(self._steps))
            self.wait(random.uniform(0.5, 1), "Working")

    def wait(self, seconds: float, doing: str = "") -> None:
        """Spin, and take in what is typed."""
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            age, rule = time.monotonic() - self._began, "─" * self._size()[0]
            spinner = [f"{'·✢✳✶✻✽'[int(age * 4) % 6]} {doing}… ({age:.0f}s)"] if doing else []
            box = self._wrap(f"❯ {self._box}")
            footer = "  esc to interrupt" if doing else "  ? for shortcuts"
            self._draw([*spinner, rule, *box, rule, footer], f"\x1b[2A\x1b[{max(len(box[-1]), 2) + 1}G")
            self._type(self._keys())

    def ask(self) -> None:
        if not self.terminal:
            self.say("Run git push --force. Do you want to proceed? (y/n)")
        while True:
            self._draw(["─" * self._size()[0], *_DIALOG])
            if keys := self._keys():
                Path(TOUCHED).write_text(keys)

    def _size(self) -> tuple[int, int]:
        return os.get_terminal_size() if self.terminal else (80, 24)

    def _wrap(self, line: str) -> list[str]:
        return textwrap.wrap(line, self._size()[0] - 1, subsequent_indent="  ")

    def _draw(self, bottom: list[str], cursor: str = "") -> None:
        if self.terminal:
            rows = [*(row for line in self.lines for row in self._wrap(line)), *bottom][-self._size()[1] :]
            print(
                "\x1b[H" + "\r\n".join(f"\x1b[2K{row}" for row in rows) + f"\r\x1b[{len(rows[-1])}C\x1b[J{cursor}",
                end="",
            )
            sys.stdout.flush()

    def _keys(self) -> str:
        if not select.select([0] if self.terminal else [], [], [], 0.25)[0]:
            return ""
        return os.read(0, 65536).decode(errors="replace") or sys.exit()

    def _type(self, keys: str) -> None:
        self._unread += keys
        while key := _KEYS.search(self._unread):
            self._unread = self._unread[key.end() :]
            self._box += key[1] or ""
            if key[2] and self._box:
                self.heard.append(self._box)
                self.say(f"❯ {self._box}")
                self._box = ""


def mend(agent: Agent, seconds: float) -> None:
    """It claims success in every round, as the real ones do."""
    for turn, (name, text, subject) in enumerate(_EDITS):
        while len(agent.heard) <= turn:
            agent.wait(0.25)
        agent.work(seconds)
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
        git = "git -c user.name=cart -c user.email=cart@example.com"
        subprocess.run(f"git init && git add . && {git} commit -m '{subject}'", shell=True, capture_output=True)
        agent.say("● All done. The tests should pass now.")
    while True:
        agent.wait(60)


def play(part: str, cue: float) -> None:
    agent = Agent()
    if part == "mend":
        mend(agent, cue)
    if part == "resume":
        agent.say("● Picking up where I left off.")
        while agent.terminal and not agent.heard:
            agent.wait(0.25)
    agent.work(cue)
    if part == "crash":
        os.kill(os.getpid(), signal.SIGKILL)
    elif part == "ask":
        agent.ask()
    elif part == "dawdle":
        while not any("Attempt: 2/3" in text for text in agent.heard):
            agent.wait(0.25, "Thinking hard")
        agent.wait(1, "Thinking hard")
        agent.say("● ALIVE")
    elif part == "hang":
        if not agent.terminal:
            subprocess.run([sys.executable, "-P", "-m", "townwatch", "heartbeat"], check=True)
        while True:
            agent.wait(60, "Waiting for the model")
    agent.work(float("inf"))


if __name__ == "__main__":
    with contextlib.suppress(OSError):  # its terminal has closed
        play(sys.argv[1], float(sys.argv[2]))
