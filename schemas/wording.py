"""Durations, counts and names as people read them."""

import re
from collections.abc import Sequence


def duration(microseconds: float) -> str:
    seconds = microseconds / 1e6
    for size, unit in ((86_400, "days"), (3_600, "h"), (60, "min")):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some(names: Sequence[str], most: int = 5) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if names[most:] else "")


def natural(name: str) -> list[str]:
    """A sort key that puts bay-2 before bay-10."""
    return [re.sub(r"[0-9]+", lambda number: number[0].zfill(12), name), name]


def printable(text: str, keep: str = "") -> str:
    """A user's text with control characters spelt out, so that it cannot drive a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() or c in keep else ascii(c)[1:-1] for c in text)
