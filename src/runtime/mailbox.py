"""Mailboxes: the addresses of actors.

A mailbox belongs to nobody's task, so it outlives its actor's restarts, and so do the messages and timers in it.

* **Overflow.** A full mailbox refuses the newcomer and keeps what it has: `tell` returns False and `ask` raises. A
  sender therefore never blocks on a slow receiver. What must not be lost goes through an `Outbox`.
* **Crashes.** A message is delivered at most once. If its handler crashes or is cancelled, whoever asked gets an error.
* **Lanes.** Messages are handled in order. An actor may name a lane for each, and lanes run side by side.
"""

import contextlib
import math
from collections import deque
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Any, Generic, TypeVar, cast

import trio

from ..messages.base import Message, Request
from ..messages.errors import TownError
from ..messages.trace import Kind
from .alarms import Alarms
from .trace import Tracer, acting

M = TypeVar("M", bound=Message)
R = TypeVar("R")
_AT_A_TIME = 32
"""Messages that go to their lanes between two task switches. With fewer a crowd costs time, and with more memory."""


class NoAnswer(TownError):
    """The actor was full, crashed or took too long."""


@dataclass(slots=True, eq=False)
class _Reply:
    """Where an asker waits. It parks its own task: a memory channel for each reply makes an `ask` cost half more."""

    to: str
    task: trio.lowlevel.Task
    value: object = None
    error: TownError | None = None
    awaited: bool = True

    def give(self, value: object = None, error: TownError | None = None) -> None:
        if self.awaited:
            self.value, self.error, self.awaited = value, error, False
            trio.lowlevel.reschedule(self.task)

    def abandon(self, _: object) -> trio.lowlevel.Abort:
        self.awaited = False
        return trio.lowlevel.Abort.SUCCEEDED


Receipt = Callable[[TownError | None], None]
"""Called as soon as a message has been handled, with the error if that failed."""
_Envelope = tuple[int, M, _Reply | Receipt | None]


@dataclass
class Post:
    """What the mailboxes of one system share."""

    tracer: Tracer
    before_delivery: Callable[[str, Message], Awaitable[None]] | None = None
    """Runs inside the receiving actor: where a simulation injects crashes and hangs."""
    in_flight: int = 0
    """Messages that are queued or being handled."""
    alarms: Alarms = field(default_factory=Alarms)


class Mailbox(Generic[M]):
    def __init__(self, name: str, post: Post, capacity: int = 256) -> None:
        self.name = name
        self.depth = 0
        self._post, self._alarms = post, post.alarms
        self._capacity = capacity
        self._send, self._receive = trio.open_memory_channel[_Envelope[M] | None](capacity)
        self._lanes: dict[str, deque[_Envelope[M]]] = {}
        self._timers: dict[M, tuple[float, tuple[str, int]]] = {}
        self._serving = False

    def tell(self, message: M, receipt: Receipt | None = None) -> bool:
        """Send without waiting. False if the mailbox is full."""
        return self._put(message, receipt)

    def tell_in(self, seconds: float, message: M) -> None:
        """Send later. Of two timers for equal messages, the earlier one stays."""
        deadline = trio.current_time() + max(seconds, 0)
        if message not in self._timers or deadline < self._timers[message][0]:
            self._timers[message] = (deadline, acting.get())
            if self._send.statistics().tasks_waiting_receive:
                self._send.send_nowait(None)  # has `_next` look at the timers again

    def put_off(self, seconds: float, message: M) -> None:
        """Send later, and not at the time of an earlier timer for an equal message."""
        self._timers.pop(message, None)
        self.tell_in(seconds, message)

    async def ask(self, request: Request[R], *, within: float) -> R:
        """Send, and wait for the answer. A request whose asker has given up is never begun.

        Raises `NoAnswer`, or the `TownError` with which the actor refused.
        """
        reply = _Reply(acting.get()[0], trio.lowlevel.current_task())
        if not self._put(cast(M, request), reply):
            raise NoAnswer(f"the {self.name} is overloaded; try again")

        def give_up() -> None:
            reply.give(error=NoAnswer(f"the {self.name} did not answer within {within:g} s; see daemon/daemon.log"))

        self._alarms.set(reply, within, give_up)
        try:
            await trio.lowlevel.wait_task_rescheduled(reply.abandon)
        finally:
            self._alarms.clear(reply)
        if reply.error:
            raise reply.error
        return cast(R, reply.value)

    async def serve(
        self,
        handle: Callable[[M], Awaitable[Any]],
        *,
        lane: Callable[[M], str] | None = None,
        within: float = math.inf,
    ) -> None:
        """Handle messages until `finish`. A handler that takes longer than `within` has hung, and crashes the actor."""
        self._serving = True
        with trio.fail_at(math.inf) as patience:
            deliver = partial(self._deliver, handle, within, patience.cancel)
            if lane:
                await self._serve_in_lanes(deliver, lane)
            while self._serving:
                await deliver(await self._next())

    async def _serve_in_lanes(
        self, deliver: Callable[[_Envelope[M]], Awaitable[None]], lane: Callable[[M], str]
    ) -> None:
        async def drain(key: str) -> None:
            while self._lanes[key]:
                await trio.lowlevel.checkpoint_if_cancelled()
                await deliver(self._lanes[key].popleft())
            del self._lanes[key]

        async with trio.open_nursery() as nursery:
            for key in self._lanes:
                nursery.start_soon(drain, key)
            while self._serving:
                for envelope in (await self._next(), *self._take_queued(_AT_A_TIME - 1)):
                    if (key := lane(envelope[1])) not in self._lanes:
                        self._lanes[key] = deque()
                        nursery.start_soon(drain, key)
                    self._lanes[key].append(envelope)

    def finish(self) -> None:
        """Called by a handler: `serve` returns after this message."""
        self._serving = False

    def close(self) -> None:
        """Give up the address for good. Whoever waits for an answer to a queued request gets an error."""
        for _, _, reply in chain(*self._lanes.values(), self._take_queued(self._capacity)):
            if isinstance(reply, _Reply):
                reply.give(error=NoAnswer(f"the {self.name} ended before it answered"))
        for lane in self._lanes.values():
            lane.clear()
        self._count(-self.depth)
        self._post = Post(self._post.tracer, alarms=self._alarms)
        self._capacity = 0

    def _take_queued(self, most: int) -> Iterator[_Envelope[M]]:
        with contextlib.suppress(trio.WouldBlock):
            yield from filter(None, (self._receive.receive_nowait() for _ in range(most)))

    def _count(self, change: int) -> None:
        self.depth += change
        self._post.in_flight += change

    def _put(self, message: M, reply: _Reply | Receipt | None) -> bool:
        if self.depth >= self._capacity:
            self._post.tracer.record("dropped", self.name, message)
            return False
        self._count(+1)
        kind: Kind = "ask" if isinstance(reply, _Reply) else "tell"
        id = acting.get()[1] if message.routine else self._post.tracer.record(kind, self.name, message)
        self._send.send_nowait((id, message, reply))
        return True

    async def _next(self) -> _Envelope[M]:
        envelope = None
        while envelope is None:
            # A cancel scope costs half as much as all the rest of a wait, so there is none without a timer.
            envelope = await (self._next_or_timer() if self._timers else self._receive.receive())
        return envelope

    async def _next_or_timer(self) -> _Envelope[M] | None:
        message, (deadline, _) = min(self._timers.items(), key=lambda timer: timer[1][0])
        if deadline > trio.current_time():
            with trio.move_on_at(deadline):
                return await self._receive.receive()
            await trio.lowlevel.checkpoint_if_cancelled()
        else:
            await trio.lowlevel.checkpoint()
        self._count(+1)
        token = acting.set(self._timers.pop(message)[1])
        id = self._post.tracer.record("tell", self.name, message)
        acting.reset(token)
        return id, message, None

    async def _deliver(
        self, handle: Callable[[M], Awaitable[Any]], within: float, hung: Callable[[], None], envelope: _Envelope[M]
    ) -> None:
        id, message, sender = envelope
        reply, receipt = (sender, None) if isinstance(sender, _Reply) else (None, sender)
        acting.set((self.name, id))
        value, error, answered, key = None, None, False, object()
        try:
            if reply and not reply.awaited:
                self._post.tracer.record("dropped", self.name, message)
                return
            self._alarms.set(key, within, hung)
            if self._post.before_delivery:
                await self._post.before_delivery(self.name, message)
            value = await handle(message)
            answered = True
        except TownError as refusal:
            if not isinstance(message, Request):
                raise
            error = refusal
            if reply is None:
                self._post.tracer.record("error", self.name, error)
        finally:
            self._alarms.clear(key)
            self._count(-1)
            if not answered and not error:
                error = NoAnswer(f"the {self.name} stopped before it answered; try again")
            if receipt:
                receipt(error)
            if reply and reply.awaited:
                if not message.routine:
                    self._post.tracer.record("reply" if answered else "error", reply.to, error or value)
                reply.give(value, error)
