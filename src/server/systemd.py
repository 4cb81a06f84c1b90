"""systemd's notification protocol: one datagram when the daemon is ready, and more for as long as it is well."""

import contextlib
import math
import os
import socket
from collections.abc import Mapping

import trio

from ..messages.town import Pulse, ToDaemon
from ..runtime.mailbox import Mailbox, NoAnswer
from ..runtime.trace import log


async def keep_systemd_posted(daemon: Mailbox[ToDaemon], environ: Mapping[str, str]) -> None:
    """Each datagram follows an answer from the Daemon actor, so silence gets even a live process replaced."""
    address, microseconds = environ["NOTIFY_SOCKET"], environ.get("WATCHDOG_USEC", "")
    watched = microseconds.isdecimal() and environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
    every = int(microseconds) / 4e6 if watched and int(microseconds) else math.inf
    ready = False
    while True:
        with contextlib.suppress(NoAnswer):
            await daemon.ask(Pulse(), within=min(every, 30))
            ready |= _send(address, b"WATCHDOG=1" if ready else b"READY=1")
        await trio.sleep(every if ready else min(every, 5))


def _send(address: str, news: bytes) -> bool:
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(news, "\0" + address[1:] if address.startswith("@") else address)
    except OSError as error:
        log.warning("systemd could not be told %s: %s", news.decode(), error)
        return False
    return True
