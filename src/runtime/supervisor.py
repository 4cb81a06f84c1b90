"""Supervision, with Erlang/OTP's words and meanings. A tree is data: a supervisor's `run` is its parent's child."""

import math
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, assert_never

import trio

from .trace import Tracer, acting

Strategy = Literal["one-for-one", "one-for-all", "rest-for-one"]


class GaveUp(Exception):
    """Children crashed more often than the supervisor's intensity allows. Its own parent decides what happens now."""


@dataclass(frozen=True, slots=True)
class Child:
    name: str
    run: Callable[[], Awaitable[object]]
    restart: Literal["permanent", "transient", "temporary"] = "permanent"
    """Restarted always, only after a crash, or never."""
    shutdown: float = 5.0
    """How long it may take to stop before the supervisor goes on to the next."""


@dataclass(slots=True)
class _Life:
    began: float
    # Shielded, so that a cancelled supervisor can stop its children one at a time.
    scope: trio.CancelScope = field(default_factory=lambda: trio.CancelScope(shield=True))
    over: trio.Event = field(default_factory=trio.Event)


class Supervisor:
    def __init__(
        self,
        name: str,
        tracer: Tracer,
        children: Sequence[Child] = (),
        *,
        strategy: Strategy = "one-for-one",
        intensity: float = 5,
        period: float = 60.0,
        backoff: tuple[float, float] = (0.1, 30.0),
        on_crash: Callable[[str, Exception], None] = lambda name, error: None,
    ) -> None:
        """More than `intensity` crashes within `period` escalate. The wait before a restart doubles over `backoff`."""
        self._name, self._tracer, self._declared = name, tracer, children
        self._strategy, self._intensity, self._period = strategy, intensity, period
        self._backoff, self._on_crash = backoff, on_crash
        self._children = {child.name: child for child in children}
        self._lives: dict[str, _Life] = {}
        self._due: dict[str, float] = {}
        self._causes: dict[str, int] = {}
        self._waits: dict[str, float] = {}
        self._ended: deque[tuple[Child, _Life, Exception | None]] = deque()
        self._wake = trio.CancelScope()

    def running(self, name: str) -> bool:
        return name in self._lives or name in self._due

    def start(self, child: Child) -> None:
        """Add a child, unless one of its name is running."""
        if not self.running(child.name):
            self._children[child.name] = child
            self._due[child.name], self._causes[child.name] = -math.inf, acting.get()[1]
            self._wake.cancel()

    def cancel(self, name: str) -> None:
        """End a child's present life. A permanent one is then restarted."""
        if life := self._lives.get(name):
            life.scope.cancel()

    def stop(self, name: str) -> None:
        """End a child for good, also one that waits to be started."""
        if life := self._lives.pop(name, None):
            life.scope.cancel()
        for table in (self._children, self._due, self._causes, self._waits):
            table.pop(name, None)

    async def run(self) -> None:
        """Raises `GaveUp`."""
        crashes: deque[float] = deque()
        self._children = {child.name: child for child in self._declared} | self._children
        self._due = dict.fromkeys(self._children, -math.inf)
        self._ended.clear()
        async with trio.open_nursery() as nursery:
            try:
                while len(crashes) <= self._intensity:
                    if not self._ended:
                        await self._start_and_wait(nursery)
                        continue
                    child, life, error = self._ended.popleft()
                    if error and child.restart != "temporary":
                        crashes.append(trio.current_time())
                        while crashes[0] < crashes[-1] - self._period:
                            crashes.popleft()
                    await self._follow(child, life, crashed=error is not None)
            finally:
                await self._stop(list(self._children))
        raise GaveUp(f"{self._name}: {len(crashes)} crashes within {self._period:g} s") from error

    async def _start_and_wait(self, nursery: trio.Nursery) -> None:
        now = trio.current_time()
        for name in [name for name, due in self._due.items() if due <= now]:
            del self._due[name]
            self._lives[name] = _Life(now)
            acting.set((self._name, self._causes.pop(name, 0)))
            id = self._tracer.record("started", name, None)
            nursery.start_soon(self._live, self._children[name], self._lives[name], id, name=name)
        with trio.CancelScope(deadline=min(self._due.values(), default=math.inf)) as self._wake:
            await trio.sleep_forever()

    async def _live(self, child: Child, life: _Life, started: int) -> None:
        acting.set((child.name, started))
        error = None
        try:  # outside the scope, which takes `Cancelled` out of a group that holds a real error too
            with life.scope:
                await child.run()
        except Exception as crash:
            error = crash
        if error:
            self._tracer.record("crashed", child.name, None, type(_innermost(error)).__name__)
            self._on_crash(child.name, error)
        else:
            self._tracer.record("stopped" if life.scope.cancel_called else "exited", child.name, None)
        life.over.set()
        self._ended.append((child, life, error))
        self._wake.cancel()

    async def _follow(self, child: Child, life: _Life, *, crashed: bool) -> None:
        if self._lives.get(child.name) is not life:
            return  # we stopped it ourselves
        del self._lives[child.name]
        if not (child.restart == "permanent" or (child.restart == "transient" and crashed)):
            del self._children[child.name]
            self._waits.pop(child.name, None)
            return
        first, longest = self._backoff
        again = crashed and trio.current_time() - life.began < self._period
        wait = min(2 * self._waits.get(child.name, first / 2), longest) if again else first
        self._waits[child.name] = wait if crashed else first / 2
        group = self._group(child.name)
        await self._stop(group)
        for name in group:
            self._due.pop(name, None)
            if self._children[name].restart == "temporary":
                del self._children[name]
            else:
                self._due[name] = trio.current_time() + wait

    def _group(self, name: str) -> list[str]:
        match self._strategy:
            case "one-for-one":
                return [name]
            case "one-for-all":
                return list(self._children)
            case "rest-for-one":
                names = list(self._children)
                return names[names.index(name) :]
            case _:
                assert_never(self._strategy)

    async def _stop(self, names: list[str]) -> None:
        for name in reversed(names):
            if life := self._lives.pop(name, None):
                life.scope.cancel()
                with trio.move_on_after(self._children[name].shutdown, shield=True):
                    await life.over.wait()


def _innermost(error: BaseException) -> BaseException:
    return _innermost(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error
