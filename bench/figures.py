"""What every row reports: one of our measurements, beside another from the same run."""

import math
from collections.abc import Iterable
from typing import Literal

import msgspec


class Figure(msgspec.Struct, frozen=True):
    name: str
    ours: float
    unit: str
    beside: str
    theirs: float
    limit: float | None = None
    """The largest ratio that meets the target. None if there is no target."""
    table: Literal["felt", "nights", "rest"] = "rest"
    """Its place in the manual."""

    @property
    def ratio(self) -> float:
        return self.ours / self.theirs

    @property
    def missed(self) -> bool:
        return self.limit is not None and self.ratio > self.limit


def bounded(name: str, ours: float, unit: str, bound: float) -> Figure:
    return Figure(name, ours, unit, "the bound", bound, 1)


def felt(figure: Figure) -> Figure:
    """One that a person with ten agents notices."""
    return msgspec.structs.replace(figure, table="felt")


def p99(samples: Iterable[float]) -> float:
    ordered = sorted(samples)
    return ordered[math.ceil(0.99 * len(ordered)) - 1]
