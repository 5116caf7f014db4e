"""Why a value or a record cannot be used."""

NOT_TEXT = "\0"
"""Starts the text form of a list, an object or a boolean, so that no rule takes it for a name or a number."""


class Problem(ValueError):
    """`code` is the stable category, and the message is the reason."""

    def __init__(self, code: str, reason: str) -> None:
        super().__init__(reason)
        self.code = code


def quote(text: str, width: int = 60) -> str:
    """Users' text, short and with control characters escaped, for a message."""
    text = text.strip(" ").removeprefix(NOT_TEXT)
    return repr(text if len(text) <= width else text[:width] + "...")
