"""The files in which the monitor tells people and other tools how the town is."""

from dataclasses import dataclass

import msgspec

from ...policy.timestamps import stamp
from ...runtime.clock import Clock
from ...store.beats import MONITOR_BEAT
from ...store.files import Files
from ...store.heartbeats import DEACON, write_deacon
from ...store.journal import Labels
from ..shared.views import Launches, Settings, Watches

HEALTH_STATE = "deacon/health-check-state.json"
_NEVER = "0001-01-01T00:00:00Z"
_UNHEALTHY = frozenset({"down", "stalled", "unknown", "shell", "api-error", "auth-error", "context-full"})


@dataclass(kw_only=True)
class Publisher:
    files: Files
    labels: Labels
    settings: Settings
    launches: Launches
    watches: Watches
    clock: Clock

    def __post_init__(self) -> None:
        self._running, self._healthy, self._unhealthy = -1, 0, 0

    def note_change(self) -> None:
        self._running = -1

    def publish(self, *, running: int, muted: bool) -> None:
        """Raises `OSError`."""
        config, wall = self.settings.config, self.clock.wall()
        if running != self._running:
            rows = {name: self._health(name) for name in config.agents}
            self._healthy = sum(row["state"] not in _UNHEALTHY for row in rows.values())
            self._unhealthy = (
                sum(self.launches.custody(name).want in ("running", "dead") for name in rows) - self._healthy
            )
            self.files.write(HEALTH_STATE, msgspec.json.encode({"agents": rows, "last_updated": stamp(wall)}))
            self._running = running
        path, action = MONITOR_BEAT if self.settings.ai_deacon() else DEACON, "muted" if muted else "health-scan"
        write_deacon(self.files, wall, action=action, healthy=self._healthy, unhealthy=self._unhealthy, path=path)
        if path == DEACON:
            if self.files.modified(MONITOR_BEAT) is not None:  # left from a time with an AI Deacon
                self.files.remove(MONITOR_BEAT)
            labelled = self.labels.labels("agent:deacon").get("agent:deacon", {}).get("heartbeat", "")
            if not labelled.isdecimal() or abs(wall - int(labelled)) >= config.heartbeat.stale / 2:
                self.labels.label("agent:deacon", f"heartbeat:{wall:.0f}")

    def _health(self, name: str) -> dict[str, object]:
        custody, watch = self.launches.custody(name), self.watches.of(name)

        def when(moment: float) -> str:
            return stamp(self.clock.to_wall(moment)) if moment else _NEVER

        return {
            "agent_id": name,
            "state": watch.state if watch else "starting" if custody.launch else "down",
            "last_ping_time": when(watch.ladder.at if watch else 0),
            "last_response_time": when(watch.activity.progress_at if watch else 0),
            "consecutive_failures": watch.ladder.rung if watch else 0,
            "last_force_kill_time": when(custody.killed_at),
            "force_kill_count": custody.kills,
        }
