"""Dates far beyond the end of a replayed log."""

import pytest

from rackloc.locator.rack import locator as rack
from tests.locator.racks import replay
from tests.support import read

DAY = 86_400
LOG = [read(second / 2, location="bay") for second in range(1000)]


@pytest.mark.parametrize("days", [[27_000], [30], [400, 27_000, 27_000.001]], ids=["2099", "a month on", "several"])
def test_they_are_rejected_and_change_nothing(days):
    clean, spoilt = replay(LOG), replay(LOG + [read(day * DAY) for day in days])
    assert [row["code"] for row in spoilt.rejected] == ["clock"] * len(days)
    assert (spoilt.predictions, spoilt.locator.sequencer.state()) == (
        clean.predictions,
        clean.locator.sequencer.state(),
    )
    again = replay(LOG + [read(day * DAY) for day in days], locator=spoilt.locator)
    assert (again.counts["late"], again.counts["used"]) == (len(LOG), 0)


def test_chunks_make_no_difference(monkeypatch):
    monkeypatch.setattr(rack, "SLICE", 10)
    outlier = [read(27_000 * DAY)]
    for chunks in ([LOG[:100] + outlier, LOG[100:700], LOG[700:]], [LOG[:990], LOG[990:], outlier]):
        assert replay(*chunks).locator.to_bytes() == replay(LOG + outlier).locator.to_bytes()


KEPT = {
    "after a weekend": [*LOG, read(3 * DAY)],
    "a log that resumes after a year": [*LOG, *(read(400 * DAY + second) for second in range(100))],
    "a read a month": [read(month * 30 * DAY) for month in range(20)],
}


@pytest.mark.parametrize("log", KEPT.values(), ids=KEPT)
def test_a_real_gap_is_kept(log):
    assert replay(log).counts["used"] == len(log)
