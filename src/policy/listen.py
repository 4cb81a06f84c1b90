"""The address in `[metrics] listen`."""

import re

from ..messages.errors import BadInput

_ADDRESS = re.compile(r"(?:(?:\[(?P<v6>[0-9a-fA-F:.]+)\]|(?P<host>[A-Za-z0-9._-]*)):)?(?P<port>[0-9]{1,5})")


def parse_listen(text: str) -> tuple[str, int]:
    """The host, which is loopback unless one is named, and the port. Raises `BadInput`."""
    if not (found := _ADDRESS.fullmatch(text.strip())) or not 0 < int(found["port"]) < 65536:
        raise BadInput(f'metrics.listen = {text!r:.80} is no address. Write "9464", "0.0.0.0:9464" or "[::1]:9464".')
    return found["v6"] or found["host"] or "127.0.0.1", int(found["port"])
