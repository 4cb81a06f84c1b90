"""`mail` and `handoff`: notes between agents, their successors, the Deacon and the person."""

import contextlib
import os
import sys
from pathlib import Path

import click

from ...config.read import load
from ...messages.errors import BadInput, TownError
from ...messages.speech import MAX_TEXT
from ...messages.town import HANDOFF, LIFECYCLE, OVERSEER, Lifecycle, Mail
from ...policy.names import require_agent
from ..link import agent_names, ask, journal
from ..output import as_json, print_json, say
from .status import fetch, note_if_mistyped

_identity = click.option(
    "--identity",
    metavar="NAME",
    shell_complete=agent_names,
    help="Whose mail. Default: this agent's, else the overseer's.",
)


def _me(identity: str | None) -> str:
    return (identity or os.environ.get("TOWNWATCH_AGENT") or OVERSEER).removeprefix("agent:").rstrip("/")


def _unread(town: Path, identity: str | None, *, everything: bool = False, take: bool = False) -> list[Mail]:
    from ...store.inbox import addresses, waiting

    me = _me(identity)
    to = addresses(me, is_deacon=not identity and os.environ.get("GT_ROLE") == "deacon")
    with journal(town) as opened, opened.transaction():
        found = waiting(opened, to, everything=everything)
        for each in found if take else ():
            opened.mark_read(each.id)
    if identity and not found:
        note_if_mistyped(town, me)
    return found


def _print(mail: list[Mail]) -> None:
    from ...store.inbox import as_text

    for each in mail:
        say(as_text(each))


def _agents(town: Path) -> list[str]:
    """Agents go on mailing while a person has the configuration half edited."""
    try:
        return list(load(town, os.environ)[0].agents)
    except BadInput:
        return [agent["name"] for agent in fetch(town)["agents"]]


def _ai_deacon(town: Path) -> str:
    with contextlib.suppress(BadInput):
        return next((name for name, agent in load(town, os.environ)[0].agents.items() if agent.role == "deacon"), "")
    return ""


def _send(town: Path, sender: str, to: str, subject: str, body: str) -> None:
    if len(subject) + len(body) > MAX_TEXT:
        raise BadInput(f"the mail is longer than {MAX_TEXT:,} characters; put it in a file and name that instead")
    if to not in (known := [OVERSEER, "deacon", *_agents(town)]):
        require_agent(to, [*known, *(agent["name"] for agent in fetch(town)["agents"])])  # a bridge's, perhaps
    with journal(town, write=True) as opened, opened.transaction():
        opened.send_mail(sender, to, subject, body)
        opened.record("mail.sent", f"{'human' if sender == OVERSEER else 'agent'}:{sender}", f"agent:{to}", {})
    if subject.upper().startswith(LIFECYCLE):
        with contextlib.suppress(TownError):  # the next tick finds it anyway
            ask(town, Lifecycle(), within=2)


@click.group()
def mail() -> None:
    """Send and read mail. Alerts arrive in the overseer's, which is yours.

    \b
    Example:
      townwatch mail inbox
    """


@mail.command()
@click.argument("to", shell_complete=agent_names)
@click.option("--subject", "-s", required=True, help="To `deacon`, `LIFECYCLE:` asks for a cycle, restart or shutdown.")
@click.option("--message", "-m", default="", help="The body.")
@click.option("--from", "sender", metavar="NAME", help="Default: this agent, else the overseer.")
@click.pass_obj
def send(town: Path, to: str, subject: str, message: str, sender: str | None) -> None:
    """Send mail to an agent, `deacon` or `overseer`.

    \b
    Example:
      townwatch mail send api -s "Review" -m "Look at the parser first"
      townwatch mail send deacon -s "LIFECYCLE: done for today" -m shutdown
    """
    if _me(sender) == OVERSEER and subject.upper().startswith(LIFECYCLE):
        raise BadInput(f"{LIFECYCLE} mail is an agent's request about itself; name it with --from, or use `restart`")
    _send(town, _me(sender), _me(to), subject, message)
    say(f"sent to {_me(to)}")


@mail.command()
@click.argument("name", required=False, shell_complete=agent_names)
@_identity
@click.option("--all", "everything", is_flag=True, help="Include what has been read.")
@as_json
@click.pass_obj
def inbox(town: Path, name: str | None, identity: str | None, everything: bool, as_json: bool) -> None:
    """List unread mail, and leave it unread.

    \b
    Example:
      townwatch mail inbox api
    """
    found = _unread(town, name or identity, everything=everything)
    print_json(found) if as_json else _print(found) if found else say("No mail.")


@mail.command()
@_identity
@as_json
@click.pass_obj
def read(town: Path, identity: str | None, as_json: bool) -> None:
    """Print unread mail, which for you is the alerts, and mark it read.

    \b
    Example:
      townwatch mail read
    """
    found = _unread(town, identity, take=True)
    print_json(found) if as_json else _print(found) if found else say("No unread mail.")


@mail.command()
@_identity
@click.option("--inject", is_flag=True, help="Print the mail and mark it read, for an agent's start hook.")
@as_json
@click.pass_obj
def check(town: Path, identity: str | None, inject: bool, as_json: bool) -> None:
    """Say whether mail waits. Without --inject or --json, exits 1 if none does.

    \b
    Example:
      townwatch mail check --inject
    """
    found = _unread(town, identity, take=inject)
    if as_json:
        print_json({"address": _me(identity), "unread": len(found), "has_new": bool(found), "mail": found})
    elif inject:
        _print(found)
    else:
        say(f"{len(found)} unread")
        sys.exit(0 if found else 1)


@click.command()
@click.option("--subject", "-s", default="Routine cycle", help="One line.")
@click.option("--message", "-m", default="", help="What the next run needs to know.")
@click.option("--identity", metavar="NAME", help="Whose handoff. Default: this agent's, else the Deacon's.")
@click.option("--no-cycle", is_flag=True, help="Only leave the note.")
@click.pass_obj
def handoff(town: Path, subject: str, message: str, identity: str | None, no_cycle: bool) -> None:
    """Leave a note, and go on in a fresh conversation.

    The note is given to this agent's next run.

    \b
    Example:
      townwatch handoff -s "Parser done" -m "Next: the failing tests in lexer.py"
    """
    me = _me(identity or os.environ.get("TOWNWATCH_AGENT") or "deacon")
    if me == "deacon" and me not in _agents(town):
        me = _ai_deacon(town) or me
    _send(town, me, me, f"{HANDOFF}: {subject}", message)
    if cycle := not no_cycle and me in _agents(town):
        _send(town, me, "deacon", f"{LIFECYCLE} handoff", "cycle")
    say(f"the note waits for {me}'s next run" + (", which has been asked for" if cycle else ""))
