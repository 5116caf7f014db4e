"""Tells whoever watches a live job what they would otherwise only find in its topics."""

import logging
from collections import Counter

from ...locator.check.rejections import duplicates_warning
from ..elements import Result
from ..logs import Throttle

_log = logging.getLogger(__name__)
_ENOUGH = 1000  # records, to judge the share of duplicates by


class Warnings:
    def __init__(self) -> None:
        self._throttle = Throttle()
        self._recent: Counter[str] = Counter()

    def review(self, result: Result) -> None:
        output = result.output
        for table in output.rejected:
            row = table.slice(0, 1).to_pylist()[0]
            if row["code"].startswith("offsets_"):  # the source has said so
                continue
            self._warn(row["code"], f"Rejecting records as {row['code']}, such as {row['origin']}: {row['reason']}")
        for note in result.notice.notes if result.notice else ():
            if note.warning:
                self._warn(note.code, note.text)
        self._recent.update(used=output.counts["used"], duplicates=output.counts["duplicates"])
        if self._recent.total() >= _ENOUGH:
            if text := duplicates_warning(self._recent["used"], self._recent["duplicates"]):
                self._warn("duplicates", text)
            self._recent.clear()
        if output.counts["clock_steps"]:
            self._warn("step", f"The clock of the rack {result.rack} has stepped, or a log is being sent again.")
        should_learn = output.predictions and not result.may_be_quiet
        if should_learn and not output.counts["learned"] and output.predictions[-1]["rules"][-1].as_py() == 0:
            self._warn("untaught", f"The rack {result.rack} has heard no reference tag yet. Check --references.")

    def _warn(self, kind: str, message: str) -> None:
        if self._throttle.allows(kind):
            _log.warning("%s", message)
