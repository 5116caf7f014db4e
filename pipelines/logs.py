"""What reaches the terminal: our warnings, not too often, and none of Beam's logging."""

import contextlib
import logging
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from ..schemas.wording import printable

# A worker of an embedded Flink starts a line with this to have it shown by the submitting process.
RELAY_PREFIX = "rackloc-warning "
RELAY_VARIABLE = "_RACKLOC_RELAY_WARNINGS"


class Throttle:
    """Lets something of each kind happen at most once in so many seconds."""

    def __init__(self, seconds: float = 60) -> None:
        self.seconds = seconds
        self._last: dict[str, float] = {}

    def allows(self, kind: str = "") -> bool:
        if kind in self._last and time.monotonic() - self._last[kind] < self.seconds:
            return False
        self._last[kind] = time.monotonic()
        return True

    def reset(self, kind: str) -> bool:
        """Returns whether that kind had happened."""
        return self._last.pop(kind, None) is not None


def silence_beam() -> None:
    """Call before importing Beam, which would set up logging itself and print its own warnings."""
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    root = logging.getLogger()
    if not root.handlers:
        root.addHandler(_Terminal())


@contextlib.contextmanager
def beam_logs_to(path: Path) -> Iterator[None]:
    """Send all warnings to a file, made when the first one comes, and only ours to the usual handlers."""
    root = logging.getLogger()
    usual = list(root.handlers)
    file = _LogFile(path)
    for handler in usual:
        handler.addFilter(_is_ours)
    root.addHandler(file)
    logging.captureWarnings(True)
    try:
        yield
    finally:
        logging.captureWarnings(False)
        root.removeHandler(file)
        for handler in usual:
            handler.removeFilter(_is_ours)


def _is_ours(record: logging.LogRecord) -> bool:
    return record.name.partition(".")[0] == "rackloc"


class _Terminal(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if _is_ours(record):
            print(printable(record.getMessage(), keep="\n"), file=sys.stderr)


class _LogFile(logging.Handler):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(name)s - %(message)s"))
        self._path = path

    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(OSError):  # a full disk must not hide the error that is being logged
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a", encoding="utf-8", errors="backslashreplace") as file:
                print(self.format(record), file=file)
