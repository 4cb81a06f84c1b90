"""An agent's own command, rewritten to come back into a conversation.

Whatever is kept stays exactly as the user wrote it. A command that cannot be read with certainty gives None.
"""

import re
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from pathlib import PurePath

from ..messages.config import Agent, Command
from .shell import Word, simple_commands


@dataclass(frozen=True)
class Grammar:
    """One agent's command line. Each field but the first is a list of words."""

    program: str
    """A pattern for the name of its executable or package."""
    resume: str
    switches: str
    valued: str
    """Flags that take the next word."""
    optional: str
    """Flags that take the next word, unless that is a flag."""
    variadic: str
    """Flags that take every word up to the next flag."""
    dropped: str
    """Flags that choose another conversation, or belong to the first prompt."""
    refused: str
    """Flags and subcommands that mean something other than one interactive conversation in this directory."""


GRAMMARS = {
    "claude": Grammar(
        program=r"claude(-code)?",
        resume="--resume",
        switches="""-c --continue --fork-session --allow-dangerously-skip-permissions --dangerously-skip-permissions
            --ax-screen-reader --bare --brief --chrome --no-chrome --disable-slash-commands --ide --restricted
            --exclude-dynamic-system-prompt-sections --safe-mode --strict-mcp-config --verbose""",
        valued="""--session-id -n --name --agent --agents --settings --setting-sources --autocompact
            --append-system-prompt --append-system-prompt-file --system-prompt --system-prompt-file --debug-file
            --effort --model --fallback-model --permission-mode --plugin-dir --plugin-url""",
        optional="-r --resume --from-pr --teleport -w --worktree -d --debug --remote-control --prompt-suggestions",
        variadic="""--add-dir --allowedTools --allowed-tools --disallowedTools --disallowed-tools --tools --betas
            --file --mcp-config""",
        dropped="-c --continue -r --resume --session-id --fork-session --from-pr --teleport -w --worktree",
        refused="""-p --print --bg --background --cloud --environment --desktop --tmux --no-session-persistence
            agents attach gateway mcp remote-control respawn ultrareview""",
    ),
    "codex": Grammar(
        program=r"codex(\.js)?",
        resume="resume",
        switches="""--last --all --include-non-interactive --strict-config --oss --approve-for-me --full-auto --yolo
            --dangerously-bypass-approvals-and-sandbox --dangerously-bypass-hook-trust --search --no-alt-screen
            --no-daemon""",
        valued="""-c --config --enable --disable -m --model --local-provider -p --profile -s --sandbox -C --cd
            --add-dir -a --ask-for-approval""",
        optional="",
        variadic="-i --image",
        dropped="--last --all --include-non-interactive -i --image",
        refused="""--cloud --remote --worktree
            agents exec e review login mcp app-server exec-server remote-control sandbox queue""",
    ),
    "gemini": Grammar(
        program=r"gemini(-cli|\.js)?",
        resume="--resume",
        switches="""-d --debug -s --sandbox -y --yolo --skip-trust --screen-reader --raw-output
            --accept-raw-output-risk""",
        valued="""--session-id --session-file -i --prompt-interactive -m --model --approval-mode
            --policy --admin-policy --allowed-mcp-server-names --allowed-tools -e --extensions --include-directories""",
        optional="-r --resume",
        variadic="",
        dropped="-r --resume --session-id --session-file -i --prompt-interactive",
        refused="-p --prompt -w --worktree --acp --experimental-acp mcp extensions skills hooks gemma models",
    ),
}

# Programs that pass the rest of their arguments on as they are.
_WRAPPER = re.compile(
    r"env|exec|command|time|timeout|nice|ionice|nohup|stdbuf|caffeinate|systemd-inhibit|sudo|doas"
    r"|node|npx|bunx|pnpm|pnpx|yarn|uv|poetry|direnv|dotenv|mise|op"
)
_SHELL = re.compile(r"(ba|da|z|k)?sh")
_ASSIGNMENT = re.compile(r"\w+=")
# Quoting cannot protect an id that a template puts inside quotes of its own, or that looks like a flag.
_INERT = re.compile(r"\w[\w.:@+-]{0,199}", re.ASCII)

Argument = tuple[str, Sequence[Word]]
"""A flag's name ("" for a positional argument), and its words."""
Edit = Callable[[Sequence[Argument]], Sequence[str] | None]
"""From an agent's arguments to the source text of its new ones."""


def resumed(agent: Agent, conversation_id: str) -> Command | None:
    """The command that resumes this conversation, or None if resuming is turned off or cannot be done safely."""
    usable = _INERT.fullmatch(conversation_id)
    match agent.resume:
        case bool(wanted):
            if not (wanted and usable and agent.kind in GRAMMARS):
                return None
            return _rewrite(agent.command, GRAMMARS[agent.kind], partial(_resume, agent.kind, conversation_id))
        case template if not template or (not usable and "{id}" in str(template)):
            return None
        case str(script):
            return script.replace("{id}", conversation_id)
        case argv:
            return tuple(word.replace("{id}", conversation_id) for word in argv)


def pinned(agent: Agent, new_id: str) -> Command | None:
    """The command for a fresh start whose conversation can be told from others', or None to leave it as it is.

    Gemini CLI leaves no link from a process to its conversation, so it is given an id: a UUID made from `new_id`, which
    must be new for each launch. Codex is kept from handing its conversation to a daemon that all its panes share.
    """
    match agent.kind:
        case "gemini":
            return _rewrite(agent.command, GRAMMARS["gemini"], partial(_name, uuid.uuid5(uuid.NAMESPACE_OID, new_id)))
        case "codex":
            return _rewrite(agent.command, GRAMMARS["codex"], _without_daemon)
        case _:
            return None


def _resume(kind: str, conversation_id: str, arguments: Sequence[Argument]) -> Sequence[str]:
    grammar = GRAMMARS[kind]
    kept = [(flag, words) for flag, words in arguments if flag and flag not in grammar.dropped.split()]
    return [grammar.resume, conversation_id, *(_without_daemon(kept) if kind == "codex" else _sources(kept))]


def _name(session: uuid.UUID, arguments: Sequence[Argument]) -> Sequence[str] | None:
    if any(flag in ("-r", "--resume", "--session-id", "--session-file") for flag, _ in arguments):
        return None
    return ["--session-id", str(session), *_sources(arguments)]


def _without_daemon(arguments: Sequence[Argument]) -> Sequence[str]:
    present = any(flag == "--no-daemon" for flag, _ in arguments)
    return _sources(arguments) if present else ["--no-daemon", *_sources(arguments)]


def _sources(arguments: Sequence[Argument]) -> list[str]:
    return [word.source for _, words in arguments for word in words]


def _rewrite(command: Command, grammar: Grammar, edit: Edit) -> Command | None:
    match command:
        case str():
            return _rewrite_script(command, grammar, edit)
        case (shell, flags, script) if _SHELL.fullmatch(PurePath(shell).name) and re.fullmatch(r"-[a-z]*c", flags):
            rewritten = _rewrite_script(script, grammar, edit)
            return None if rewritten is None else (shell, flags, rewritten)
        case _:
            argv = _rewrite_words([Word(word, word) for word in command], grammar, edit)
            return None if argv is None else tuple(argv)


def _rewrite_script(script: str, grammar: Grammar, edit: Edit) -> str | None:
    calls = [each for each in simple_commands(script) or () if _find_program(each.words, grammar) is not None]
    # What is piped in is a prompt, and would be sent again.
    if len(calls) != 1 or calls[0].fed:
        return None
    [call] = calls
    words = _rewrite_words(call.words, grammar, edit)
    return None if words is None else script[: call.start] + " ".join([*words, *call.redirections]) + script[call.end :]


def _rewrite_words(words: Sequence[Word], grammar: Grammar, edit: Edit) -> list[str] | None:
    program = _find_program(words, grammar)
    if program is None:
        return None
    arguments = _parse(words[program + 1 :], grammar)
    edited = None if arguments is None else edit(arguments)
    return None if edited is None else [*(word.source for word in words[: program + 1]), *edited]


def _find_program(words: Sequence[Word], grammar: Grammar) -> int | None:
    wrapped = False
    for index, word in enumerate(words):
        if _ASSIGNMENT.match(word.text):
            continue
        if _is_program(word, grammar):
            return index
        wrapped = wrapped or bool(_WRAPPER.fullmatch(PurePath(word.text).name))
        if not wrapped:
            break
    return None


def _is_program(word: Word, grammar: Grammar) -> bool:
    return bool(re.fullmatch(rf"{grammar.program}(@\S+)?", PurePath(word.text).name))


def _parse(words: Sequence[Word], grammar: Grammar) -> list[Argument] | None:
    arguments: list[Argument] = []
    while words:
        first, *rest = words
        if first.text == "--":
            # Before a flag it is a wrapper's, and what follows is no prompt.
            return None if any(word.text.startswith("-") for word in rest) else [*arguments, ("", words)]
        if first.text.startswith("-"):
            flag = first.text.partition("=")[0] if first.text.startswith("--") else first.text[:2]
            count = _count_values(flag, first, rest, grammar)
        else:
            # A variable may hold flags. A second mention means that the first was a wrapper's argument.
            flag, count = "", None if first.opaque or _is_program(first, grammar) else 0
        if count is None or (flag or first.text) in grammar.refused.split():
            return None
        arguments.append((flag, words[: count + 1]))
        words = rest[count:]
    return arguments


def _count_values(flag: str, word: Word, rest: Sequence[Word], grammar: Grammar) -> int | None:
    """How many of the words after a flag are its values."""
    takes_values = flag in f"{grammar.valued} {grammar.optional} {grammar.variadic}".split()
    if word.text != flag:
        is_cluster = not takes_values and not word.text.startswith(f"{flag}=")
        return None if is_cluster else 0
    if flag in grammar.valued.split():
        return 1
    values = [each.text for each in takewhile(lambda each: not each.text.startswith("-"), rest)]
    if not values or flag in grammar.variadic.split():
        return len(values)
    if flag in grammar.switches.split():
        return int(values[0] in ("true", "false"))
    # After a flag that is newer than these tables, one word is its value, but a sentence may be the prompt.
    return 1 if takes_values or not re.search(r"\s", values[0]) else None
