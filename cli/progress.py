"""Progress bars, shown only on a terminal."""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from ..pipelines.batch.progress import listening


def progress_bars() -> Progress:
    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    return Progress(*columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty())


@contextmanager
def replay_progress(*, on_flink: bool) -> Iterator[None]:
    """Workers on Flink cannot report their progress, so there the bar only shows that the job runs."""
    totals: Counter[str] = Counter()
    with progress_bars() as bars:
        reading = bars.add_task("Running on Flink" if on_flink else "Reading", total=None)
        locating = bars.add_task("Locating", total=None, visible=not on_flink)

        def update(what: str, amount: int) -> None:
            totals[what] += amount
            if what == "bytes":
                bars.update(reading, total=totals["size"], completed=totals["bytes"])
            elif what in ("read", "located"):
                bars.update(locating, total=totals["read"], completed=totals["located"])

        with listening(update):
            yield
