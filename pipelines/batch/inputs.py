"""Reads the logs that the user named, on any of Beam's file systems, as chunks."""

from collections.abc import Iterator
from functools import partial

from ...formats.files.finding import Found, Logs
from ...locator.check.examination import BRIEF
from ...locator.check.sample import Sample
from ...locator.ingest.intake import Intake
from ...schemas.settings.site import Site
from ...schemas.tables import Decoded
from .. import stores
from . import progress


class StoredLogs(Logs):
    resolve = staticmethod(stores.resolve)
    matching = staticmethod(stores.matching)
    files_under = staticmethod(stores.files_under)
    open = staticmethod(stores.open_stream)


LOGS = StoredLogs()
find_logs = LOGS.find


def decode_log(numbered: tuple[int, Found], site: Site) -> Iterator[Decoded]:
    index, log = numbered
    for decoded in LOGS.read(log, index, site, partial(progress.report, "bytes")):
        progress.report("read", len(decoded.reads) + len(decoded.observations))
        yield decoded


def read_intakes(numbered: tuple[int, Found], site: Site, samples: str) -> Iterator[Intake]:
    """Leaves a sample of the log in the folder `samples`."""
    name, sample = f"{numbered[0]:06d}", Sample(site, BRIEF.records)
    for chunk, decoded in enumerate(decode_log(numbered, site)):
        intake = Intake.of(decoded, f"{name}-{chunk:05d}")
        sample.add(intake.records)
        yield intake
    stores.write(f"{samples}/{name}", sample.to_bytes())


def sample_of_all(samples: str, site: Site) -> Sample:
    whole = Sample(site, BRIEF.records)
    for path in stores.files_under(samples):
        whole.merge(Sample.from_bytes(stores.read(path), site))
    return whole
