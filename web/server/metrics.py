"""The run as Prometheus metrics, worked out when they are asked for."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ...schemas.clock import MICROSECONDS
from .run import HEALTHY
from .watch import Watch

_Samples = Iterable[tuple[Sequence[str], float | None]]


class Metrics(Collector):
    def __init__(self, watch: Watch) -> None:
        self.watch = watch

    def collect(self) -> Iterator[Metric]:
        run = self.watch.run
        racks, written, latest = run.answers.saved.racks, run.answers.written, run.answers.latest
        alarms = Counter((alarm["rack"], alarm["kind"]) for alarm in run.answers.alarms())
        for name, meaning, value in (
            ("current", "1 while the answers are up to date.", self.watch.status()["state"] in HEALTHY),
            ("written_timestamp_seconds", "When the live job last wrote.", written and written / MICROSECONDS),
            ("latest_timestamp_seconds", "The time of the latest record.", latest and latest / MICROSECONDS),
            ("assets", "Assets that are present.", len(run.answers.now.places)),
            ("stale_assets", "Those that are stale.", sum(one.stale for one in run.answers.now.places.values())),
            ("open_alarms", "Alarms that are open.", alarms.total()),
            ("open_alerts", "Alerts that are open.", len(run.answers.past.alerts)),
            ("stream_clients", "Clients of /api/stream.", len(self.watch.feed.clients)),
        ):
            yield _family(GaugeMetricFamily, name, meaning, [], [([], value)])
        contents = (([each["location"] or ""], each["assets"]) for each in run.locations(run.answers.now))
        yield _family(GaugeMetricFamily, "location_assets", "Assets in a location.", ["location"], contents)
        yield _family(GaugeMetricFamily, "rack_alarms", "A rack's open alarms.", ["rack", "kind"], alarms.items())
        accuracies = (([name], rack["health"]["accuracy"]) for name, rack in racks.items())
        yield _family(GaugeMetricFamily, "reference_accuracy", "A rack's rolling accuracy.", ["rack"], accuracies)
        records = (
            ([name, fate], rack[fate]) for name, rack in racks.items() for fate in ("used", "duplicates", "rejected")
        )
        yield _family(CounterMetricFamily, "records", "Records that reached a rack.", ["rack", "outcome"], records)


def _family(
    kind: type[GaugeMetricFamily | CounterMetricFamily], name: str, meaning: str, labels: list[str], samples: _Samples
) -> Metric:
    family = kind(f"rackloc_{name}", meaning, labels=labels)
    for values, value in samples:
        if value is not None:
            family.add_metric(values, value)
    return family
