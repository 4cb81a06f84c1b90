"""Starting or stopping many agents at once."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from ..messages.custody import Start, Stop
from ..messages.errors import TownError, error_for
from ..store.town import is_locked
from .link import ask_anyway, fetch
from .output import say, waiting, warn
from .words import Json


def our_own(town: Path) -> list[Json]:
    """The agents that townwatch starts. Adopted ones are somebody's own work, and are ended only by name."""
    everyone = fetch(town)["agents"]
    if adopted := [agent["name"] for agent in everyone if agent["adopted"] and agent["pid"]]:
        warn(f"adopted agents go on running: {', '.join(adopted)}; `townwatch stop NAME` ends one")
    return [agent for agent in everyone if not agent["adopted"]]


def ask_each(town: Path, requests: Sequence[Start | Stop]) -> None:
    """Prints each answer. One that fails holds no other back, and is raised at the end."""
    failures: list[TownError] = []
    with ThreadPoolExecutor(16 if is_locked(town) else 1) as pool:
        for request, answer in [(request, pool.submit(ask_anyway, town, request)) for request in requests]:
            try:
                with waiting(f"{'starting' if isinstance(request, Start) else 'stopping'} {request.agent}"):
                    said = answer.result()
                say(said)
            except TownError as error:
                failures.append(error)
    if failures:
        raise error_for(failures[0].exit_code, "\n".join(map(str, failures)))
