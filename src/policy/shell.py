"""Enough of the shell's grammar to change one command in a script and leave the rest as written.

`shlex` would lose the quoting and the positions, and with them the difference between `$HOME` and `'$HOME'`.
"""

import re
from dataclasses import dataclass, field

_SUBSTITUTION = r"""\$\([^()]*\)|\$\{[^{}]*\}|`[^`]*`"""
_QUOTED = rf"""'[^']*'|"(?:\\.|{_SUBSTITUTION}|\$(?![({{])|[^"\\$`])*+"|\\."""
_WORD = rf"""(?:{_QUOTED}|{_SUBSTITUTION}|\$(?![({{'])|[^\s'"\\$`;&|<>()])++"""
_TOKEN = re.compile(
    rf"""(?P<space>[ \t]+|\\\n|\#[^\n]*)
       | (?P<redirection>\d*(?:>>|[<>]&?)[ \t]*{_WORD})
       | (?P<operator>(?:&&|\|\||[;&|\n()])\s*)
       | (?P<word>{_WORD})""",
    re.VERBOSE | re.DOTALL,
)


@dataclass(frozen=True)
class Word:
    text: str
    """Without its quotes. Nothing is expanded."""
    source: str
    opaque: bool = False
    """It is a variable, or may expand to several words."""


@dataclass
class SimpleCommand:
    start: int = 0
    end: int = 0
    words: list[Word] = field(default_factory=list)
    redirections: list[str] = field(default_factory=list)
    fed: bool = False
    """Its input is a pipe or a file."""


def simple_commands(script: str) -> list[SimpleCommand] | None:
    """None for what is beyond this reader: here-documents, nested substitutions, unbalanced quotes."""
    commands, position = [SimpleCommand()], 0
    while position < len(script):
        token = _TOKEN.match(script, position)
        if token is None:
            return None
        command, source, position = commands[-1], token[0], token.end()
        if token.lastgroup == "operator":
            piped = source.strip() == "|" or (command.fed and not command.words)
            commands.append(SimpleCommand(fed=piped))
        elif token.lastgroup != "space":
            command.start, command.end = command.start if command.end else token.start(), position
            if token.lastgroup == "word":
                command.words.append(_word(source))
            else:
                command.redirections.append(source)
                command.fed |= source.lstrip("0").startswith("<")
    return [command for command in commands if command.words]


def _word(source: str) -> Word:
    text = re.sub(_QUOTED, lambda part: part[0][1:] if part[0][0] == "\\" else part[0][1:-1], source, flags=re.DOTALL)
    unquoted = re.sub(_QUOTED, "", source, flags=re.DOTALL)
    return Word(text, source, opaque=bool(re.search(r"[$`]", unquoted) or re.fullmatch(r'"\$(\w+|@|\{.*\})"', source)))
