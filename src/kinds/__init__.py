"""All that we know of each kind of agent: a folder with its `profile.toml`, and a `records.py` if we read its files.

Nothing outside this package names a kind. Help texts import this module, so it imports nothing slow.
"""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..screens import Profile

EXAMPLE = "claude"
"""The kind that examples show."""
_HERE = os.path.dirname(__file__)


def folders_with(file: str) -> list[str]:
    return sorted(name for name in os.listdir(_HERE) if os.path.isfile(os.path.join(_HERE, name, file)))


def built_in() -> list[str]:
    return folders_with("profile.toml")


def load_profiles(user: Mapping[str, str] = {}) -> dict[str, "Profile"]:
    """The built-in profiles, with the user's (a name and its TOML text) laid over them.

    Raises:
        BadInput: if one of the user's files is wrong.
    """
    from pathlib import Path

    from .layering import layered

    shipped = {name: Path(_HERE, name, "profile.toml").read_text("utf-8") for name in built_in()}
    return layered(shipped, user, readers=folders_with("records.py"))
