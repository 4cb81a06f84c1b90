"""An agent's own command, rewritten to come back into a conversation.

Whatever is kept stays exactly as the user wrote it. A command that cannot be read with certainty gives None.
"""

import re
import shlex
import uuid
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import takewhile
from pathlib import PurePath

from msgspec.structs import replace

from ..messages.config import Agent, Command
from ..screens.profile import NEVER, Grammar, Profile
from .shell import Word, simple_commands

CONTINUE = "You were interrupted. Continue where you left off."
CHOSEN = "TOWNWATCH_CHOSEN"
"""The variable in which a launch gets its `choosing_flags`, since a program may overwrite its arguments."""

# Programs that pass the rest of their arguments on as they are.
_WRAPPER = re.compile(
    r"env|exec|command|time|timeout|nice|ionice|nohup|stdbuf|caffeinate|systemd-inhibit|sudo|doas"
    r"|node|bun|npm|npx|bunx|pnpm|pnpx|yarn|uvx?|pipx|[Pp]ython[\d.]*|poetry|direnv|dotenv|mise|op"
)
_NAMES_A_PACKAGE = ("--from", "--spec", "--with", "--package")
_SHELL = re.compile(r"(ba|da|z|k)?sh")
_ASSIGNMENT = re.compile(r"\w+=")
# Quoting cannot protect an id that a template puts inside quotes of its own, or that looks like a flag.
_INERT = re.compile(r"\w[\w.:@+-]{0,199}", re.ASCII)
_INERT_PATH = re.compile(r"/[\w./:@+-]+")
_LATEST = re.compile(r"(?<!\S)--(?:continue|last)(?!\S)")

Argument = tuple[str, Sequence[Word]]
"""A flag's name ("" for a positional argument), and its words."""
Edit = Callable[[Sequence[Argument]], Sequence[str | Word] | None]
"""From an agent's arguments to its new ones: source text, or a word that needs quotes in a script."""


def resumed(profile: Profile, agent: Agent, conversation_id: str, prompt: str = CONTINUE) -> Command | None:
    """The command that resumes this conversation, or None if resuming is turned off or cannot be done safely.

    Only a one-shot command gets the `prompt`, since nothing can be typed into it.
    """
    grammar = _grammar(profile)
    usable = bool((_INERT_PATH if grammar.by_file else _INERT).fullmatch(conversation_id))
    match agent.resume:
        case bool(wanted):
            usable = usable or (grammar.by_file and conversation_id.startswith("/"))  # Here we do the quoting.
            if not (wanted and grammar.arguments) or (not usable and "{id}" in grammar.arguments):
                return None
            return _rewrite(agent.command, grammar, partial(_resume, grammar, conversation_id, prompt))
        case template if not template or (not usable and "{id}" in str(template)):
            return None
        case str(script):
            return script.replace("{id}", conversation_id)
        case argv:
            return tuple(word.replace("{id}", conversation_id) for word in argv)


def takes_the_latest(profile: Profile, agent: Agent) -> bool:
    """Whether resuming names no conversation, and so gets the latest one in its directory, whoever's that is.

    The user's own `resume` command may name one in a way that we do not know, so it counts only if its flags say so.
    """
    if isinstance(agent.resume, bool):
        return "{id}" not in profile.resume.arguments
    script = agent.resume if isinstance(agent.resume, str) else " ".join(agent.resume)
    words = [part for word in shlex.split(choosing_flags(profile, agent.resume)) for part in word.split("=", 1)]
    words += _LATEST.findall(script) if profile.programs else []
    return bool(words) and "{id}" not in script and all(word.startswith("-") or word == "latest" for word in words)


def attached(profile: Profile, agent: Agent, held_as: str) -> Command | None:
    """The command that opens a conversation which the agent's daemon is running under this id."""
    grammar = _grammar(profile)
    words = grammar.attach.replace("{id}", held_as).split()
    if not (agent.resume and words and _INERT.fullmatch(held_as)):
        return None
    return _rewrite(agent.command, grammar, lambda arguments: None if _one_shot(grammar, arguments) else words)


def pinned(profile: Profile, agent: Agent, new_id: str, env: Mapping[str, str] = {}) -> Command | None:
    """The command for a fresh start whose conversation can be told from others', or None to leave it as it is.

    A kind that takes an id for its conversation gets a UUID made from `new_id`, which must be new for each launch.
    `env` is the launch's environment.
    """
    grammar = _grammar(profile)
    variables = [word for word in grammar.choosing.split() if word.isupper() and not word.startswith("-")]
    chosen = any(env.get(variable) or f"{variable}=" in str(agent.command) for variable in variables)
    home = _home(profile, agent, env)
    if chosen or ("{home}" in grammar.new_id and not home):
        grammar = replace(grammar, new_id="")
    cwd = re.sub(r"[/\\:]", "-", agent.cwd)
    name = _filled(_new_id_form(grammar), id=pinned_id(new_id), home=home, cwd=cwd)
    return _rewrite(agent.command, grammar, partial(_pin, grammar, name))


def pinned_id(new_id: str) -> str:
    return str(uuid.uuid5(uuid.NAMESPACE_OID, new_id))


def choosing_flags(profile: Profile, command: Command) -> str:
    """The flags with which a command chooses its conversation, and their values, as a shell would be given them."""
    grammar, found = _grammar(profile), list[str]()

    def collect(arguments: Sequence[Argument]) -> None:
        found.extend(word.text for flag, words in arguments if flag in grammar.choosing.split() for word in words)

    _rewrite(command, grammar, collect)
    return shlex.join(found)


def is_one_shot(profile: Profile, agent: Agent) -> bool:
    """Whether its command takes one prompt from the command line, and exits."""
    grammar = _grammar(profile)
    return _rewrite(agent.command, grammar, lambda arguments: [] if _one_shot(grammar, arguments) else None) is not None


def named_conversation(profile: Profile, argv: Sequence[str]) -> str | None:
    """The id that `pinned` or `resumed` would have put where this command line has it."""
    words = " ".join(word.replace(" ", "\0") for word in argv)
    grammar = profile.resume
    for form in (_new_id_form(grammar), " ".join(grammar.arguments.split())):
        before, has_id, _ = form.partition("{id}")
        if before and has_id and (found := re.search(rf" {re.escape(before)}({_INERT.pattern})(?: |$)", words)):
            return found[1]
    return None


def _grammar(profile: Profile) -> Grammar:
    """The profile's own, with what goes without saying filled in."""
    grammar = profile.resume
    if grammar.program is NEVER and profile.programs:
        grammar = replace(grammar, program=re.compile("|".join(map(re.escape, profile.programs))))
    ours = re.findall(r"(?<!\S)-[\w-]+", f"{grammar.arguments} {grammar.new_id}")
    return replace(grammar, choosing=" ".join([grammar.choosing, *ours]))


def _new_id_form(grammar: Grammar) -> str:
    return grammar.new_id if not grammar.new_id or "{id}" in grammar.new_id else f"{grammar.new_id} {{id}}"


def _home(profile: Profile, agent: Agent, env: Mapping[str, str]) -> str:
    """Where it will keep its files. Empty if its command may change that."""
    if re.search(rf"\b(sudo|doas|(HOME|{re.escape(profile.home_variable or 'HOME')})(?==))\b", str(agent.command)):
        return ""
    home = env.get(profile.home_variable) or profile.home
    home = env.get("HOME", "~") + home[1:] if home.startswith("~") else home
    return home if home.startswith("/") else ""


def _filled(form: str, **values: str) -> list[Word]:
    return [_quoted(re.sub(r"\{(\w+)\}", lambda key: values.get(key[1], ""), word)) for word in form.split()]


def _quoted(text: str) -> Word:
    return Word(text=text, source=shlex.quote(text))


def _one_shot(grammar: Grammar, arguments: Sequence[Argument]) -> Argument | None:
    """The argument that makes it one. Of the words that are no flags, only the first can be a subcommand."""
    subcommand = [argument for argument in arguments if not argument[0]][:1]
    candidates = [*subcommand, *(argument for argument in arguments if argument[0])]
    named = [each for each in candidates if (each[0] or each[1][0].text) in grammar.one_shot.split()]
    stays = grammar.positional != "one-shot" or any(flag in grammar.dropped.split() for flag, _ in arguments)
    return next(iter(named if stays else [*named, *subcommand]), None)


def _resume(grammar: Grammar, conversation_id: str, prompt: str, arguments: Sequence[Argument]) -> Sequence[str | Word]:
    dropped, one_shot = f"{grammar.choosing} {grammar.dropped}".split(), _one_shot(grammar, arguments)
    # The flags whose value is the prompt. The first of them carries the new one.
    carriers = [flag for flag in grammar.one_shot.split() if flag in grammar.valued.split()]

    def is_kept(argument: Argument) -> bool:
        if argument[0]:
            return argument[0] not in (*dropped, *carriers)
        if grammar.positional == "directory":
            return one_shot is None or argument is one_shot
        return grammar.positional == "files" or (argument is one_shot and grammar.positional == "prompt")

    kept, resume = list(filter(is_kept, arguments)), _filled(grammar.arguments, id=conversation_id)
    if one_shot:
        # After a subcommand that resumes, fewer flags are allowed. And a prompt must not look like one.
        ours: list[str | Word] = [*resume, *carriers[:1], _quoted(prompt.lstrip("- ") or CONTINUE)]
        return [*ours, *_sources(kept)] if grammar.positional == "files" else [*_sources(kept), *ours]
    return [*resume, *_missing(grammar, kept), *_sources(kept)]


def _pin(grammar: Grammar, name: Sequence[Word], arguments: Sequence[Argument]) -> Sequence[str | Word] | None:
    if any(flag in grammar.choosing.split() for flag, _ in arguments):
        name = []
    if _one_shot(grammar, arguments):
        return [*name, *_sources(arguments)] if name else None
    name = [] if grammar.new_id_if_one_shot else name
    return [*name, *_missing(grammar, arguments), *_sources(arguments)] if name or grammar.always else None


def _missing(grammar: Grammar, arguments: Sequence[Argument]) -> list[str]:
    return [switch for switch in grammar.always.split() if all(flag != switch for flag, _ in arguments)]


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
            return None if argv is None else tuple(word if isinstance(word, str) else word.text for word in argv)


def _rewrite_script(script: str, grammar: Grammar, edit: Edit) -> str | None:
    calls = [each for each in simple_commands(script) or () if _find_program(each.words, grammar) is not None]
    # What is piped in is a prompt, and would be sent again.
    if len(calls) != 1 or calls[0].fed:
        return None
    [call] = calls
    words = _rewrite_words(call.words, grammar, edit)
    if words is None:
        return None
    sources = [word if isinstance(word, str) else word.source for word in words]
    return script[: call.start] + " ".join([*sources, *call.redirections]) + script[call.end :]


def _rewrite_words(words: Sequence[Word], grammar: Grammar, edit: Edit) -> list[str | Word] | None:
    program = _find_program(words, grammar)
    if program is None:
        return None
    arguments = _parse(words[program + 1 :], grammar)
    edited = None if arguments is None else edit(arguments)
    return None if edited is None else [*(word.source for word in words[: program + 1]), *edited]


def _find_program(words: Sequence[Word], grammar: Grammar) -> int | None:
    wrapped = False
    for index, word in enumerate(words):
        if _ASSIGNMENT.match(word.text) or (index and words[index - 1].text in _NAMES_A_PACKAGE):
            continue
        if _is_program(word, grammar):
            return index
        wrapped = wrapped or bool(_WRAPPER.fullmatch(PurePath(word.text).name))
        if not wrapped:
            break
    return None


def _is_program(word: Word, grammar: Grammar) -> bool:
    return bool(re.fullmatch(rf"(?:{grammar.program.pattern})((@|[=~<>]=|\[)\S+)?", PurePath(word.text).name))


def _parse(words: Sequence[Word], grammar: Grammar) -> list[Argument] | None:
    arguments: list[Argument] = []
    while words:
        first, *rest = words
        if first.text == "--":
            # Before a flag it is a wrapper's, and what follows is no prompt.
            return None if any(word.text.startswith("-") for word in rest) else [*arguments, ("", words)]
        if first.text.startswith("-"):
            is_whole = first.text.startswith("--") or first.text in grammar.switches.split()
            flag = first.text.partition("=")[0] if is_whole else first.text[:2]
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
    return 1 if takes_values or grammar.positional == "files" or not re.search(r"\s", values[0]) else None
