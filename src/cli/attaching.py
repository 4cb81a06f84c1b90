"""Bringing an agent's pane before the person who asks for it, without ever nesting a tmux server in itself."""

import contextlib
import os
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

import psutil

from ..messages.errors import TownError
from ..messages.host import NO_PID, Pane
from .sessions import run_tmux, socket_flags

# A dead pane keeps the name of its terminal, which may by now be another's.
_PLACE = (
    "#{session_id} #{window_id} #{pane_id} #{window_active}#{pane_active} #{pane_pid} #{pid}"
    " #{?pane_dead,,#{pane_tty}} #{session_name}"
)
_CLIENT = "#{client_activity} #{session_id} #{client_name}"


class Place(NamedTuple):
    """A pane in one session. A window can be in several."""

    session: str
    window: str
    pane: str
    active: bool
    pid: int
    server: int
    tty: str
    session_name: str

    def holds(self, pane: Pane) -> bool:
        return (self.server, self.pane) == (pane.server, pane.id) and self.pid in (pane.pid, NO_PID)

    @property
    def selection(self) -> list[str]:
        return ["select-window", "-t", f"{self.session}:{self.window}", ";", "select-pane", "-t", self.pane]


class Server:
    def __init__(self, socket: str, timeout: float) -> None:
        self._socket, self._timeout = socket, timeout
        self._places = [_read_place(row) for row in run_tmux(socket, timeout, "list-panes", "-a", "-F", _PLACE).stdout]
        self._ancestors = {os.getpid(), *(parent.pid for parent in psutil.Process().parents())}
        self._here = [place for place in self._places if place.pid in self._ancestors or place.tty == _terminal()]

    def places_of(self, pane: Pane | None, session_name: str) -> list[Place]:
        """Where this pane is, with the named session first. Without one, that session's active pane."""
        named = [place for place in self._places if place.session_name == session_name]
        found = [place for place in self._places if pane and place.holds(pane)]
        found = found or [place for place in named if place.active]
        return sorted(found, key=lambda place: place not in named)

    def runs_this_command(self) -> bool:
        """In a pane, a popup or a key binding. `TMUX` cannot tell: sudo drops it, and a new terminal inherits it."""
        return bool(self._here) or any(place.server in self._ancestors for place in self._places)

    def attach_to(self, place: Place) -> NoReturn:
        environment = {key: value for key, value in os.environ.items() if key != "TMUX"}
        words = [*place.selection, ";", "attach-session", "-t", place.session]
        os.execvpe(self._client_for(place.server), ["tmux", *socket_flags(self._socket), *words], environment)

    def _client_for(self, server: int) -> str:
        """An upgraded tmux may not attach to an older server. Linux keeps the server's own program, even if deleted."""
        installed = run_tmux(self._socket, self._timeout, "-V").stdout
        running = run_tmux(self._socket, self._timeout, "display-message", "-p", "tmux #{version}").stdout
        with contextlib.suppress(OSError):
            own = f"/proc/{server}/exe"
            if installed != running and os.lstat(own).st_uid == os.geteuid() and "tmux" in os.readlink(own):
                return own
        return "tmux"

    def switch_to(self, places: Sequence[Place]) -> None:
        """Select the pane, and move the person's client if it is in a session that does not have the pane."""
        # A popup or a key binding has no pane. There, TMUX ends in the number of its session.
        sessions = {place.session for place in self._here} or {"$" + os.environ.get("TMUX", "").rpartition(",")[2]}
        client, session = self._latest_client(sessions)
        place = next((place for place in places if place.session == session), places[0])
        switch = [";", "switch-client", "-c", client, "-t", place.session] if session not in ("", place.session) else []
        if errors := run_tmux(self._socket, self._timeout, *place.selection, *switch).stderr:
            raise TownError(f"tmux did not show the pane: {errors[0]}")

    def _latest_client(self, sessions: set[str]) -> tuple[str, str]:
        """Its name and its session, or nothing. Left to choose, tmux might move somebody else's client, or our own."""
        rows = (
            row.split(" ", 2) for row in run_tmux(self._socket, self._timeout, "list-clients", "-F", _CLIENT).stdout
        )
        clients = [(int(activity), name, session) for activity, session, name in rows if session in sessions]
        return max(clients, default=(0, "", ""))[1:]


def _read_place(row: str) -> Place:
    session, window, pane, active, pid, server, tty, name = row.split(" ", 7)
    return Place(session, window, pane, active == "11", int(pid or NO_PID), int(server), tty, name)


def _terminal() -> str | None:
    with contextlib.suppress(OSError):
        return os.ttyname(0)
    return None
