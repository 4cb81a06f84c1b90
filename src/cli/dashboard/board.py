"""The dashboard's one screen: the list, and the panels about the agent that is selected in it."""

from collections.abc import Collection, Iterable, Iterator
from functools import partial

from rich.text import Text
from textual import events, work
from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical
from textual.screen import Screen

from ...messages.errors import TownError
from ...messages.town import Event, Mail
from ..output import safe
from ..words import NO_AGENTS, Json, shown_state, urgency
from . import drawing
from .feed import Feed, in_thread
from .widgets import Keys, Rows

VIEWS = ("screen", "story", "alerts")
_NEWS_STAYS = 6.0


class Board(Screen[None], inherit_bindings=False):
    HORIZONTAL_BREAKPOINTS = [(0, "-narrow"), (120, "-wide")]  # noqa: RUF012

    def __init__(self, feed: Feed, names: Collection[str]) -> None:
        super().__init__(classes="-screen")
        self._feed, self._names = feed, names
        self.report: Json | None = None
        self.agents: list[Json] = []
        """Those that pass the filter, in the order shown."""
        self.alerts: list[Mail] = []
        self.filter, self.view = "", VIEWS[0]
        self._at, self._top, self._trouble, self._news = 0, 0, "", Text()
        self._followed: tuple[str, object] = ("", None)
        self._read: object = None
        self._pane: str | None = None
        self._story: list[Event] = []
        draws = {
            "header": self._draw_header,
            "agents": self._draw_agents,
            "advice": self._draw_advice,
            "screen": self._draw_screen,
            "story": lambda width, _: drawing.story_rows(self._story, width),
            "alerts": self._draw_alerts,
        }
        self.panels = {name: Rows(draw, id=name) for name, draw in draws.items()}

    def compose(self) -> ComposeResult:
        panels = self.panels
        yield from (panels["header"], panels["agents"], panels["advice"])
        yield Horizontal(panels["screen"], Vertical(panels["story"], panels["alerts"], id="side"), id="lower")
        yield Keys(compact=True, show_command_palette=False)

    def on_mount(self) -> None:
        self._follow_town()
        self.set_interval(5, partial(self._redraw, "agents", "advice"))  # ages and countdowns

    def on_resize(self) -> None:
        self._arrange()

    # What is shown.

    @property
    def selected(self) -> Json | None:
        return self.agents[self._at] if self.agents else None

    def select(self, index: int) -> None:
        self._at = max(min(index, len(self.agents) - 1), 0)
        self._arrange()

    def step(self, rows: int) -> None:
        self._news = Text()
        self.select(self._at + rows)

    def narrow_to(self, words: str) -> None:
        self.filter = words.strip()
        self._list()

    def show(self, view: str) -> None:
        self.remove_class(f"-{self.view}").add_class(f"-{view}")
        self.view = view
        self._arrange()

    def tell(self, news: str, style: str = "green", *, stays: float = _NEWS_STAYS) -> None:
        """In the advice's place, for a while."""

        def forget() -> None:
            if self._news is shown:
                self._news = Text()
                self._redraw("advice")

        self._news = shown = Text(safe(news), style)
        self.set_timer(stays, forget)
        self._redraw("advice")

    def _list(self) -> None:
        """The selection stays on its agent, wherever that moves to."""

        def passes(agent: Json) -> bool:
            known_as = f"{agent['name']} {shown_state(agent)} {agent['kind']} {'needs you' * bool(agent.get('needs'))}"
            return all(word in known_as.casefold() for word in self.filter.casefold().split())

        was = self.selected and self.selected["name"]
        self.agents = sorted(filter(passes, self._everyone()), key=urgency)
        self.select(next((at for at, agent in enumerate(self.agents) if agent["name"] == was), self._at))

    def _everyone(self) -> list[Json]:
        agents = self.report["agents"] if self.report else []
        return [agent for agent in agents if not self._names or agent["name"] in self._names]

    def _arrange(self) -> None:
        agent, panels, report = self.selected or {}, self.panels, self.report or {}
        name, running = agent.get("name", ""), bool(agent.get("pid"))
        if self._followed != (followed := (name, running or agent.get("since"))):
            if self._followed[0] != name:
                self._pane, self._story, panels["story"].skipped = None, [], 0
            self._followed = followed
            self._follow_pane(name, running=running)
        if self._read != (read := (followed, report.get("last_event"), report.get("unread"))):
            self._read = read
            self.read_history()
        panels["agents"].styles.height = 3 + max(min(len(self._everyone()), self.size.height * 2 // 5 - 3), 2)
        place = f"{self._at + 1} of {len(self.agents)}" if self.agents else ""
        panels["agents"].name_it(f"Agents matching “{safe(self.filter)}”" if self.filter else "Agents", place)
        of = f"{safe(name)}: " if name else ""
        panels["screen"].name_it(f"{of}{'screen' if running else 'last screen'}", drawing.whereabouts(agent))
        panels["story"].name_it(f"{of}story", "newest first")
        self._redraw("header", "agents", "advice", "screen", "story", "alerts")

    def _redraw(self, *panels: str) -> None:
        for name in panels:
            self.panels[name].redraw()

    def _draw_header(self, width: int, _: int) -> Iterator[Text]:
        if self.report and not self._trouble:
            yield drawing.header(self.report, width)
        else:
            yield Text.assemble((" townwatch  ", "bold"), ("not up to date" * bool(self._trouble), "bold red"))

    def _draw_agents(self, width: int, height: int) -> Iterator[Text]:
        if not self.agents:
            empty = "No agent matches. Esc shows them all." if self.filter else NO_AGENTS if self.report else ""
            yield from drawing.wrapped(Text(empty, "dim"), width, Text(" "))
            return
        room, columns = height - 1, drawing.Columns(self.agents, width)
        self._top = max(min(self._top, self._at, len(self.agents) - room), self._at - room + 1, 0)
        yield columns.titles()
        for at, agent in enumerate(self.agents[self._top : self._top + room], self._top):
            yield columns.row(agent, selected=at == self._at)

    def _draw_advice(self, width: int, height: int) -> Iterable[Text]:
        if news := self._news or Text(self._trouble, "bold red"):
            return drawing.wrapped(news, width)
        if self.selected and self.report:
            return drawing.advice(self.selected, width, height, watched=self.report["daemon"]["running"])
        return []

    def _draw_screen(self, _: int, height: int) -> list[Text]:
        if self._pane is None or not self.selected:
            return []
        return drawing.screen_rows(self._pane, height) or [Text("There is nothing on it.", "dim")]

    def _draw_alerts(self, width: int, height: int) -> Iterator[Text]:
        self.panels["alerts"].name_it("Unread alerts", "c marks them read" * bool(self.alerts))
        warnings = self.report["warnings"] if self.report else []
        return drawing.alert_rows(self.alerts, warnings, width, height if self.view == "alerts" else 0)

    # Where it comes from.

    @work
    async def _follow_town(self) -> None:
        async for report in self._feed.reports():
            if isinstance(report, TownError):
                self._trouble = safe(str(report))
            else:
                self.report, self._trouble = report, ""
            self._list()

    @work(exclusive=True, group="pane")
    async def _follow_pane(self, name: str, *, running: bool) -> None:
        if name:
            async for screen in self._feed.screens(name, running=running):
                self._pane = screen
                self._redraw("screen")

    @work(exclusive=True, group="history")
    async def read_history(self) -> None:
        name = self.selected["name"] if self.selected else ""
        self._story, self.alerts = await in_thread(partial(self._feed.history, name))
        self._redraw("story", "alerts")

    # The mouse.

    def on_click(self, event: events.Click) -> None:
        if (at := event.get_content_offset(self.panels["agents"])) and event.widget is self.panels["agents"] and at.y:
            self.select(self._top + at.y - 1)

    def on_mouse_scroll_down(self, event: events.MouseScrollDown) -> None:
        self._wheel(event, 1)

    def on_mouse_scroll_up(self, event: events.MouseScrollUp) -> None:
        self._wheel(event, -1)

    def _wheel(self, event: events.MouseEvent, rows: int) -> None:
        if event.widget is self.panels["agents"]:
            self.step(rows)
        elif isinstance(event.widget, Rows):
            event.widget.move(rows)
