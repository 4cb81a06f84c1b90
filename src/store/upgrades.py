"""Records as earlier versions stored them.

They are upgraded as they are read, and not by a migration, because a daemon of the earlier version may go on writing
them after a newer command has opened the database.
"""

from collections.abc import Callable
from typing import Any

import msgspec

Upgrade = Callable[[bytes], bytes]


def upgrade_watch(body: bytes) -> bytes:
    """Version 0.1 kept all of a watch's fields side by side."""
    old = msgspec.json.decode(body, type=dict[str, Any])
    if "activity" in old:
        return body
    groups = {
        "activity": old | {"sign": old.get("progress", "")},
        "ladder": old | {"at": old.get("rung_at", 0)},
        "pokes": {"count": old.get("pokes", 0), "at": old.get("poked_at", 0)},
    }
    return msgspec.json.encode(old | groups)
