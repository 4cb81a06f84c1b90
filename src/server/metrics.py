"""Metrics for Prometheus. They are worked out when it asks, so a town that nobody scrapes pays nothing."""

import contextlib
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import get_args

import anyio
import trio
from anyio.abc import SocketStream
from anyio.streams.buffered import BufferedByteReceiveStream
from prometheus_client import generate_latest
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from ..actors.tree import Tree
from ..messages.dance import Outcome
from ..messages.health import AgentState
from ..messages.town import Mode, ToDaemon, Warn
from ..policy.listen import parse_listen
from ..runtime.mailbox import Mailbox
from ..runtime.trace import log
from ..store.dogs import ACTIVE, WARRANTS

RETRY = 30.0
_STATES = [state for literal in get_args(AgentState) for state in get_args(literal)]
_MOST_SCRAPERS, _LONGEST_REQUEST, _PATIENCE = 16, 16 << 10, 10.0


class Figures(Collector):
    def __init__(self, tree: Tree) -> None:
        self._tree = tree

    def collect(self) -> Iterator[Metric]:
        tree, now, tally = self._tree, self._tree.control.status(), self._tree.events.tally
        states, rounds = Counter[str](agent.state for agent in now.agents), tree.store.rounds.value

        def files(directory: str) -> int:
            with contextlib.suppress(OSError):
                return sum(name.endswith(".json") for name in tree.store.files.names(directory))
            return 0

        yield _metric("agents", "Agents, by state.", {state: states[state] for state in _STATES}, "state")
        yield _metric("restarts_total", "Restarts.", {agent.name: agent.restarts for agent in now.agents}, "agent")
        tokens = {agent.name: agent.tokens for agent in now.agents if agent.tokens is not None}
        yield _metric("tokens_total", "Input, output and cache writes.", tokens, "agent")
        dances = {outcome: tally[f"dance.{outcome}"] for outcome in get_args(Outcome)}
        yield _metric("dances_total", "Finished dances, by outcome.", dances, "outcome")
        yield _metric("dances_active", "Dances under way.", files(ACTIVE))
        yield _metric("warrants_queued", "Warrants that wait for a dog.", files(WARRANTS))
        depths = {mailbox.name: mailbox.depth for mailbox in tree.mailboxes}
        yield _metric("mailbox_depth", "Messages that are queued or being handled.", depths, "actor")
        yield _metric("actor_crashes_total", "Crashes of townwatch's own actors.", tally["actor.crashed"])
        undelivered = sum(bool(outgoing.channels) for outgoing in tree.store.alerts.values())
        yield _metric("alerts_undelivered", "Alerts that a channel has yet to take.", undelivered)
        yield _metric("tick_lateness_seconds", "How late the last tick was.", tree.daemon.tick_lateness)
        yield _metric("mode", "1 for the present mode.", {mode: mode == now.mode for mode in get_args(Mode)}, "mode")
        yield _metric("muted", "1 while the patrol is muted.", now.patrol == "muted")
        patrolled = tree.clock.to_wall(rounds.at) if rounds.cycle else 0
        yield _metric("last_patrol_timestamp_seconds", "When the last patrol began.", patrolled)


class Metrics:
    def __init__(self, listen: str, figures: Collector, daemon: Mailbox[ToDaemon]) -> None:
        self._host, self._port = parse_listen(listen)
        self._figures, self._daemon = figures, daemon
        self._scrapers = 0

    async def run(self) -> None:
        told = ""
        while True:
            try:
                listener = await anyio.create_tcp_listener(local_host=self._host, local_port=self._port)
                break
            except (OSError, UnicodeError) as error:
                news = f"no metrics on {self._host}:{self._port} ({error}); free it, or change [metrics] listen"
                if told != news:
                    log.warning(told := news)
                    self._daemon.tell(Warn("metrics", news))
                await trio.sleep(RETRY)
        self._daemon.tell(Warn("metrics"))
        async with listener:
            await listener.serve(self._converse)

    async def _converse(self, stream: SocketStream) -> None:
        gone = (anyio.BrokenResourceError, anyio.IncompleteRead, anyio.DelimiterNotFound)
        self._scrapers += 1
        try:
            async with stream:
                # Idle connections must not use up the descriptors that agents are watched with.
                with contextlib.suppress(*gone), trio.move_on_after(_PATIENCE * (self._scrapers <= _MOST_SCRAPERS)):
                    request = await BufferedByteReceiveStream(stream).receive_until(b"\r\n\r\n", _LONGEST_REQUEST)
                    await stream.send(self._respond(request))
        finally:
            self._scrapers -= 1

    def _respond(self, request: bytes) -> bytes:
        found = request.startswith((b"GET /metrics ", b"GET /metrics?"))
        code, body = ("200 OK", generate_latest(self._figures)) if found else ("404 Not Found", b"Try GET /metrics\n")
        head = f"HTTP/1.1 {code}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
        return f"{head}Content-Length: {len(body)}\r\nConnection: close\r\n\r\n".encode() + body


def _metric(name: str, meaning: str, values: float | Mapping[str, float], label: str = "") -> Metric:
    name = f"townwatch_{name}"
    metric = Metric(name.removesuffix("_total"), meaning, "counter" if name.endswith("_total") else "gauge")
    for key, value in values.items() if isinstance(values, Mapping) else [("", values)]:
        metric.add_sample(name, {label: key} if label else {}, float(value))
    return metric
