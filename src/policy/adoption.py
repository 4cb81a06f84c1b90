"""An agent is bound to one pane. A program that looks like it in another pane is somebody else."""

from collections.abc import Sequence

from ..messages.host import Pane, ProcessInfo

Candidate = tuple[Pane, ProcessInfo]


def choose(alike: Sequence[Candidate], home: Pane | None, named: str, gone_for: float) -> Candidate | None:
    """The agent among the programs like it in its session.

    `home` is the pane in which it last ran, `gone_for` seconds ago, and `named` the one in which it was adopted.
    """
    if home is None:
        first = [each for each in alike if each[0].id == named]
        # If the named pane has gone, a lone program in a later pane is its successor; one in an older pane is not.
        later = [each for each in alike if not named or _number(each[0].id) > _number(named)]
        return next(iter(first or (later if len(alike) == 1 or not named else ())), None)
    at_home = [each for each in alike if (each[0].server, each[0].id) == (home.server, home.id)]
    anew = [each for each in alike if _is_anew(each, home, gone_for)]
    return next(iter(at_home or (anew if len(anew) == 1 else ())), None)


def _is_anew(candidate: Candidate, home: Pane, gone_for: float) -> bool:
    pane, program = candidate
    if pane.server != home.server:
        return True
    # Older records do not have the session's id. What ran beside the agent is then known by its age.
    return pane.session_id != home.session_id if home.session_id else program.age < gone_for


def _number(pane: str) -> int:
    return int(pane[1:]) if pane[1:].isdecimal() else 0
