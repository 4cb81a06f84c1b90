"""Pane text that is fit to leave the machine."""

import re

from ..messages.host import Screen
from .text import FRAME, rows_of

_WIDEST = 200
_MASK = "[masked]"
# A secret goes on after a line break if the next row begins with something that is no word.
_WRAPPED = (
    r"(?:[ │]*\n[ │]*(?:(?=[\w+/=.-]*\d|[\w+/=.-]*[a-z][A-Z])[\w+/=.-]+(?=[\s\"',;]|$)|[\w+/=-]+(?=[ │]*(?:\n|$))))*"
)
_GAP = r"(?:[ │]*\n[ │]*)?"
_NAME = (
    r"(?i:pass(?:word|wd|phrase)|secret|token|(?:api|access|private|auth|secret)[_ -]?key|credentials?|_key|_pass|_pwd)"
)
_VALUE = rf"""(?:"[^"]{{1,400}}"|'[^']{{1,400}}'|[^\s│]+{_WRAPPED})"""
_PREFIXES = (
    r"[sr]k[-_]|gh[pousr]_|github_pat_|glpat-|xox[a-z]-|xapp-|AIza|A[KS]IA|ya29\.|npm_|hf_|pypi-|eyJ|\d{8,10}:AA"
)
_SECRETS = [
    re.compile(pattern)
    for pattern in (
        r"(?s)()-----BEGIN [A-Z ]*PRIVATE KEY-----.*?(?:-----END [A-Z ]*-----|\Z)",
        r"(://)(?:[^\s/]*?\n[ │]*){0,3}?[^\s/]*(?=@)",
        r"(hooks\.slack\.com/services/|/api/webhooks/)\S+" + _WRAPPED,
        rf"((?i:\bbearer|authorization:\s*(?:basic|token))[\s│]+)[\w+/=.~-]{{6,}}{_WRAPPED}",
        rf"""({_NAME}["']? *[=:] *{_GAP}|--[\w-]*{_NAME} +|\s(?:-u|--user) +[^\s:]+:){_VALUE}""",
        rf"()(?<![A-Za-z0-9])(?:{_PREFIXES})(?=(?:{_GAP}[\w.-]){{10}})[\w.-]*{_WRAPPED}",
        rf"()(?<![\w+-])(?=[\w+-]*\d)(?=[\w+-]*[a-z])(?=[\w+-]*[A-Z])[A-Za-z0-9+]{{32,}}=*{_WRAPPED}",
    )
]


def mask(text: str) -> str:
    """`text` without API keys, tokens, passwords and the credentials of URLs, also where they were wrapped."""
    for secret in _SECRETS:
        text = secret.sub(rf"\1{_MASK}", text)
    return text


def excerpt(screen: Screen, lines: int = 12) -> str:
    """The last lines that say something, plain, bounded and masked."""
    # Masking comes first: a cut could take away the part by which a secret is known.
    rows = [row.strip(FRAME) for row in mask("\n".join(rows_of(screen.text))).split("\n")]
    said = [re.sub(r" {3,}", "  ", row) for row in rows if any(map(str.isalnum, row))]
    return "\n".join(
        row if len(row) <= _WIDEST else row[: _WIDEST - 1] + "…" for row in said[max(len(said) - lines, 0) :]
    )
