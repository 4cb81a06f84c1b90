"""A simulated agent: what it is really doing, what it draws, and how it takes the keyboard.

It behaves as Claude Code was seen to: it queues what is typed while it works, puts an unanswered prompt back in its
box on Escape, and takes Enter at a dialog for a yes.
"""

from collections import deque
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Literal, Protocol

import trio

from ..messages.host import Exit, Key, Process, Screen
from ..messages.records import Turn
from . import drawing
from .records import TOKENS_A_REPLY, Diary

State = Literal[
    "booting",
    "idle",
    "working",
    "thinking",
    "tool",
    "compacting",
    "looping",
    "approval",
    "wizard",
    "overlay",
    "hung",
    "limited",
    "limit-menu",
    "api-error",
    "logged-out",
    "full",
]
BUSY: tuple[State, ...] = ("working", "thinking", "tool", "compacting", "looping", "hung")
DIALOGS: tuple[State, ...] = ("approval", "wizard", "overlay", "limit-menu")
Look = Literal["claude", "lines", "unknown"]
UNKNOWN_PROGRAM = "acme"
"""The command of a full-screen agent for which there is no profile."""

BOOT = 1.0
_LINE_EVERY = 30.0
_ERRORS: dict[State, str] = {
    "api-error": "API Error: Repeated 529 Overloaded errors.",
    "logged-out": "Please run /login · API Error: 401 Invalid API key",
    "full": "Context limit reached · /compact or /clear to continue",
}


class Surroundings(Protocol):
    def wall(self) -> float: ...
    def later(self, seconds: float, action: Callable[[], object]) -> None: ...
    def changed(self, program: "Program") -> None: ...
    def heard(self, program: "Program", text: str) -> None: ...


class Program:
    """One process of one agent. The methods without an underscore, down to `finish`, are for tests to call."""

    def __init__(self, around: Surroundings, name: str, process: Process, look: Look = "claude") -> None:
        self._around, self.name, self.process = around, name, process
        self.look, self.generic = look, look != "claude"
        self.state: State = "booting"
        self.born = self.since = self._printed = self.drawn_at = self._died = trio.current_time()
        self.exit: Exit | None = None
        self.ended = trio.Event()
        self.frozen = self.resumed = False
        self.received: list[str] = []
        """Every message that was submitted to it."""
        self.keys: list[str] = []
        self.approved = self.answers = 0
        self.box = ""
        self.draft_since: float | None = None
        self.owed = False
        """Something cut its work short, so asking it to continue is in order."""
        self.tool_cpu = self.memory = 0.0
        self.rejects = False
        """A hook blocks every message, which then goes back into the box."""
        self.diary = Diary(name)
        """The records that it writes about itself."""
        self.unread: list[str | tuple[Key]] = []
        self._lines = deque(["❯ Fix the parser", "● Done."], maxlen=12)
        self._queue: list[str] = []
        self._prompt = self._put_back = self._began_with = ""
        self._count = self._work = self._looped_from = self._turn = self._selected = 0
        self._outage: tuple[State, float] = ("idle", 0)
        self._wedged = self._announce = self._counted = False

    @property
    def pid(self) -> int:
        return self.process.pid

    @property
    def stillborn(self) -> bool:
        """It died as it booted, and drew nothing."""
        return self.exit is not None and self._died <= self.born + BOOT and not self.received

    @property
    def edits(self) -> int:
        return self._work

    @property
    def tokens(self) -> int:
        self._catch_up()
        return (self._count + self.answers) * TOKENS_A_REPLY

    def is_on(self, beginnings: tuple[str, ...]) -> bool:
        """Whether its turn began with such a message."""
        return self._began_with.startswith(beginnings)

    def work(self, seconds: float = 600) -> None:
        """Print new output for a while, then go idle."""
        self.owed = self._wedged = False
        self._print("● Looking at the next file")
        self._become("working", seconds, self.finish)

    def run_tool(self, seconds: float, *, cpu: float = 0) -> None:
        """Run a silent child, which uses this share of a core."""
        self._print("● Bash(make test)")
        self.tool_cpu = cpu
        self._become("tool", seconds, lambda: self.work(60))

    def think(self, seconds: float, *, counted: bool = True) -> None:
        """Receive a stream that draws no text. Only if it is `counted` does the screen show its tokens."""
        self._counted = counted
        self._become("thinking", seconds, lambda: self.work(60))

    def compact(self, seconds: float) -> None:
        self._become("compacting", seconds, lambda: self.work(60))

    def loop(self) -> None:
        """Print the same three lines for ever."""
        self._become("looping")
        self._looped_from = self._count

    def ask(self) -> None:
        """Show a permission dialog whose default is yes."""
        self._become("approval")

    def show_wizard(self) -> None:
        """Show a screen that no profile knows."""
        self._become("wizard")

    def show_overlay(self) -> None:
        """Open a dialog of which the screen gives no known sign. It drops a paste, and takes Enter for a yes."""
        self._become("overlay")

    def hang(self, seconds: float | None = None, *, escapable: bool = False) -> None:
        """Spin with no progress. Unless it is `escapable`, every later request of this process hangs too."""
        if self.state not in BUSY:
            self._say("Now add a test for it")
        self._wedged = not escapable
        self._become("hung", seconds, self.work)

    def freeze(self) -> None:
        """Stop in the middle of a turn, deaf to keys and to every signal but KILL."""
        self.hang()
        self.frozen = True

    def hit_limit(self, seconds: float, *, announce: bool = True, menu: bool = False) -> None:
        self._outage, self._announce = ("limited", (self._around.wall() + seconds) // 60 * 60), announce
        self._fail("limited")
        if menu:
            self._selected = 0
            self._become("limit-menu")

    def fail(self, how: Literal["api-error", "logged-out", "full"], seconds: float) -> None:
        """Give up on every request for a while."""
        self._outage = (how, self._around.wall() + seconds)
        self._fail(how)

    def crash(self, code: int | None = 1, signal: int | None = None) -> None:
        if self.exit is None:
            self._catch_up()
            self.exit, self._died = Exit(None if signal else code, signal), trio.current_time()
            self.ended.set()
            self._around.changed(self)

    def draft(self, text: str) -> None:
        """A person types this and no Enter, or with "" clears the box."""
        self.box, self.draft_since = (self.box + text, trio.current_time()) if text else ("", None)
        self.drawn_at = trio.current_time()

    def finish(self) -> None:
        """End the turn."""
        if self.state != "booting":
            self._print("● Finished step")
        self._began_with = ""
        self._become("idle")
        self._take_queue()

    def take(self, input: str | tuple[Key]) -> None:
        """A paste, or a key."""
        if input == ("C-r",):
            return None  # the kernel takes it
        input = "," if input == (",",) else input
        self.keys.append(input if isinstance(input, str) else f"<{input[0]}>")
        if self.frozen:
            return self.unread.append(input)
        self.drawn_at = trio.current_time()
        match input, self.state:
            case ("Enter",), "approval" | "overlay":
                self.approved += 1
                self.work(60)
            case ("Enter",), "limit-menu":
                self.approved += drawing.LIMIT_MENU[self._selected].startswith("Upgrade")
                self._become("limited")
            case ("Up" | "Down",), "limit-menu":
                self._selected = 1 - self._selected
            case _, "approval" | "wizard" | "overlay" | "limit-menu" | "booting":
                pass
            case str(text), _:
                self.box += text
            case ("BSpace",), _:
                self.box = self.box[:-1]
            case ("Enter",), _ if self.box and self.rejects:
                self._lines.append("∷ UserPromptSubmit operation blocked by hook")
            case ("Enter",), _ if self.box:
                text, self.box, self.draft_since = self.box, "", None
                self.received.append(text)
                if text != self._put_back:
                    self._around.heard(self, text)
                self._queue.append(text)
                self._take_queue()
            case ("Escape",), _ if self.state in BUSY:
                self._escape()
        return None

    def _escape(self) -> None:
        self.owed = True
        if self._prompt and not self._queue and not self.box:
            self.box = self._put_back = self._prompt
            while not self._lines.pop().startswith("❯") and self._lines:
                pass
        else:
            self._lines.append("  ⎿  Interrupted · What should Claude do instead?")
        self._become("idle")
        self._take_queue()

    def _take_queue(self) -> None:
        if not self._queue or self.state in BUSY:
            return
        for text in self._queue:
            self._say(text)
        checks_only, self._queue = all("HEALTH CHECK" in text for text in self._queue), []
        outage, until = self._outage
        if self._wedged:
            self._become("hung")
        elif self._prompt == "/compact":
            self._outage = ("idle", 0)
            self._become("compacting", 60, self.finish)
        elif self._around.wall() < until:
            self._become("working", 2, lambda: self._fail(outage))
        elif checks_only:
            self._become("working", 2, self._answer)
        else:
            self.work(120)

    def _answer(self) -> None:
        self._lines.append("● ALIVE")
        self.answers += 1
        self._prompt = ""
        self._become("idle")
        self._take_queue()

    def _fail(self, how: State) -> None:
        reset = datetime.fromtimestamp(self._outage[1], UTC)
        when = f" · resets {reset.hour % 12 or 12}:{reset:%M}{'pm' if reset.hour > 11 else 'am'} (UTC)" * self._announce
        self._catch_up()
        self._lines.append("∷ " + _ERRORS.get(how, f"You've hit your limit{when}"))
        self.owed, self._prompt, self._queue = True, "", []
        self._become(how)

    def _become(self, state: State, seconds: float | None = None, then: Callable[[], None] | None = None) -> None:
        self._catch_up()
        self.state, self._turn = state, self._turn + 1
        self.since = self._printed = self.drawn_at = trio.current_time()
        if seconds is not None and then:
            turn = self._turn
            self._around.later(seconds, lambda: turn == self._turn and not (self.exit or self.frozen) and then())
        self.diary.note(state, self._around.wall(), self._outage[1] * self._announce)
        self._around.changed(self)

    def _say(self, text: str) -> None:
        self._prompt = self._began_with = text
        self._lines += drawing.message(text)[:6]

    def _print(self, line: str) -> None:
        self._catch_up()
        self._count, self._work = self._count + 1, self._work + 1
        self._lines.append(f"{line} {self.pid}.{self._count}")
        self._prompt = ""

    def _catch_up(self) -> None:
        """Output is a function of time, worked out only when somebody looks."""
        while (
            self.state in ("working", "looping")
            and not self.exit
            and self._printed + _LINE_EVERY <= trio.current_time()
        ):
            self._printed += _LINE_EVERY
            self._count, self._work = self._count + 1, self._work + (self.state == "working")
            looped = ("● Trying again", "● Checking the file", "● Still the same")[self._count % 3]
            self._lines.append(looped if self.state == "looping" else f"● Edited module_{self.pid}_{self._count}.py")
            self._prompt = ""

    def records(self) -> Turn | None:
        self._catch_up()
        repeats = self._count - self._looped_from if self.state == "looping" else 1
        return self.diary.read(self._count + self.answers, len(self.received), repeats, final=self.exit is not None)

    def activity(self) -> float:
        return trio.current_time() if self.state in BUSY and not (self.frozen or self.exit) else self.drawn_at

    def bytes_received(self) -> int:
        return int(500 * (trio.current_time() - self.since)) if self.state == "thinking" else 0

    def screen(self) -> Screen:
        self._catch_up()
        if self.state == "booting" or self.stillborn:
            return drawing.BLANK
        if self.state == "wizard":
            return drawing.WIZARD
        if self.generic:
            draw = drawing.by_lines if self.look == "lines" else drawing.unknown_program
            return draw(self._lines, self.box, asking=self.state in DIALOGS)
        if self.state in ("approval", "limit-menu"):
            foot = drawing.APPROVAL if self.state == "approval" else drawing.limit_menu(self._selected)
        else:
            foot = drawing.input_box(self._status(), self._queue, self.box)
        return Screen("\n".join([*self._lines, *foot]), cursor=(0, len(self._lines) + len(foot)))

    def _status(self) -> str:
        verb = "Compacting conversation" if self.state == "compacting" else "Working"
        tokens = f" · ↓ {tokens} tokens" if self._counted and (tokens := self.bytes_received() // 10) else ""
        return f"✻ {verb}… ({self.activity() - self.since:.0f}s{tokens})" if self.state in BUSY else ""
