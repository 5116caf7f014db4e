"""What the bridge tells whoever runs it."""

from collections import Counter
from collections.abc import Callable

from ...schemas.wording import counted, printable
from ..logs import Throttle

_MOST_GREETED = 200  # readers whose first message is announced


class Notices:
    def __init__(self, say: Callable[[str], None], warn: Callable[[str], None]) -> None:
        self._say, self._warn = say, warn
        self._throttle = Throttle()
        self._greeted: set[bytes] = set()
        self._carried = 0
        self._left_out: Counter[str] = Counter()

    def say(self, text: str) -> None:
        self._say(printable(text))

    def warn(self, kind: str, text: str) -> None:
        if self._throttle.allows(kind):
            self._warn(printable(text))

    def recovered(self, kind: str, text: str) -> None:
        """Say `text` if this kind was warned of. The next warning of the kind is then given at once."""
        if self._throttle.reset(kind):
            self.say(text)

    def carried(self, keys: list[bytes]) -> None:
        self._carried += len(keys)
        for key in sorted(set(keys) - self._greeted)[: _MOST_GREETED - len(self._greeted)]:
            self._greeted.add(key)
            self.say(f"First message from {key.decode()[:200]}.")

    def left_out(self, reason: str, warning: str | None = None) -> None:
        self._left_out[reason] += 1
        if warning:
            self.warn(reason, f"{warning} ({self._left_out[reason]:,} so far)")

    def summary(self) -> str:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in self._left_out.items())
        return f"Carried {counted(self._carried, 'message')}." + (f" Left out: {reasons}." if reasons else "")
