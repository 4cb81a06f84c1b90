"""The dashboard's keys. Each does what the command of the same name does, so none can answer a dialog."""

import contextlib
import os
import subprocess
from collections.abc import Callable, Collection
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import ClassVar

from textual import events, work
from textual.app import App
from textual.binding import Binding, BindingType
from textual.widgets import Input

from ...messages.custody import Restart, Start, Stop
from ...messages.errors import TownError
from ...messages.speech import Type
from ...messages.town import SetMute
from ...policy.moments import parse_until
from ..link import ask, ask_anyway, deliver
from ..output import safe
from ..words import count
from .board import VIEWS, Board
from .feed import Feed, in_thread
from .widgets import Confirm, Help, Prompt

KEYS = (
    ("↑ ↓ k j", "Select an agent. PgUp, PgDn, g and G jump"),
    ("Enter", "Go to its pane"),
    ("n", "Nudge it: type a message, if that is safe"),
    ("s", "Start it"),
    ("x", "Stop it, after asking"),
    ("r", "Restart it in the same conversation, after asking"),
    ("m", "Mute the patrol for a while, or unmute it"),
    ("/", "Filter by name, state or kind. Esc shows all again"),
    ("Tab", "Show its screen, its story, or the unread alerts"),
    ("K J", "Scroll the story or the alerts"),
    ("a", "Show the unread alerts"),
    ("c", "Mark all alerts as read"),
    ("u", "Start the daemon, if it is down"),
    ("?", "Show these keys"),
    ("q", "Quit. The daemon and the agents go on"),
)
_FAR = 10**6


class Dashboard(App[None]):
    CSS_PATH = "style.tcss"
    ENABLE_COMMAND_PALETTE = False
    # With priority, each key has its effect before the next is handed out, also when they come in one burst.
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("enter", "go", "go", key_display="↵", priority=True),
        Binding("n", "nudge", "nudge", priority=True),
        Binding("s", "start", "start", priority=True),
        Binding("x", "stop", "stop", priority=True),
        Binding("r", "restart", "restart", priority=True),
        Binding("m", "mute", "mute", priority=True),
        Binding("slash", "filter", "filter", priority=True),
        Binding("tab", "turn(1)", "view", priority=True),
        Binding("question_mark", "help", "help", priority=True),
        Binding("q", "leave", "quit", priority=True),
        *(
            Binding(keys, action, show=False, priority=True)
            for keys, action in {
                "up,k": "step(-1)",
                "down,j": "step(1)",
                "pageup": "page(-1)",
                "pagedown": "page(1)",
                "home,g": f"step({-_FAR})",
                "end,G": f"step({_FAR})",
                "K": "roll(-3)",
                "J": "roll(3)",
                "shift+tab": "turn(-1)",
                "a": "alerts",
                "c": "mark_read",
                "u": "up",
                "escape": "retreat",
                "ctrl+c": "quit",
            }.items()
        ),
    ]

    def __init__(self, town: Path, names: Collection[str] = ()) -> None:
        super().__init__()
        self.theme = "ansi-dark"  # of which style.tcss leaves nothing that is dark
        self._town, self._feed = town, Feed(town)
        self.board = Board(self._feed, names)
        self._unsent: dict[str, str] = {}

    def open(self) -> None:
        self.run()
        if self.return_code:
            raise TownError("the dashboard failed; `townwatch status` still works")

    def get_default_screen(self) -> Board:
        return self.board

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return action == "quit" or self.screen is self.board

    async def on_event(self, event: events.Event) -> None:
        """A key that closes a question has to do so before the next key of its burst is handed out."""
        if isinstance(event, events.Key) and not event.is_forwarded and isinstance(self.screen, Confirm | Help):
            self.screen.on_key(event)
        else:
            await super().on_event(event)

    @property
    def _selected(self) -> str:
        return self.board.selected["name"] if self.board.selected else ""

    def action_leave(self) -> None:
        self.exit()

    async def _prompt(self, prompt: Prompt, then: Callable[[str | None], None]) -> None:
        """Returns when it has the keyboard."""
        await self.push_screen(prompt, then)
        prompt.set_focus(prompt.query_one(Input))

    # Looking.

    def action_step(self, rows: int) -> None:
        self.board.step(rows)

    def action_page(self, pages: int) -> None:
        self.board.step(pages * (self.board.panels["agents"].size.height - 1))

    def action_roll(self, rows: int) -> None:
        self.board.panels["alerts" if self.board.view == "alerts" else "story"].move(rows)

    def action_turn(self, by: int) -> None:
        self.board.show(VIEWS[(VIEWS.index(self.board.view) + by) % len(VIEWS)])

    def action_alerts(self) -> None:
        self.board.show("screen" if self.board.view == "alerts" else "alerts")

    def action_retreat(self) -> None:
        self.board.narrow_to("") if self.board.view == "screen" else self.board.show("screen")

    async def action_filter(self) -> None:
        prompt = Prompt("Filter:", self.board.filter, self.board.narrow_to)
        await self._prompt(prompt, lambda words: self.board.narrow_to(words or ""))

    def action_help(self) -> None:
        self.push_screen(Help(KEYS))

    # Acting. The agent is the one that was selected when the key was pressed, whatever moves meanwhile.

    @work(group="acts")
    async def _do(self, doing: str, act: Callable[[], object]) -> None:
        self.board.tell(f"{doing}…", "dim", stays=120)
        try:
            self.board.tell(str(await in_thread(act)))
        except (TownError, OSError) as error:
            self.board.tell(str(error), "bold red", stays=12)
        self.board.read_history()

    def _if_sure(self, question: str, doing: str, act: Callable[[], object]) -> None:
        def answered(sure: bool | None) -> None:
            if sure:
                self._do(doing, act)

        self.push_screen(Confirm(safe(question)), answered)

    def action_start(self) -> None:
        if name := self._selected:
            self._do(f"starting {name}", partial(ask, self._town, Start(name)))

    def action_stop(self) -> None:
        if name := self._selected:
            stop = partial(ask_anyway, self._town, Stop(name))
            self._if_sure(f"Stop {name}, and all that it started?", f"stopping {name}", stop)

    def action_restart(self) -> None:
        if name := self._selected:
            restart = partial(ask, self._town, Restart(name))
            self._if_sure(f"End {name}, and start it again?", f"restarting {name}", restart)

    async def action_nudge(self) -> None:
        def send(text: str) -> str:
            self._unsent[name] = text  # so that a refusal does not cost the person their words
            submitted = deliver(self._town, Type(name, text))
            self._unsent.pop(name, None)
            return submitted

        def typed(text: str | None) -> None:
            if text and text.strip():
                self._do(f"typing to {name}", partial(send, text))

        if name := self._selected:
            await self._prompt(Prompt(f"Nudge {safe(name)}:", self._unsent.get(name, "")), typed)

    async def action_mute(self) -> None:
        def mute(until: str) -> str:
            ask_anyway(self._town, SetMute(True, "from the dashboard", parse_until(until, datetime.now(), "")))
            return "the patrol is muted: nothing is nudged or killed unless you ask"

        def unmute() -> str:
            ask_anyway(self._town, SetMute(False, "from the dashboard"))
            return "the patrol is active"

        def typed(until: str | None) -> None:
            if until is not None:
                self._do("muting", partial(mute, until.strip() or "1h"))

        if self.board.report and self.board.report["patrol"] != "active":
            self._do("unmuting", unmute)
        else:
            await self._prompt(Prompt("Mute the patrol for, or until:", "1h", suggested=True), typed)

    def action_mark_read(self) -> None:
        def mark() -> str:
            self._feed.mark_read(alerts)
            return f"marked {count(len(alerts), 'alert')} as read"

        if not self.board.panels["alerts"].size:  # what has not been seen is not read
            self.board.show("alerts")
        elif alerts := self.board.alerts:
            self._do("marking the alerts", mark)

    def action_up(self) -> None:
        self._do("starting the daemon", partial(self._run_command, "up"))

    @work(exclusive=True, group="go")
    async def action_go(self) -> None:
        """Within one tmux server `attach` only moves the person, and needs no terminal. Otherwise it gets ours."""
        if not (name := self._selected):
            return None
        try:
            await in_thread(partial(self._run_command, "attach", "--", name))
        except TownError as error:
            if "needs a terminal" not in str(error):
                return self.board.tell(str(error), "bold red")
            with self.suspend():
                attached = subprocess.run(self._feed.command("attach", "--", name), stderr=subprocess.PIPE)  # noqa: ASYNC221
            if attached.returncode:
                self.board.tell(attached.stderr.decode(errors="replace"), "bold red")
        else:
            if await in_thread(_in_a_popup):  # which would cover the pane
                self.exit()

    def _run_command(self, *words: str) -> str:
        done = subprocess.run(
            self._feed.command(*words), stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace"
        )
        if done.returncode:
            raise TownError(done.stderr.removeprefix("Error: "))
        return done.stdout


def _in_a_popup() -> bool:
    """A popup belongs to a tmux server, and its terminal to none of that server's panes."""
    if not os.environ.get("TMUX"):
        return False
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        panes = subprocess.check_output(["tmux", "list-panes", "-a", "-F", "#{pane_tty}"], text=True, timeout=5)
        return os.ttyname(0) not in panes.split()
    return False
