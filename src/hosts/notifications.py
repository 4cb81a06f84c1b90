"""Sending through Apprise. Its URLs hold passwords and tokens, so no error or log line may repeat one."""

import logging
import re

import trio

from .protocol import HostError

DEADLINE = 30.0


async def notify(url: str, title: str, body: str) -> None:
    service = f"the {scheme[0]} URL" if (scheme := re.match(r"\w{1,20}://", url)) else "the URL"
    with trio.move_on_after(DEADLINE):
        if problem := await trio.to_thread.run_sync(_send, url, title, body, abandon_on_cancel=True):
            raise HostError(f"could not notify {service}: {problem}")
        return
    raise HostError(f"could not notify {service}: no answer within {DEADLINE:g} s")


def _send(url: str, title: str, body: str) -> str | None:
    """What went wrong, if anything."""
    for name in ("apprise", "urllib3", "requests_oauthlib", "oauthlib"):
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [logging.NullHandler()], False

    import apprise

    sender = apprise.Apprise()
    try:
        if not sender.add(url):
            return "Apprise does not understand it; check `notify.urls`"
        # Saying that it is text makes Apprise escape it for services that take HTML.
        sent = sender.notify(title=title, body=body, body_format=apprise.NotifyFormat.TEXT)
    except Exception as error:  # A plugin may raise anything, with the URL in its text.
        return f"Apprise raised {type(error).__name__}"
    return None if sent else "the service refused the message or could not be reached"
