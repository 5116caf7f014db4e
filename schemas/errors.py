"""The errors that users see as a message, with no traceback."""


class RacklocError(Exception):
    """The work failed for a reason that the message explains."""

    exit_code = 1


class InputError(RacklocError, ValueError):
    """An argument, a file or a setting cannot be used."""

    exit_code = 2


class SnapshotError(InputError):
    """Stored state is damaged, or comes from a newer release."""
