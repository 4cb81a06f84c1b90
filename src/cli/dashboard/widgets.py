"""The dashboard's few widgets. They use only the terminal's own colours, so they suit a light one and a dark one."""

from collections.abc import Callable, Iterable
from itertools import islice, zip_longest
from typing import ClassVar

from rich.text import Text
from textual import events
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal
from textual.geometry import Region
from textual.screen import ModalScreen
from textual.strip import Strip
from textual.widget import Widget
from textual.widgets import Footer, Input, Static

from ..output import safe


class Rows(Widget):
    """Shows what `draw` gives for its width and height, and repaints only the rows that differ."""

    ALLOW_SELECT = False

    def __init__(self, draw: Callable[[int, int], Iterable[Text]], *, id: str) -> None:
        super().__init__(id=id)
        self._draw, self._titles = draw, ("", "")
        self.rows: list[Text] = []
        self.skipped = 0

    def redraw(self) -> None:
        width, height = self.size
        if not (width and height):
            return
        rows = list(islice(self._draw(width, height), self.skipped + height))
        self.skipped = max(min(self.skipped, len(rows) - height), 0)
        before, self.rows = self.rows, rows[self.skipped :]
        for y, (old, new) in enumerate(zip_longest(before, self.rows)):
            if old != new or old.style != new.style:
                self.refresh(Region(0, y, width, 1))

    def move(self, rows: int) -> None:
        self.skipped = max(self.skipped + rows, 0)
        self.redraw()

    def name_it(self, title: str, subtitle: str = "") -> None:
        if self._titles != (title, subtitle):
            self._titles = title, subtitle
            self.border_title, self.border_subtitle = Text(title), Text(subtitle)

    def on_resize(self) -> None:
        self.redraw()

    def render_line(self, y: int) -> Strip:
        row = Text.assemble(self.rows[y] if y < len(self.rows) else "")
        strip = Strip(row.render(self.app.console)).adjust_cell_length(self.size.width)
        return strip.apply_style(self.rich_style)


class Keys(Footer):
    """Where there is no room for all, those keys give way that `?` can tell of just as well."""

    _SPARE = ("restart", "mute", "start", "stop", "view", "filter", "nudge")

    def compose(self) -> ComposeResult:
        keys = {getattr(key, "description", ""): key for key in super().compose()}
        for spare in self._SPARE:
            if sum(len(f"{getattr(key, 'key_display', '')} {words} ") for words, key in keys.items()) > self.size.width:
                keys.pop(spare, None)
        yield from keys.values()

    def on_resize(self) -> None:
        self.refresh(recompose=True)


class Prompt(ModalScreen[str | None]):
    """One line of text, asked for in the footer's place. None if it was cancelled."""

    BINDINGS: ClassVar[list[BindingType]] = [Binding("escape", "dismiss")]

    def __init__(
        self,
        label: str,
        text: str = "",
        on_change: Callable[[str], object] = lambda text: None,
        *,
        suggested: bool = False,
    ) -> None:
        """A text that is only `suggested` gives way to what is typed."""
        super().__init__()
        self._suggested = suggested
        self._label, self._text, self._on_change = label, text, on_change

    def compose(self) -> ComposeResult:
        with Horizontal(classes="bar"):
            yield Static(Text(self._label), classes="label")
            yield (line := _Line(self._text, compact=True, select_on_focus=self._suggested))
            yield Static("Esc cancels", classes="hint")
        line.cursor_blink = False

    def on_input_changed(self, event: Input.Changed) -> None:
        self._on_change(event.value)

    def on_input_submitted(self, event: Input.Submitted) -> None:
        self.dismiss(event.value)


class _Line(Input):
    def _on_paste(self, event: events.Paste) -> None:
        """Textual would keep only the first line, without a word."""
        event.text = safe(" ".join(event.text.splitlines()), lines=True)


class Confirm(ModalScreen[bool]):
    """Only `y` says yes, so that neither a held key nor a stray Enter destroys anything. Nor does one typed ahead."""

    def __init__(self, question: str) -> None:
        super().__init__()
        self._question, self._asked = question, events.Event().time

    def compose(self) -> ComposeResult:
        with Horizontal(classes="bar"):
            yield Static(Text(self._question), classes="label danger")
            yield Static("y: yes · any other key: no", classes="hint")

    def on_key(self, event: events.Key) -> None:
        event.stop()
        if self.is_current:
            self.dismiss(event.key in ("y", "Y") and event.time > self._asked)


class Help(ModalScreen[None]):
    def __init__(self, keys: Iterable[tuple[str, str]]) -> None:
        super().__init__()
        self._keys = keys

    def compose(self) -> ComposeResult:
        lines = (Text.assemble((f"{keys:>9}  ", "bold cyan"), meaning) for keys, meaning in self._keys)
        yield (sheet := Static(Text("\n").join(lines), id="help"))
        sheet.border_title, sheet.border_subtitle = "Keys", "any key closes this"

    def on_key(self, event: events.Key) -> None:
        event.stop()
        if self.is_current:
            self.dismiss()
