"""What a check of the set-up has found."""

from typing import Literal

from ..messages.base import Record


class Finding(Record, frozen=True):
    check: str
    level: Literal["ok", "warning", "error"]
    summary: str
    fix: str = ""
