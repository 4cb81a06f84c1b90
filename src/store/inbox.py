"""Mail as its reader gets it: from a command, or from a hook at the start of a session."""

from collections.abc import Callable, Collection

from ..messages.town import LIFECYCLE, OVERSEER, Mail
from .journal import Journal

MOST_INJECTED = 8000
"""Characters. Agents cut a hook's output short somewhere above this."""


def addresses(name: str, *, is_deacon: bool) -> set[str]:
    """An AI Deacon also reads what is sent to its role."""
    return {name, "deacon"} if is_deacon else {name}


def waiting(journal: Journal, to: Collection[str], *, everything: bool = False) -> list[Mail]:
    """Oldest first, without the requests that are the Daemon's to read."""
    found = (each for address in to for each in journal.inbox(address, unread=not everything))
    mail = (each for each in found if each.to == OVERSEER or not each.subject.upper().startswith(LIFECYCLE))
    return sorted(mail, key=lambda each: each.id)


def as_text(mail: Mail) -> str:
    sender, subject = (" ".join(text.split()) for text in (mail.sender, mail.subject))
    return f"From {sender}, {mail.timestamp}: {subject}\n{mail.body}".strip() + "\n"


def inject(journal: Journal, name: str, mail: list[Mail], show: Callable[[str], object]) -> None:
    """Show as much of this mail as fits, each one whole. Only what has been shown is marked as read."""
    if not mail:
        return
    text, shown = "Mail that waited for you in townwatch:\n", list[Mail]()
    for each in mail:
        if len(longer := f"{text}\n{as_text(each)}") <= MOST_INJECTED:
            text, shown = longer, [*shown, each]
    if left := len(mail) - len(shown):
        text += f"\n{left} more did not fit here. Run `townwatch mail read` for the rest.\n"
    show(text)
    with journal.transaction():
        for each in shown:
            journal.mark_read(each.id)
        details = {"reason": "its session began with mail waiting", "mail": [each.id for each in shown], "left": left}
        journal.record("mail.injected", "system:hook", f"agent:{name}", details)
