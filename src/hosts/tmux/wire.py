"""tmux's command language and the framing of its replies. No I/O.

A request is a list of steps, each one line of commands. Panes can print anything, control mode's own `%end` lines
included, so every step is followed by a command that prints a random token, and replies are cut only at those.
"""

import os
import re
from collections.abc import Sequence
from typing import NamedTuple

REFUSED = "refused at "
CAPTURE = "capture-pane -p"

_PLAIN = re.compile(r"[\w ./:=,@+-]", re.ASCII)
_ESCAPES = [chr(byte) if _PLAIN.match(chr(byte)) else f"\\{byte:03o}" for byte in range(256)]
_BEGIN = re.compile(r"^%begin (\d+ \d+ (\d+))\n", re.MULTILINE)


class Reply(NamedTuple):
    outputs: list[str]
    """What each step printed. A step stops at its first error; later steps still run."""
    errors: str


def quote(word: str) -> str:
    """One argument, byte for byte. tmux expands `$` and `~` even inside quotes, and ends a command at a newline."""
    if "\0" in word:
        raise ValueError("tmux would cut the text at its NUL character")
    return '"' + os.fsencode(word).decode("latin-1").translate(_ESCAPES) + '"'


def command(name: str, *words: str) -> str:
    return " ".join([name, *map(quote, words)])


def chain(*commands: str) -> str:
    return " ; ".join(commands)


def on_target(target: str, name: str, *words: str) -> str:
    """A command that expands a format for a target, and that fails first if there is no such target.

    Left alone, `display-message` and `if-shell` go on without their target, and tmux 3.2a crashes on a time that it
    cannot look up. A pane that was killed also answers to formats until tmux frees it, though it is in no session.
    """
    return chain(command("has-session -t", target), command(f"{name} -t", target, *words))


def require(condition: str, target: str = "") -> str:
    """A command that prints a line if a format is true, and otherwise fails, which drops the rest of its step.

    Its error ends in `REFUSED`, the server's pid and its clock. `if-shell` would be the plain way, but tmux (3.6a too)
    never frees the branch that it takes, and a restart's branch holds the agent's whole environment.
    """
    option = "#{?" + condition + ",buffer-limit," + REFUSED + "#{pid} #{T;l:%s}}"
    return on_target(target, "show-options -sv", option) if target else command("show-options -sv", option)


def literal(text: str) -> str:
    """Text for an argument that tmux expands as a format. It leaves `#[`, `##[` and so on alone, as styles."""
    return re.sub(r"#+\[?", lambda run: run[0] if run[0].endswith("[") else run[0] * 2, text)


def all_of(first: str, *others: str) -> str:
    """A format that is true if all these are."""
    return "#{&&:" + first + "," + all_of(*others) + "}" if others else first


def equal(variable: str, value: int) -> str:
    return "#{==:#{" + variable + "}," + str(value) + "}"


def session_exists(name: str) -> str:
    """A format that needs no target: given one that is missing, tmux quietly takes the client's own session."""
    return "#{N/s:" + re.sub(r"[,}]", r"#\g<0>", literal(name)) + "}"


def before(second: int) -> str:
    """A format that is true until this second of the server's wall clock."""
    return "#{e|<:#{T;l:%s}," + str(second) + "}"


def script(steps: Sequence[str], token: str) -> bytes:
    return (f"\ndisplay-message -p {token}\n".join(steps) + f"\ndisplay-message -p {token}.\n").encode("ascii")


def terminator(token: str) -> bytes:
    """The last line of the reply to a script."""
    return f"{token}.\n".encode()


def plain_reply(stdout: str, stderr: str, token: str) -> Reply | None:
    """What `source-file` printed for a script, or None if it did not reach the end."""
    body, ended, _ = stdout.partition(f"{token}.\n")
    return Reply(body.split(f"{token}\n"), stderr.strip()) if ended else None


def control_reply(stream: str, token: str) -> Reply:
    """What a control client received for a script, up to its terminator."""
    outputs, errors = [], []
    for part in stream.split(f"{token}\n"):
        printed, at = "", 0
        while begin := _BEGIN.search(part, at):
            ours = begin[2] == "1"  # The others are the output of hooks.
            # A pane can guess a block's number, but not come after its real end: so take the last. That is sound only
            # for a step's first command, which is where captures must be.
            find = part.rfind if ours else part.find
            done, failed = (find(f"\n%{word} {begin[1]}\n", begin.end() - 1) for word in ("end", "error"))
            at = max(done, failed) + 1
            if not at:
                break
            if ours and done > failed:
                printed += part[begin.end() : at]
            elif ours:
                errors.append(part[begin.end() : at].strip())
        outputs.append(printed)
    return Reply(outputs, "\n".join(errors))
