"""Names that people type and read."""

from collections.abc import Collection

from ..messages.errors import BadInput


def channel_name(url: str) -> str:
    """A URL holds a token, so its channel gets a name that gives nothing away."""
    import hashlib

    return f"{url.partition(':')[0][:12]}-{hashlib.sha256(url.encode()).hexdigest()[:6]}"


def require_agent(name: str, agents: Collection[str]) -> None:
    if name not in agents:
        import difflib

        known = {each.lower(): each for each in agents}
        close = [known[each] for each in difflib.get_close_matches(name.lower()[:200], known, n=1)]
        fix = f"did you mean {close[0]!r}?" if close else "`townwatch status` lists them, and `townwatch add` adds one"
        raise BadInput(f"there is no agent {name[:100]!r}; {fix}")
