"""One request and its answer, between two tasks."""

import time
from collections.abc import Awaitable, Callable, Iterator
from statistics import median

import trio

from townwatch.messages.base import Request
from townwatch.runtime.mailbox import Mailbox, Post
from townwatch.runtime.trace import Tracer

from .figures import Figure

TRIPS, RUNS = 2000, 41


class Ping(Request[int], frozen=True):
    number: int


async def _through_mailbox(nursery: trio.Nursery) -> None:
    """As actors use it: traced, with a deadline on the request and another on the handler."""

    async def handle(ping: Ping) -> int:
        return ping.number

    mailbox = Mailbox[Ping]("echo", Post(Tracer(time.time())))
    nursery.start_soon(lambda: mailbox.serve(handle, within=60))
    for number in range(TRIPS):
        await mailbox.ask(Ping(number), within=60)


async def _through_channels(nursery: trio.Nursery) -> None:
    ask, requests = trio.open_memory_channel[Ping](256)
    answer, answers = trio.open_memory_channel[int](256)

    async def echo() -> None:
        async for ping in requests:
            await answer.send(ping.number)

    nursery.start_soon(echo)
    for number in range(TRIPS):
        await ask.send(Ping(number))
        await answers.receive()


async def _each_trip(trips: Callable[[trio.Nursery], Awaitable[None]]) -> float:
    began = time.process_time()
    async with trio.open_nursery() as nursery:
        await trips(nursery)
        nursery.cancel_scope.cancel()
    return 1e6 * (time.process_time() - began) / TRIPS


def mailbox() -> Iterator[Figure]:
    runs = [[trio.run(_each_trip, way) for way in (_through_mailbox, _through_channels)] for _ in range(RUNS)]
    ours, bare = map(median, zip(*runs, strict=True))
    yield Figure("Mailbox round trip, traced", ours, "µs", "bare Trio channels", bare, 2)
