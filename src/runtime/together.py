"""Waiting for several things at once."""

from collections.abc import Awaitable, Callable, Collection
from typing import TypeVar

import trio

A = TypeVar("A")
B = TypeVar("B")


async def side_by_side(work: Callable[[A, B], Awaitable[object]], pairs: Collection[tuple[A, B]]) -> None:
    """Most towns have one tmux server, and then this needs no task."""
    if len(pairs) == 1:
        await work(*next(iter(pairs)))
        return
    async with trio.open_nursery() as nursery:
        for pair in pairs:
            nursery.start_soon(work, *pair)


async def both(first: Callable[[], Awaitable[A]], second: Callable[[], Awaitable[B]]) -> tuple[A, B]:
    """An exception of either comes out as itself, not in a group."""
    results: list[A] = []

    async def keep() -> None:
        results.append(await first())

    try:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(keep)
            other = await second()
    except ExceptionGroup as group:
        raise group.exceptions[0] from None
    return results[0], other
