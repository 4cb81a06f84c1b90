"""Pane text that is fit to leave the machine."""

import re

from ..messages.host import Screen
from .text import FRAME, rows_of

_WIDEST = 200
_MASK = "[masked]"
_NAME = r"(?i:pass(?:word|wd|phrase)|secret|token|(?:api|access|private)[ -]?key|credentials?|_key|_pass|_pwd)"
_PREFIX = r"[sr]k[-_]|gh[pousr]_|github_pat_|glpat-|xox[a-z]-|xapp-|AIza|A[KS]IA|ya29\.|npm_|hf_|pypi-|eyJ|\d{8,10}:AA"
# The group is the secret.
_SECRETS = [
    re.compile(pattern)
    for pattern in (
        r"(?s)(-----BEGIN [A-Z ]*PRIVATE KEY-----.*?(?:-----END [A-Z ]*-----|\Z))",
        r"://([^\s/]+)@",
        r"(?:hooks\.slack\.com/services/|/api/webhooks/)(\S+)",
        r"(?i:\bbearer|authorization:\s*(?:basic|token))[\s│]+([\w+/=.~-]{6,})",
        rf"""(?:{_NAME}["']? *[=:][\s│]*|-{_NAME}\s+|\s(?:-u|--user) +[^\s:]+:)("[^"\n]+"|'[^'\n]+'|[^\s│]+)""",
        rf"(?<![A-Za-z0-9])((?:{_PREFIX})[\w.-]{{10,}})",
        r"(?<![A-Za-z0-9+])(?=[a-zA-Z+]*\d)(?=[A-Z0-9+]*[a-z])(?=[a-z0-9+]*[A-Z])([A-Za-z0-9+]{32,}=*)",
    )
]
_WRAP = re.compile(r"(?<=[^\n]{30})[ │]*\n[ │]*(?=\S)")
_REST = re.compile(rf"(?:{_WRAP.pattern}[\w+/=.~-]+)*")


def mask(text: str) -> str:
    """`text` without API keys, tokens, passwords and the credentials of URLs, also where they were wrapped."""
    # A line break may part two words or cut one in two, so the text is searched both with its breaks and without.
    breaks = {at for wrap in _WRAP.finditer(text) for at in range(*wrap.span())}
    kept = [at for at in range(len(text)) if at not in breaks]
    joined = "".join(text[at] for at in kept)
    spans = [(kept[start], kept[end - 1] + 1) for start, end in _secrets(joined)]
    spans += [(start, rest.end()) for start, end in _secrets(text) if (rest := _REST.match(text, end))]
    parts, done = [], 0
    for start, end in sorted(spans):
        if start >= done:
            parts += [text[done:start], _MASK]
        done = max(done, end)
    return "".join(parts) + text[done:]


def _secrets(text: str) -> list[tuple[int, int]]:
    return [found.span(1) for secret in _SECRETS for found in secret.finditer(text)]


def excerpt(screen: Screen, lines: int = 12) -> str:
    """The last lines that say something, plain, bounded and masked."""
    # Masking comes first: a cut could take away the part by which a secret is known.
    rows = [row.strip(FRAME) for row in mask("\n".join(rows_of(screen.text))).split("\n")]
    said = [re.sub(r" {3,}", "  ", row) for row in rows if any(map(str.isalnum, row))]
    return "\n".join(
        row if len(row) <= _WIDEST else row[: _WIDEST - 1] + "…" for row in said[max(len(said) - lines, 0) :]
    )
