"""Profiles: all that we know of one kind of agent, as data. docs/profiles.md explains each key."""

import re
from typing import Annotated, Literal

import msgspec

Pattern = re.Pattern[str]
Words = Annotated[str, msgspec.Meta(pattern=r"^(?:[\w\s=.,:@+/-]|\{(?:id|home|cwd)\})*$")]
"""Separated by white space. Some are put into shell scripts, so none may need quotes."""

NEVER = re.compile(r"(?!)")


class Grammar(msgspec.Struct, frozen=True):
    """An agent's command line, as far as resuming needs it."""

    arguments: Words = ""
    """What resumes the conversation `{id}`."""
    by_file: bool = False
    """A conversation's id is the absolute path of its file."""
    attach: Words = ""
    """What opens a conversation that its daemon is running as `{id}`. It takes the place of all arguments."""
    program: Pattern = NEVER
    """The name of its executable or package, if that can be another than those in `programs`."""
    always: Words = ""
    """Switches that every start gets."""
    new_id: Words = ""
    """The flag that gives a fresh conversation an id of our choice. Its value may follow, with `{id}`, `{home}`, and
    `{cwd}` for the directory with dashes in place of slashes."""
    new_id_if_one_shot: bool = False
    """Only a one-shot command gets `new_id`."""
    choosing: Words = ""
    """Flags and environment variables that choose a conversation, and so rule `new_id` out."""
    one_shot: Words = ""
    """Flags and subcommands with which it takes one prompt from its command line, and exits."""
    positional: Literal["prompt", "one-shot", "files", "directory"] = "prompt"
    """What its other words are: the first prompt, a prompt after which it exits, files that a resumed start needs, or
    (except in its one-shot form) the directory to work in."""
    switches: Words = ""
    valued: Words = ""
    """Flags that take the next word."""
    optional: Words = ""
    """Flags that take the next word, unless that is a flag."""
    variadic: Words = ""
    """Flags that take every word up to the next flag."""
    dropped: Words = ""
    """Other flags that a resumed start must not have, such as those of the first prompt."""
    refused: Words = ""
    """Flags and subcommands that mean something other than one conversation in this directory."""


class Hooks(msgspec.Struct, frozen=True):
    """Where an agent's hooks are set, and which of them send heartbeats."""

    file: str = ""
    """Below its `home`."""
    events: tuple[str, ...] = ()
    note: str = ""
    """What a person needs to know after installing them."""


class Profile(msgspec.Struct, frozen=True, cache_hash=True):
    """One kind of agent."""

    name: str
    programs: tuple[str, ...] = ()
    packages: tuple[str, ...] = ()
    lookalikes: Pattern = NEVER
    """Other programs of the same name. It is searched in the launcher's name, the program and its arguments."""
    tested: tuple[str, ...] = ()
    """The versions with which the tests have been run, oldest first."""
    compact: str = ""
    pause_goal: str = ""
    resume_goal: str = ""
    runtime: Pattern = NEVER
    needs_terminal: bool = False
    reads_keys: bool = False
    """It keeps its terminal in raw mode, also during a turn, unless it is suspended."""
    enter_at_once: bool = False
    """It submits on an Enter that follows a paste at once. Others take that for a part of the paste."""
    loads_late: bool = False
    """When resumed, it draws its input box first, and loses what is typed before its conversation shows."""
    forgets_interrupted: bool = False
    """Escape drops the running request from its conversation."""
    interrupt: tuple[Literal["Escape", "C-c"], ...] = ("Escape",)
    """The keys that stop a running turn."""
    cursor: Literal["", "placed", "shown"] = ""
    """Whether it keeps the terminal's cursor in its input box while that has the keyboard, and also shows it."""
    draws_caret: bool = False
    """It draws a caret in inverse video in its input box, unless that or the terminal has lost the focus."""

    # Its files and its processes.
    home: str = "~"
    home_variable: str = ""
    records: str = ""
    """The built-in kind whose reader understands its files."""
    resume: Grammar = Grammar()
    hooks: Hooks = Hooks()
    daemons: Pattern = NEVER
    daemon_variables: tuple[str, ...] = ()
    nesting_variables: tuple[str, ...] = ()

    # The input box and what surrounds it. With no `input`, the program is read line by line.
    layout: Literal["mark", "rules", "gutter", "line"] = "mark"
    input: Pattern = NEVER
    box_foot: Pattern = NEVER
    sidebar: Pattern = NEVER
    scrolled: Pattern = NEVER
    ghost: Pattern = NEVER
    grey_ghost: bool = False
    """A suggestion may be grey instead of dim. What a person types never is."""
    header: Pattern = NEVER
    footer: Pattern = NEVER
    status_line: Pattern = NEVER
    empty_hint: Pattern = NEVER
    failed_hint: Pattern = NEVER
    terse: Pattern = NEVER
    flat_input: Pattern = NEVER
    flat_footer: Pattern = NEVER
    shell_input: Pattern = NEVER
    shell_mode: Pattern = NEVER
    command_mode: Pattern = NEVER
    other_mode: Pattern = NEVER
    scrolled_up: Pattern = NEVER
    starting: Pattern = NEVER
    overlay: Pattern = NEVER
    elsewhere: Pattern = NEVER
    other_recipient: Pattern = NEVER
    sign: Pattern = NEVER
    shell: Pattern = NEVER

    # How the rows of the transcript begin.
    margin: Annotated[int, msgspec.Meta(ge=0)] = 0
    """The columns by which all of it is indented."""
    trim: Pattern = NEVER
    gutter: Pattern = NEVER
    shaded: bool = False
    """Rows that share a background are one message."""
    painted_prompt: Pattern = NEVER
    painted_error: Pattern = NEVER
    prompt: Pattern = NEVER
    reply: Pattern = NEVER
    result: Pattern = NEVER
    error: Pattern = NEVER
    notice: Pattern = NEVER
    status: Pattern = NEVER
    bare_status: Pattern = NEVER
    finished: Pattern = NEVER
    queue: Pattern = NEVER
    queues_below_status: bool = False
    """Queued messages have no mark. Each is one row, between the spinner and the box."""
    interrupted: Pattern = NEVER
    noise: Pattern = NEVER
    greeting: Pattern = NEVER
    aside: Pattern = NEVER

    # A running turn.
    busy: Pattern = NEVER
    background: Pattern = NEVER
    busy_title: Pattern = NEVER
    retrying: Pattern = NEVER
    compacting: Pattern = NEVER
    compacted: Pattern = NEVER
    tokens: Pattern = NEVER
    vetting: Pattern = NEVER

    # Failures.
    tinted_errors: bool = False
    """Its errors are in a colour, and its replies and remarks are not."""
    always_finishes: bool = False
    """It prints `finished` after each reply, so a turn without that row has failed."""
    error_reply: Pattern = NEVER
    banner: Pattern = NEVER
    advice: Pattern = NEVER
    context_full: Pattern = NEVER
    auth_error: Pattern = NEVER
    rate_limited: Pattern = NEVER
    api_error: Pattern = NEVER
    rejected: Pattern = NEVER
    farewell: Pattern = NEVER

    # Dialogs.
    dialog: Pattern = NEVER
    panel: Pattern = NEVER
    dialog_title: Pattern = NEVER
    asks: Pattern = NEVER
    startup_dialog: Pattern = NEVER
    question: Pattern = NEVER
    approval: Pattern = NEVER
    wait: Pattern = NEVER

    @property
    def counts_tokens(self) -> bool:
        return bool(self.records)

    @property
    def by_lines(self) -> bool:
        """It draws no input box, so all that can be read is what it has printed."""
        return self.input is NEVER and self.layout == "mark"
