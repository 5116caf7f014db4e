"""What the stateful DoFn asks of the logic that it runs."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

from ..elements import Result

AT_THE_END = -1  # of a bounded input


class Waking(NamedTuple):
    results: Iterable[Result]
    state: bytes | None = None  # None leaves it as it is, and empty bytes clear it
    inbox: Iterable[bytes] = ()  # what has to wait longer
    due: int = 0  # the next wake, in microseconds of event time; 0 for none
    idle: bool = False  # whether that wake is only for an alarm, and gives way to any new element
    appends: bool = False  # whether `inbox` is added to the old one, and does not replace it
    soon: bool = False  # whether that wake comes no later than any new element could ask for


class Stage(Protocol):
    def due(self, data: bytes) -> int:
        """The event time by which a key must be woken for this element."""

    def meanwhile(self, key: str, data: bytes, due: int) -> Result | None:
        """What later stages must know now of an element that waits for a wake at `due`."""
        return None

    def wake(self, key: str, inbox: list[bytes], state: bytes | None, fired: int) -> Waking:
        """Called once every element from before the event time `fired` is in the inbox."""
