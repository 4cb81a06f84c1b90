"""What a simulated agent writes about itself, as a reader would understand it: well or badly."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import trio
from msgspec.structs import replace

from ..messages.heartbeat import Conversation
from ..messages.records import Turn

Quality = Literal["right", "late", "missing", "torn", "unknown format"]
"""`late` records are two seconds behind. Of `torn` ones, the last is whole only after twenty seconds."""

_BEHIND: dict[Quality, float] = {"late": 2, "torn": 20}
TOKENS_A_REPLY = 1000
_RUNNING, _LIMITED = Turn("running"), Turn("failed", failure="rate-limited", passing=True)
_ENTRIES = {
    "booting": Turn("none"),
    "idle": Turn("ended"),
    "approval": Turn("waiting", waiting_for="approval"),
    "limited": _LIMITED,
    "limit-menu": replace(_LIMITED, state="waiting", waiting_for="dialog"),
    "api-error": Turn("failed", failure="api-error", passing=True),
    "logged-out": Turn("failed", failure="auth-error"),
    "full": Turn("failed", failure="context-full"),
    # Like most agents, it has dialogs that leave no record.
    "wizard": Turn("none"),
    "overlay": Turn("none"),
}


class Diary:
    def __init__(self, name: str) -> None:
        self.quality: Quality = "right"
        self.conversation = Conversation(f"talk-{name}")
        self.context = 0
        self._entries: list[tuple[float, Turn]] = [(-1000, Turn())]

    @property
    def behind(self) -> float:
        return _BEHIND.get(self.quality, 0)

    def note(self, state: str, wall: float, resets_at: float) -> None:
        turn, last = _ENTRIES.get(state, _RUNNING), self._entries[-1][1]
        if last.state == "none" and state == "idle":
            return
        resets_at = resets_at if turn.failure == "rate-limited" else 0
        self._entries = [*self._entries[-8:], (trio.current_time(), replace(turn, at=wall, resets_at=resets_at))]

    def read(self, work: int, prompts: int, repeats: int, *, final: bool) -> Turn | None:
        if self.quality == "missing":
            return None
        if self.quality == "unknown format":
            return Turn(conversation=self.conversation, trouble="its files have a format that we do not know")
        written = [turn for _, turn in self._entries]
        since = trio.current_time() - (0 if final else self.behind)
        whole = sum(at <= since for at, _ in self._entries)
        shown = max(whole, 1, len(written) - 1 if self.quality == "torn" else 0)
        return replace(
            written[shown - 1],
            work=work,
            prompts=prompts,
            repeats=repeats,
            repeated="Bash: make test" if repeats > 1 else "",
            tokens=work * TOKENS_A_REPLY,
            context=self.context,
            conversation=self.conversation,
            read_again=shown < len(written),
        )


@dataclass
class SimFollower:
    records: Callable[[], Turn | None]
    files: Sequence[str]

    def read(self) -> Turn | None:
        return self.records()

    def paths(self) -> Sequence[str]:
        return self.files

    def cursor(self) -> str:
        return ""


class SimTripwire:
    def __init__(self, laid: list["SimTripwire"]) -> None:
        self._laid, self._keys = laid, dict[str, str]()
        self._tripped, self._event = set[str](), trio.Event()
        laid.append(self)

    def touch(self, path: str) -> None:
        if key := self._keys.get(path):
            self._tripped.add(key)
            self._event.set()

    def lay(self, key: str, paths: Sequence[str]) -> None:
        self._keys = {path: other for path, other in self._keys.items() if other != key} | dict.fromkeys(paths, key)

    async def wait(self) -> None:
        await self._event.wait()

    def tripped(self) -> set[str]:
        tripped, self._tripped, self._event = self._tripped, set(), trio.Event()
        return tripped

    def close(self) -> None:
        self._laid.remove(self)
