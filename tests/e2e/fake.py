"""A scripted agent: `fake.py DIRECTORY [ARGUMENT...]`. It runs on the standard library alone, to start quickly.

It begins with the script in `DIRECTORY/script.json` and takes changes to it, one JSON object a line, from the named
pipe `DIRECTORY/control`. All that happens to it goes to `DIRECTORY/log`. The keys are those of `Fake`'s attributes,
and the names of its `do_` methods.
"""

import codecs
import contextlib
import fcntl
import json
import os
import re
import select
import signal
import sys
import termios
import time
import tty

FRAME = 0.1
KEYS = re.compile(r"\x1b\[[0-9]*[A-Z~]|.", re.DOTALL)


class Fake:
    """A plain program that reads and prints lines."""

    reply = "Done."
    """Its answer to each message. None for silence."""
    alive = True
    """Whether it answers a health check."""
    chatter = None
    """Lines that it prints in turn, for ever. `{n}` counts them."""
    frozen = False
    """It neither reads nor draws."""
    stubborn = False
    """It ignores TERM, HUP and INT."""

    def __init__(self, directory):
        self.directory, self.frames, self.partial = directory, 0, ""
        self.log = os.open(f"{directory}/log", os.O_WRONLY | os.O_APPEND | os.O_CREAT)

    def note(self, what, **details):
        os.write(
            self.log, json.dumps({"what": what, "pid": os.getpid(), "at": time.time(), **details}).encode() + b"\n"
        )

    def obey(self, script):
        for key, value in script.items():
            if action := getattr(self, f"do_{key}", None):
                action(value)
            else:
                getattr(self, key)  # a misspelt key is an error
                setattr(self, key, value)

    def do_say(self, text):
        print(text, flush=True)

    def do_exit(self, code):
        self.draw()
        if os.isatty(0):
            # tmux drops what it has not yet read when it learns of a death. Its answer shows that it has read all.
            mode = termios.tcgetattr(0)
            tty.setcbreak(0)
            os.write(1, b"\x1b[5n")
            select.select([0], [], [], 10)
            termios.tcsetattr(0, termios.TCSAFLUSH, mode)
        os._exit(code)

    def do_run(self, script):
        self.note("ran", status=os.system(script))

    def do_spawn(self, how):
        """Leave a sleeper: a `child`, one `detached` from session and parent, `scrubbed` of its env, or `mcp`."""
        parent = os.getpid()
        if pid := os.fork():
            if how == "detached":
                os.waitpid(pid, 0)
            return
        if how != "child":
            os.setsid()
        if how == "detached" and os.fork():
            os._exit(0)
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        self.note("spawned", how=how, of=parent)
        os.execve(
            "/bin/sleep",
            ["files-mcp" if how == "mcp" else "sleep", "600"],
            {"TMUX_TMPDIR": os.environ["TMUX_TMPDIR"]} if how == "scrubbed" else os.environ,
        )

    def do_if_resumed(self, script):
        if "--resume" in sys.argv:
            self.obey(script)

    def signalled(self, number, _):
        self.note("signal", name=signal.Signals(number).name)
        if not self.stubborn:
            signal.signal(number, signal.SIG_DFL)
            os.kill(os.getpid(), number)

    def take(self, text):
        *lines, self.partial = (self.partial + text).split("\n")
        for line in lines:
            self.submit(line)

    def submit(self, text):
        self.note("message", text=text)
        if answer := ("ALIVE" if self.alive else None) if "HEALTH CHECK" in text else self.reply:
            self.do_say(answer)

    def draw(self):
        pass

    def moves(self):
        return self.chatter

    def has_twin(self):
        """Whether another copy runs. The lock is not inherited, and ends with its holder."""
        try:
            fcntl.lockf(self.log, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
        return False

    def run(self, script):
        for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGINT):
            signal.signal(number, self.signalled)
        control, decode = (
            os.open(f"{self.directory}/control", os.O_RDWR),
            codecs.getincrementaldecoder("utf-8")().decode,
        )
        self.note("start", argv=sys.argv[2:], cwd=os.getcwd(), env=dict(os.environ), twin=self.has_twin())
        self.obey(script)
        self.draw()
        self.note("ready")
        keyboard = [0]
        while True:
            awake = not self.frozen
            ready = select.select([control, *keyboard * awake], [], [], FRAME if awake and self.moves() else None)[0]
            if control in ready:
                for line in os.read(control, 1 << 16).splitlines():
                    self.obey(json.loads(line))
            elif ready:
                data = b""
                with contextlib.suppress(OSError):
                    data = self.read()
                if text := decode(data):
                    self.note("input", text=text)
                    self.take(text)
                keyboard = keyboard if data else []
            else:
                self.frames += 1
                if self.chatter:
                    self.do_say(self.chatter[self.frames % len(self.chatter)].format(n=self.frames))
            self.draw()
            if control in ready:
                self.note("obeyed")

    def read(self):
        return os.read(0, 1 << 16)


class Claude(Fake):
    """A full-screen program with a transcript and an input box, drawn as Claude Code draws them."""

    busy = False
    """A turn is running, until Escape."""
    thinking = False
    """Its token count rises while it is busy."""
    wedged = False
    """Escape does not end the turn."""
    ghost = ""
    """A dim suggestion in the empty box."""
    error = None
    """The banner with which it rejects each message."""
    dialog = None
    """The rows that take the place of the input box. One that is just `MENU` stands for `menu`."""
    menu = ()
    selected = 0
    paste_window = 0
    """An Enter that comes within so many seconds of text is a new line."""
    lag = 0
    """It takes this long to read its next input, with whatever has come meanwhile."""
    lost_enters = 0
    """So many Enters are taken as part of the paste before them."""
    on_enter_lost = None
    """A script for that moment."""
    width = None

    def __init__(self, directory):
        super().__init__(directory)
        self.transcript, self.box, self.pasting, self.text_at, self.drawn = [], "", False, 0, None
        tty.setraw(0, termios.TCSANOW)
        os.write(1, b"\x1b[?2004h")

    def do_say(self, text):
        self.transcript.append(("● ", text))

    def do_banner(self, text):
        self.transcript.append(("∷ ", text))

    def moves(self):
        return self.chatter or self.busy

    def read(self):
        time.sleep(self.lag)
        self.lag = 0
        return super().read()

    def take(self, text):
        for key in KEYS.findall(text):
            if key in ("\x1b[200~", "\x1b[201~"):
                self.pasting = key == "\x1b[200~"
            elif self.dialog:
                self.choose(key)
            elif key in ("\x1b", "\x03"):
                if self.busy and not self.wedged:
                    self.busy = False
                    self.transcript.append(("  ⎿  ", "Interrupted · What should Claude do instead?"))
            elif key == "\x7f":
                self.box = self.box[:-1]
            elif key != "\r" or self.pasting or time.time() - self.text_at < self.paste_window:
                self.box, self.text_at = self.box + key.replace("\r", "\n"), time.time()
            elif self.lost_enters:
                self.lost_enters -= 1
                self.obey(self.on_enter_lost or {})
            elif self.box:
                text, self.box = self.box, ""
                self.submit(text)

    def choose(self, key):
        if key == "\r":
            self.note("chose", entry=self.menu[self.selected] if self.menu else "")
            self.dialog = None
        elif self.menu:
            self.selected = (self.selected + {"\x1b[A": -1, "\x1b[B": 1}.get(key, 0)) % len(self.menu)

    def submit(self, text):
        self.transcript.append(("❯ ", text))
        if self.error or self.busy:
            self.note("message", text=text)
            if self.error:
                self.do_banner(self.error)
        else:
            super().submit(text)

    def draw(self):
        with contextlib.suppress(OSError):  # a stubborn one outlives its terminal
            columns, height = os.get_terminal_size(1)
            rows = self.rows(self.width or columns - 1)[-height:]
            if rows != self.drawn:
                self.drawn = rows
                os.write(1, ("\x1b[H" + "\x1b[K\r\n".join(rows) + "\x1b[J").encode())

    def rows(self, width):
        rows = [row for mark, text in self.transcript[-40:] for row in (*wrap(mark, text, width), "")]
        rule = "─" * width
        if self.dialog:
            menu = [f" {'❯' if n == self.selected else ' '} {n + 1}. {entry}" for n, entry in enumerate(self.menu)]
            return [*rows, rule, *(row for line in self.dialog for row in (menu if line == "MENU" else [line]))]
        if self.busy:
            rows += [
                f"{'·✢*✶✻✽'[self.frames % 6]} Musing… ({self.frames // 10}s · ↓ {self.frames * self.thinking} tokens)",
                "",
            ]
        box = [f"❯ \x1b[2m{self.ghost}\x1b[0m"] if self.ghost and not self.box else wrap("❯ ", self.box, width)
        return [*rows, rule, *box, rule, "  esc to interrupt" if self.busy else "  ? for shortcuts"]


def wrap(mark, text, width):
    # Four columns are kept for glyphs that are two wide.
    pieces = re.compile(rf"(.{{1,{width - len(mark) - 4}}})(?: |$)|(.{{{width - len(mark) - 4}}})")
    rows = [row for line in text.split("\n") for row in ["".join(found) for found in pieces.findall(line)] or [""]]
    return [(" " * len(mark) if n else mark) + row for n, row in enumerate(rows)]


if __name__ == "__main__":
    with open(f"{sys.argv[1]}/script.json") as file:
        first = json.load(file)
    (Claude if first.pop("kind") == "claude" else Fake)(sys.argv[1]).run(first)
