"""A simulated agent: what it is really doing, what it draws, and how it takes the keyboard.

It behaves as Claude Code was seen to: it queues what is typed while it works, puts an unanswered prompt back in its
box on Escape, and takes Enter at a dialog for a yes.
"""

import textwrap
from collections import deque
from collections.abc import Callable
from datetime import UTC, datetime
from functools import lru_cache
from typing import Literal, Protocol

import trio

from ..messages.host import Exit, Key, Process, Screen

State = Literal[
    "booting",
    "idle",
    "working",
    "tool",
    "compacting",
    "looping",
    "approval",
    "wizard",
    "hung",
    "limited",
    "limit-menu",
    "api-error",
    "logged-out",
    "full",
]
BUSY: tuple[State, ...] = ("working", "tool", "compacting", "looping", "hung")
DIALOGS: tuple[State, ...] = ("approval", "wizard", "limit-menu")

_RULE = "─" * 60
_LINE_EVERY = 30.0
_MENU = ("Upgrade your plan", "Stop and wait for limit to reset")
_APPROVAL = (
    _RULE,
    " Bash command",
    " rm -rf build",
    " Do you want to proceed?",
    " ❯ 1. Yes",
    "   2. No",
    " esc to cancel",
)
_ERRORS: dict[State, str] = {
    "api-error": "API Error: Repeated 529 Overloaded errors.",
    "logged-out": "Please run /login · API Error: 401 Invalid API key",
    "full": "Context limit reached · /compact or /clear to continue",
}


@lru_cache
def _prompt_rows(text: str) -> tuple[str, ...]:
    return tuple(textwrap.wrap(text, 58, initial_indent="❯ ", subsequent_indent="  "))


class Surroundings(Protocol):
    def wall(self) -> float: ...
    def later(self, seconds: float, action: Callable[[], object]) -> None: ...
    def changed(self, program: "Program") -> None: ...


class Program:
    """One process of one agent. The methods without an underscore, down to `finish`, are for tests to call."""

    def __init__(self, around: Surroundings, name: str, process: Process, *, generic: bool = False) -> None:
        self._around, self.name, self.process, self.generic = around, name, process, generic
        self.state: State = "booting"
        self.born = self.since = self._printed = self.drawn_at = trio.current_time()
        self.exit: Exit | None = None
        self.ended = trio.Event()
        self.frozen = False
        self.received: list[str] = []
        """Every message that was submitted to it."""
        self.keys: list[str] = []
        self.approved = self.answers = 0
        self.box = ""
        self.draft_since: float | None = None
        self.owed = False
        """Something cut its work short, so asking it to continue is in order."""
        self.tool_cpu = 0.0
        self.unread: list[str | tuple[Key]] = []
        self._lines = deque(["❯ Fix the parser", "● Done."], maxlen=12)
        self._queue: list[str] = []
        self._prompt = ""
        self._count = self._turn = self._selected = 0
        self._outage: tuple[State, float] = ("idle", 0)
        self._wedged = self._announce = False

    @property
    def pid(self) -> int:
        return self.process.pid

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

    def compact(self, seconds: float) -> None:
        self._become("compacting", seconds, lambda: self.work(60))

    def loop(self) -> None:
        """Print the same three lines for ever."""
        self._become("looping")

    def ask(self) -> None:
        """Show a permission dialog whose default is yes."""
        self._become("approval")

    def show_wizard(self) -> None:
        """Show a screen that no profile knows."""
        self._become("wizard")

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
            self.exit = Exit(None if signal else code, signal)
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
        self._become("idle")
        self._take_queue()

    def take(self, input: str | tuple[Key]) -> None:
        """A paste, or a key."""
        self.keys.append(input if isinstance(input, str) else f"<{input[0]}>")
        if self.frozen:
            return self.unread.append(input)
        self.drawn_at = trio.current_time()
        match input, self.state:
            case ("Enter",), "approval":
                self.approved += 1
                self.work(60)
            case ("Enter",), "limit-menu":
                self.approved += _MENU[self._selected].startswith("Upgrade")
                self._become("limited")
            case ("Up" | "Down",), "limit-menu":
                self._selected = 1 - self._selected
            case _, "approval" | "wizard" | "limit-menu" | "booting":
                pass
            case str(text), _:
                self.box += text
            case ("Enter",), _ if self.box:
                text, self.box, self.draft_since = self.box, "", None
                self.received.append(text)
                self._queue.append(text)
                self._take_queue()
            case ("Escape",), _ if self.state in BUSY:
                self._escape()
        return None

    def _escape(self) -> None:
        self.owed = True
        if self._prompt and not self._queue and not self.box:
            self.box = self._prompt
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
        self._around.changed(self)

    def _say(self, text: str) -> None:
        self._prompt = text
        self._lines += _prompt_rows(text)[:6]

    def _print(self, line: str) -> None:
        self._catch_up()
        self._count += 1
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
            self._count += 1
            looped = ("● Trying again", "● Checking the file", "● Still the same")[self._count % 3]
            self._lines.append(looped if self.state == "looping" else f"● Edited module_{self.pid}_{self._count}.py")
            self._prompt = ""

    def activity(self) -> float:
        return trio.current_time() if self.state in BUSY and not (self.frozen or self.exit) else self.drawn_at

    def screen(self) -> Screen:
        self._catch_up()
        if self.state == "booting":
            return Screen("", cursor=(0, 0))
        if self.state == "wizard":
            return Screen("\n   Welcome to the new set-up\n\n   [ Begin ]   [ Later ]\n", cursor=(0, 0))
        rows = list(self._lines)
        if self.generic:
            rows = [*(row[2:] for row in rows), f"> {self.box}"]
            return Screen("\n".join(rows), cursor=(len(rows[-1]), len(rows) - 1))
        if self.state == "approval":
            rows += _APPROVAL
        elif self.state == "limit-menu":
            entries = (f" {' ❯'[n == self._selected]} {n + 1}. {entry}" for n, entry in enumerate(_MENU))
            rows += (_RULE, " What do you want to do?", *entries, " Enter to confirm · Esc to cancel")
        else:
            if busy := self.state in BUSY:
                verb = "Compacting conversation" if self.state == "compacting" else "Working"
                rows.append(f"✻ {verb}… ({self.activity() - self.since:.0f}s)")
            for text in self._queue[-2:]:
                rows += (*_prompt_rows(text), "  ⎿  Queued")
            box = _prompt_rows(self.box) if self.box else ("❯ ",)
            rows += (_RULE, *box, _RULE, "  esc to interrupt" if busy else "  ? for shortcuts")
        return Screen("\n".join(rows), cursor=(0, len(rows)))
