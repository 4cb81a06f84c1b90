"""Reading TOML that may hold anything. `tomllib` takes time by the square of a key's length: minutes for 80 KB."""

import re
import tomllib
from typing import Any

_DEEPEST = 32
_PART = r"""[\w-]++|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?"""
_TEXT = r'''\#.*|"""(?:[^"\\]|\\(?s:.)|"(?!""))*+"{0,5}''' + r"""|'''(?:[^']|'(?!''))*+'{0,5}"""
_TOKEN = rf"{_TEXT}|(?:{_PART})(?:[ \t]*+\.[ \t]*+(?:{_PART})){{0,{_DEEPEST - 1}}}+(?P<more>[ \t]*+\.)?"


class TooDeep(ValueError):
    pass


def parse(text: str) -> dict[str, Any]:
    """Raises `ValueError`."""
    if any(line.count(".") >= _DEEPEST for line in text.split("\n")):
        for token in re.finditer(_TOKEN, text):
            if token["more"] and token[0].count(".") >= _DEEPEST:
                line = text.count("\n", 0, token.start()) + 1
                raise TooDeep(f"the key at line {line} has more than {_DEEPEST} parts")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise TooDeep("lists or tables are nested too deeply") from None
