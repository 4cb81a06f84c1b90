"""A tmux server as a host.

Every change is a compare-and-swap that the server itself evaluates: same server, same process in the pane, and not too
late. A stopped server runs what it was sent whenever it wakes, even if the sender has long given up.
"""

import os
import re
import secrets
import signal
import time
from collections.abc import Mapping, Sequence

import trio
from msgspec.structs import replace

from ...messages.host import NO_PID, Exit, Key, Pane, Process, Remains, Screen, Spawn
from .. import spawning
from ..processes.local import LocalProcesses
from ..protocol import CannotStart, HostError
from . import listing
from .launcher import Launcher
from .transports import NoServer, Transport
from .wire import REFUSED, Reply, all_of, before, chain, command, equal, literal, on_target, require, session_exists

_SHORTEST_CHANGE = 2.0
"""tmux tells the time in whole seconds, so a change with less time than this could expire as it is sent."""
_SETTLING = (0.001, 0.002, 0.005, 0.02, 0.1, 0.4, 1.0)
"""Pauses while tmux catches up with a death."""

_UNASKED = 5
"""So many times in a row, silent terminals may answer in place of their server."""

_HELD = "@townwatch-held"
"""An option of a pane whose `remain-on-exit` we have turned on for its owner."""
_FULL = "fork failed"
_MISSING = ("can't find", "no current target")
_CLOCK = command("display-message", "-p", "#{pid} %s")
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


class TmuxHost:
    def __init__(
        self, transport: Transport, processes: LocalProcesses, *, size: str, timeout: float, launcher: Launcher
    ) -> None:
        self._transport = transport
        self._processes = processes
        self._columns, _, self._rows = size.partition("x")
        self._timeout = timeout
        self._launcher = launcher
        self._listing = listing.Listing()
        self._server: Process | None = None
        self._skew = 0.0
        self._found_still: tuple[Sequence[Pane], float] = (), 0
        self._unasked = 0

    async def panes(self, wanted: Sequence[Pane] = ()) -> Sequence[Pane]:
        if self._are_few(wanted):
            return await self._describe(wanted)
        asked = time.time()
        if not (reply := await self._ask([_CLOCK, listing.LIST_CLIENTS, listing.LIST_PANES])):
            return ()
        clock, clients, rows = reply.outputs
        server, _ = self._read_clock(clock, asked)
        if not rows:
            # Listing the panes of a server that has no sessions is an error; listing its sessions is not.
            if await self._ask(["list-sessions"]) not in (None, Reply([""], "")):
                raise HostError(f"tmux did not list its panes: {reply.errors}")
            return ()
        return self._listing.read(rows, server, listing.read_touches(clients))

    def _are_few(self, panes: Sequence[Pane]) -> bool:
        """To describe one pane costs the server as much as to list several."""
        return 0 < 4 * len(panes) < len(self._listing.panes)

    async def _describe(self, panes: Sequence[Pane]) -> Sequence[Pane]:
        if not (reply := await self._ask([listing.LIST_CLIENTS, *(listing.describe(pane.id) for pane in panes)])):
            return ()
        touches = listing.read_touches(reply.outputs[0])
        return [pane for row in reply.outputs[1:] if (pane := listing.read_pane(row, touches))]

    async def still(self, panes: Sequence[Pane]) -> bool:
        """A server polls all its panes for any question, so their terminals are asked first."""
        (were, asked), now = self._found_still, time.time()
        may_skip = were == panes and self._unasked < _UNASKED and asked <= now
        if may_skip and not any(self._processes.written_to((pane.tty for pane in panes), asked)):
            self._unasked += 1
            return True
        still = await self._listed_as_still(panes)
        self._found_still, self._unasked = (panes if still else (), now), 0
        return still

    async def _listed_as_still(self, panes: Sequence[Pane]) -> bool:
        if self._are_few(panes):
            return await self._describe(panes) == list(panes)
        if not (reply := await self._ask([listing.LIST_CLIENTS, listing.LIST_SIGNS])):
            return False
        clients, rows = reply.outputs
        return not listing.read_touches(clients) and set(rows.split("\n")).issuperset(map(listing.signs, panes))

    async def capture(self, panes: Sequence[Pane]) -> Mapping[str, Screen]:
        if not panes or not (reply := await self._ask([listing.capture(pane) for pane in panes])):
            return {}
        screens = map(listing.read_screen, reply.outputs, panes)
        return {pane.id: screen for pane, screen in zip(panes, screens, strict=True) if screen}

    async def look(self, pane: Pane) -> tuple[Pane, Screen] | None:
        if not (reply := await self._ask([listing.LIST_CLIENTS, listing.describe(pane.id), listing.capture(pane)])):
            return None
        clients, row, captured = reply.outputs
        now, screen = listing.read_pane(row, listing.read_touches(clients)), listing.read_screen(captured, pane)
        return (now, screen) if now and screen else None

    async def remains(self, pane: Pane) -> Remains | None:
        status = on_target(pane.id, "display-message -p", "#{pane_dead},#{pane_dead_status},#{pane_dead_signal}")
        exit, pauses = Exit(), iter(_SETTLING)
        while True:
            unreaped = self._processes.exit_of(pane.pid)
            reply = await self._ask([status, listing.capture(pane)])
            if not reply or not (screen := listing.read_screen(reply.outputs[1], pane)):
                return None
            dead, code, killer = reply.outputs[0].partition("\n")[0].split(",")
            scrolled, named = listing.read_banner(screen) if dead == "1" else (0, Exit())
            if (told := listing.read_exit(code, killer) if code or killer else named) != Exit():
                exit = told
            elif unreaped is not None:
                exit = unreaped
                self._make_reap(pane.server)
            if dead == "1":  # Only now has tmux certainly read the program's last words.
                settled = unreaped is None or exit != Exit()
            else:  # A shell may have outlived the program.
                settled = self._processes.identify(pane.pid) is not None
            if settled or (pause := next(pauses, None)) is None:
                return Remains(exit, await self._before_banner(pane, screen, scrolled) if scrolled else screen)
            await trio.sleep(pause)

    async def _before_banner(self, pane: Pane, screen: Screen, scrolled: int) -> Screen:
        """Take back from the history the rows that tmux's banner pushed off. The alternate screen has none."""
        is_alternate = on_target(pane.id, "display-message -p", "#{alternate_on}")
        reply = await self._ask([is_alternate, listing.capture(pane, history=scrolled)])
        taller = listing.read_screen(reply.outputs[1], pane) if reply and reply.outputs[0] == "0\n" else None
        rows = [""] * scrolled + (taller or screen).text.split("\n")[:-scrolled]
        return replace(screen, text="\n".join(rows[-screen.text.count("\n") - 1 :]))

    async def launch(self, spawn: Spawn, *, replacing: Pane | None = None) -> Pane:
        spawning.check(spawn)
        program = await self._launcher.arguments(spawn)
        pane = await self._replace(replacing, spawn, program) if replacing else None
        return pane or await self._create(spawn, program)

    async def close(self, pane: Pane) -> None:
        reply = await self._change(pane, command("kill-pane -t", pane.id))
        if reply and reply.errors:
            raise HostError(f"tmux did not close the pane: {reply.errors}")

    async def hold(self, pane: Pane, held: bool) -> None:
        if held:
            mark = command("set-option -p -t", pane.id, _HELD, "1")
            await self._change(pane, *_keep_remains(pane.id), mark, only_if="#{!=:#{remain-on-exit},on}")
        else:
            options = (_HELD, "remain-on-exit", "remain-on-exit-format")
            undo = chain(*(command("set-option -q -p -u -t", pane.id, option) for option in options))
            release = command("if-shell -F -t", pane.id, "#{pane_dead}", command("kill-pane -t", pane.id), undo)
            await self._change(pane, release, only_if=equal(_HELD, 1))

    async def paste(self, pane: Pane, text: str) -> bool:
        # An escape character could end the bracketed paste, and turn the rest into keys.
        text = _CONTROL_CHARACTERS.sub("", re.sub(r"\r\n?", "\n", text))
        buffer = f"townwatch-{secrets.token_hex(8)}"
        paste = [command("set-buffer -b", buffer, "--", text), command("paste-buffer -p -d -b", buffer, "-t", pane.id)]
        return await self._type(pane, *(paste if text else []))

    async def press(self, pane: Pane, key: Key, times: int = 1) -> bool:
        return await self._type(pane, command("send-keys -t", pane.id, "-N", str(times), key))

    async def leave_copy_mode(self, pane: Pane) -> None:
        await self._change(pane, command("copy-mode -q -t", pane.id), only_if=equal("session_attached", 0))

    async def _replace(self, pane: Pane, spawn: Spawn, program: list[str]) -> Pane | None:
        prepare = [] if pane.agent else _keep_remains(pane.id)
        if reply := await self._change(pane, *prepare, self._resize(pane.id), *_respawn(spawn, program, pane.id)):
            if _FULL in reply.errors:
                # That leaves the pane half freed, and respawning it again would crash the server.
                await self.close(replace(pane, pid=NO_PID))
            return _launched(reply, spawn)
        reply = await self._ask([listing.describe(pane.id)])
        now = listing.read_pane(reply.outputs[0], {}) if reply else None
        same_pane = now and (now.id, now.server, now.agent) == (pane.id, pane.server, spawn.agent)
        if now and same_pane and now.pid != pane.pid and not now.dead:
            raise HostError(f"{spawn.agent} has already been started again in its pane")
        return None

    async def _create(self, spawn: Spawn, program: list[str]) -> Pane:
        # The pane first holds a placeholder, so that even a program that ends at once finds everything set.
        window = secrets.token_hex(8)
        target = f"={spawn.session}:={window}.{{top-left}}"
        reply = await self._change(
            None,
            self._new_window(spawn, window),
            command("set-option -w -t", target, "synchronize-panes", "off"),
            *_keep_remains(target),
            self._resize(target),
            *_respawn(spawn, program, target),
            command("rename-window -t", target, "--", literal(spawn.agent)),
        )
        if not reply:
            raise CannotStart("no tmux server is running")
        if _FULL in reply.errors:
            await self._ask([command("kill-pane -t", target)])
        pane = _launched(reply, spawn)
        self._make_reap(pane.server)
        return pane

    def _new_window(self, spawn: Spawn, name: str) -> str:
        """Naming a window also turns off its automatic renaming, which costs the server CPU for as long as it lives."""
        if not re.fullmatch(r"[^.:$\\]+", spawn.session) or not spawn.session.isprintable():
            raise CannotStart(f"tmux cannot keep the session name {spawn.session!r}: leave out any of . : $ \\")
        session = f"={spawn.session}:"
        window = ("-n", name, "--", "/bin/sh", "-c", "read -r _")
        new_session = chain(
            command("new-session -d -E -s", literal(spawn.session), "-x", self._columns, "-y", self._rows, *window),
            command("set-option -t", session, "destroy-unattached", "off"),
            command("set-option -t", session, listing.SESSION_TAG, "1"),
        )
        new_window = command("new-window -d -t", session, *window)
        return command("if-shell -F", session_exists(spawn.session), new_window, new_session)

    def _resize(self, target: str) -> str:
        """A window keeps the size of the last terminal that showed it. One in use, or split, is a person's."""
        ours = all_of(equal("session_attached", 0), equal("window_panes", 1), equal(listing.SESSION_TAG, 1))
        differs = f"#{{!=:#{{window_width}}x#{{window_height}},{self._columns}x{self._rows}}}"
        resize = chain(
            command("resize-window -t", target, "-x", self._columns, "-y", self._rows),
            command("set-option -w -u -t", target, "window-size"),  # or it would not follow the next terminal
        )
        return command("if-shell -F -t", target, all_of(differs, ours), resize)

    async def _type(self, pane: Pane, *commands: str) -> bool:
        takes_keys = all_of(equal("pane_pid", pane.pid), "#{==:#{pane_dead}" + listing.BLOCKED + ",0000}")
        reply = await self._change(pane, *commands, only_if=takes_keys)
        if reply and reply.errors:
            raise HostError(f"tmux did not type: {reply.errors}")
        return reply is not None

    async def _change(self, pane: Pane | None, *commands: str, only_if: str = "1") -> Reply | None:
        """Run commands if the pane is still the same, or else return None. With no pane, a server may be started."""
        timeout = max(self._timeout, _SHORTEST_CHANGE)
        deadline = trio.current_time() + timeout
        same = listing.is_same(pane) if pane else "1"
        then = chain("display-message -p accepted", *commands)
        for _ in range(2):  # A refusal teaches us the server's clock, in case ours is the reason.
            asked, left = time.time(), deadline - trio.current_time()
            expiry = int(asked + self._skew + left)
            guarded = chain(require(all_of(before(expiry), only_if, same), pane.id if pane else ""), then)
            reply = await self._ask([guarded], timeout=left, start=pane is None)
            if reply is None or "\naccepted\n" in reply.outputs[0]:
                return reply
            if reply.errors.startswith(_MISSING):
                return None
            _, second = self._read_clock(reply.errors.rpartition(REFUSED)[2], asked)
            if second < expiry:
                return None
        raise HostError(f"tmux did not get round to a change within {timeout:g} s, and dropped it")

    async def _ask(self, steps: Sequence[str], *, timeout: float | None = None, start: bool = False) -> Reply | None:
        """None if there certainly is no server."""
        timeout = self._timeout if timeout is None else max(timeout, 0)
        with trio.move_on_after(timeout):
            try:
                return await self._transport.ask(steps, start=start)
            except NoServer as error:
                # Its socket was deleted, or (on macOS) it hangs and has too many connections waiting.
                if self._server and self._processes.alive(self._server):
                    raise HostError(f"the tmux server (pid {self._server.pid}) runs but cannot be reached") from error
                return None
        raise HostError(f"tmux did not answer within {timeout:.3g} s")

    def _read_clock(self, output: str, asked: float) -> tuple[int, int]:
        """The server's pid and wall clock. Notes how far that is from ours."""
        if not (match := re.search(r"^(\d+) (\d+)$", output, re.MULTILINE)):
            raise HostError("tmux gave an answer that makes no sense")
        server, second, now = int(match[1]), int(match[2]), time.time()
        self._skew = 0 if asked - 1 < second <= now else second - now
        if not self._server or self._server.pid != server:
            self._server = self._processes.identify(server)
        return server, second

    def _make_reap(self, server: int) -> None:
        """tmux loses the SIGCHLD of a child that ends while it updates utmp."""
        if process := self._processes.identify(server):
            self._processes.signal(process, signal.SIGCHLD)


def _respawn(spawn: Spawn, program: list[str], target: str) -> list[str]:
    return [
        command("respawn-pane -k -t", target, "-c", literal(os.path.abspath(spawn.cwd)), *program),
        command("set-option -p -t", target, "--", listing.PANE_TAG, listing.tag(spawn)),
        command("select-pane -t", target, "-T", ""),
        listing.describe(target),
    ]


def _keep_remains(target: str) -> list[str]:
    return [
        command("set-option -p -t", target, "remain-on-exit", "on"),
        command(
            "set-option -q -p -t", target, "remain-on-exit-format", ""
        ),  # Its banner scrolls the screen. New in 3.3.
    ]


def _launched(reply: Reply, spawn: Spawn) -> Pane:
    pane = listing.read_pane(reply.outputs[0], {})
    if pane and pane.run == spawn.run:
        return pane
    complaint = reply.errors.partition("\n")[0]
    if _FULL in complaint:
        raise CannotStart(f"the machine is out of processes, terminals or open files (tmux: {complaint})")
    raise HostError(f"tmux did not start {spawn.agent}: {complaint}")
