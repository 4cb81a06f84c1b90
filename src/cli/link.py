"""From a command to the daemon. A plain socket, because importing an event loop takes longer than the answer."""

import contextlib
import socket
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import msgspec

from ..messages.base import Request
from ..messages.control import MAX_REQUEST, Answer, GetStatus, ToControl
from ..messages.errors import BadInput, NotNow, TownError, error_for
from ..messages.speech import Type
from ..store.town import PID, is_locked, socket_path, try_lock

if TYPE_CHECKING:
    from ..store.journal import Journal

_STARTING = 20.0
"""How long the lock may be held by somebody who is not listening yet, or not any more."""


class DaemonDown(TownError):
    pass


def ask(town: Path, request: Request[object], *, within: float = 120) -> Any:
    """The daemon's answer, as plain data. Raises `DaemonDown` if there is none."""
    if len(line := msgspec.json.encode(request) + b"\n") > MAX_REQUEST:
        raise BadInput(f"the request is larger than {MAX_REQUEST >> 20} MiB; put the text in a file and name that")
    fix = f"its pid is in {town / PID}, and it is safe to kill: the agents go on"
    silent = TownError(f"the daemon holds the town's lock but does not answer; {fix}")
    deadline = time.monotonic() + min(_STARTING, within)
    while True:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(within)
            try:
                connection.connect(socket_path(town))
            except OSError:
                if not is_locked(town):
                    raise DaemonDown("the daemon is not running; start it with `townwatch up`") from None
                if time.monotonic() > deadline:
                    raise silent from None
                time.sleep(0.05)
                continue
            try:
                connection.sendall(line)
                answer = msgspec.json.decode(connection.makefile("rb").readline(), type=Answer)
            except (OSError, msgspec.DecodeError):
                raise (silent if is_locked(town) else DaemonDown("the daemon ended before it answered")) from None
        if answer.exit_code:
            raise error_for(answer.exit_code, answer.error)
        return msgspec.json.decode(answer.value)


def deliver(town: Path, request: Type) -> str:
    """Raises `NotNow` if nothing was typed."""
    delivery = ask(town, request)
    if delivery["outcome"] == "refused":
        raise NotNow(f"nothing was typed to {request.agent}: {delivery['why']}")
    if delivery["outcome"] != "submitted":
        raise TownError(f"delivery to {request.agent} is not confirmed: {delivery['why']}")
    return f"submitted to {request.agent}"


def ask_anyway(town: Path, request: ToControl) -> Any:
    """With the daemon down, take its lock and have the same actor answer here."""
    while True:
        with contextlib.suppress(DaemonDown):
            return ask(town, request)
        from ..server.offline import answer_offline

        with try_lock(town) as ours:
            if ours:
                return msgspec.json.decode(msgspec.json.encode(answer_offline(town, request)))


def fetch(town: Path) -> dict[str, Any]:
    """The status, with or without a daemon."""
    with contextlib.suppress(DaemonDown):
        return dict(ask(town, GetStatus(), within=10))
    from ..server.offline import status_offline

    return dict(msgspec.to_builtins(status_offline(town)))


def journal(town: Path, *, write: bool = False) -> contextlib.AbstractContextManager["Journal"]:
    """SQLite is imported only by the commands that need it."""
    from ..store.journal import open_journal

    return open_journal(town, write=write)


def agent_names(context: click.Context, _: click.Parameter, start: str) -> list[str]:
    """For shell completion."""
    import os

    from ..config.read import load
    from ..store.town import locate

    with contextlib.suppress(TownError):
        return [name for name in load(context.obj or locate(), os.environ)[0].agents if name.startswith(start)]
    return []


agent_argument = click.argument("name", shell_complete=agent_names)
