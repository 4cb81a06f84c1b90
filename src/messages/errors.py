"""Errors that a user sees. Each names its cause and the fix, and carries the command line's exit code."""


class TownError(Exception):
    """What was asked for failed."""

    exit_code = 1


class BadInput(TownError):
    """The configuration, an argument or a file is wrong."""

    exit_code = 2


class NotNow(TownError):
    """What was asked for is not safe or not possible at the moment."""

    exit_code = 3


class TryAgain(TownError):
    """What was asked for failed, and may well work later."""


def error_for(exit_code: int, message: str) -> TownError:
    return {BadInput.exit_code: BadInput, NotNow.exit_code: NotNow}.get(exit_code, TownError)(message)
