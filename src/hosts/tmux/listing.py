"""The formats in which tmux describes panes, and how to read them. No I/O."""

import re
import signal
from urllib.parse import quote, unquote

from msgspec.structs import replace

from ...messages.host import NO_PID, Exit, Pane, Screen, Spawn
from . import holder, wire

PANE_TAG = "@townwatch"
SESSION_TAG = "@townwatch-session"

BLOCKED = "#{pane_in_mode}#{pane_input_off}#{pane_synchronized}"
# The server expands this for every pane on every patrol, so each field must earn its place. Text comes last.
PANE = (
    "#{pane_id} #{pane_pid} #{pane_tty} #{pane_dead} #{window_activity} #{session_id} "
    + BLOCKED
    + f" #{{{SESSION_TAG}}}\t#{{session_name}}\t#{{{PANE_TAG}}}"
)
_PANE = re.compile(r"(%\d+) (-?\d*) (\S*) ([01]) (\d+) (\S*) (\d+) (\S*)\t([^\t]*)\t(.*)")
_OCCUPANT = f"#{{?pane_pid,#{{pane_pid}},:#{{{PANE_TAG}}}}}"
"""tmux after 3.7 forgets the pid of a dead pane. Its tag then tells which launch it held."""
_CURSOR = "#{pid} " + _OCCUPANT + " #{cursor_x} #{cursor_y} #{cursor_flag} #{pane_width} #{pane_title}"
_BANNER = re.compile(r"Paneisdead\((?:status\d+|signal(\w+)),[\w:]+\)")
_COLOUR_OR_SPACE = re.compile(r"\x1b\[[\d;:]*m|\s")
_CLIENT = re.compile(r"^0 (\d+) (.*)$", re.MULTILINE)

LIST_PANES = wire.command("list-panes", "-a", "-F", PANE)
LIST_SIGNS = wire.command("list-panes", "-a", "-F", "#{pane_pid} #{pane_dead} #{window_activity}")
"""Half the server's work."""
LIST_CLIENTS = wire.command("list-clients", "-F", "#{client_control_mode} #{client_activity} #{client_session}")


def tag(launch: Spawn | Pane) -> str:
    return f"{quote(launch.agent)} {quote(launch.run)}" if launch.agent else ""


def is_same(pane: Pane) -> str:
    """A format that is true of this very pane, dead or alive, until its program has a successor."""
    alive, dead = (f"#{{==:{_OCCUPANT},{each}}}" for each in (pane.pid, f":{tag(pane)}"))
    return wire.all_of(wire.equal("pid", pane.server), f"#{{||:{alive},{dead}}}")


def describe(target: str) -> str:
    """A command whose output is for `read_pane`."""
    return wire.on_target(target, "display-message -p", "#{pid} " + PANE)


def read_pane(output: str, touches: dict[str, int]) -> Pane | None:
    for line in output.split("\n"):
        server, _, row = line.partition(" ")
        if server.isdecimal() and (pane := _read_row(row, int(server), touches)):
            return pane
    return None


def capture(pane: Pane, *, history: int = 0) -> str:
    """A step whose output is for `read_screen`. It begins so many rows above the screen."""
    return wire.chain(
        wire.command(f"{wire.CAPTURE} -e -t", pane.id, *(("-S", f"-{history}") if history else ())),
        wire.command("display-message -p -t", pane.id, _CURSOR),
    )


def read_screen(output: str, pane: Pane) -> Screen | None:
    """None if the pane has gone, or if its id now stands for something else."""
    text, _, last = output.removesuffix("\n").rpartition("\n")
    match = re.fullmatch(r"(\d+) (-?\d+|:(?:\S+ \S*)??) (\d+) (\d+) ([01]) (\d+) (.*)", last)
    if not match or int(match[1]) != pane.server or match[2] not in (str(pane.pid), f":{tag(pane)}"):
        return None
    return Screen(text, match[7], (int(match[3]), int(match[4])), match[5] == "1", int(match[6]))


def read_exit(code: str, killer: str) -> Exit:
    """tmux names a signal where the C library has a table of them, as on macOS."""
    number = int(killer) if killer.isdecimal() else getattr(signal, f"SIG{killer.upper()}", None)
    return Exit(int(code) if code else None, number)


def read_banner(screen: Screen) -> tuple[int, Exit]:
    """How many rows "Pane is dead" takes at the foot of a dead pane, and the signal that it names.

    tmux 3.2a always writes it, scrolling the screen to make room, and tells the signal nowhere else.
    """
    rows, words = screen.text.split("\n"), ""
    for count, row in enumerate(reversed(rows[-8:]), 1):
        if not (squeezed := _COLOUR_OR_SPACE.sub("", row)):
            break
        if match := _BANNER.fullmatch(words := squeezed + words):
            return count, read_exit("", match[1] or "")
    return 0, Exit()


def signs(pane: Pane) -> str:
    """Its row in the output of `LIST_SIGNS`."""
    return f"{pane.pid} {pane.dead:d} {pane.activity}"


def read_touches(clients: str) -> dict[str, int]:
    """When a person last pressed a key, by session. Control clients are not people."""
    return {session: int(when) for when, session in sorted(_CLIENT.findall(clients))}


def _read_row(row: str, server: int, touches: dict[str, int]) -> Pane | None:
    if not (match := _PANE.fullmatch(row)):
        return None
    id, pid, tty, dead, activity, session_id, blocked, ours, session, tagged = match.groups()
    agent, _, run = tagged.partition(" ")
    return Pane(
        id=id,
        server=server,
        session=session,
        pid=int(pid or NO_PID),
        tty=tty,
        agent=unquote(agent),
        run=unquote(run),
        our_session=bool(ours),
        dead=dead == "1" or not pid,
        activity=int(activity),
        in_mode=int(blocked) != 0,
        touched=touches.get(session, 0),
        session_id=session_id,
    )


class Listing:
    """Reads the output of `LIST_PANES`, doing no work for rows that are as they were last time."""

    def __init__(self) -> None:
        self._context: tuple[int, dict[str, int]] = (0, {})
        self._rows: dict[str, Pane | None] = {}
        self._output = ""
        self.panes: tuple[Pane, ...] = ()

    def read(self, output: str, server: int, touches: dict[str, int]) -> tuple[Pane, ...]:
        if self._context != (server, touches):
            self._context, self._rows = (server, touches), {}
        elif output == self._output:
            return self.panes
        self._output = output
        self._rows = {row: self._rows.get(row) or _read_row(row, server, touches) for row in output.split("\n")}
        # A window can be in several sessions. That must not make one of our agents look like two.
        unique: dict[tuple[str, str], Pane] = {}
        for pane in self._rows.values():
            if pane and not pane.session.startswith(holder.PREFIX):
                key = (pane.id, "" if pane.agent else pane.session)
                if twin := unique.get(key):
                    pane = replace(pane if pane.our_session else twin, touched=max(pane.touched, twin.touched))
                unique[key] = pane
        # A person who sees it in one of them sees it in all.
        touched = {pane.id: pane.touched for pane in sorted(unique.values(), key=lambda pane: pane.touched)}
        self.panes = tuple(
            pane if pane.touched == touched[pane.id] else replace(pane, touched=touched[pane.id])
            for pane in unique.values()
        )
        return self.panes
