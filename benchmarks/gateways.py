"""Real logs, sent through the bridge as devices would send them, beside their replays.

usage: python -m benchmarks.gateways DATA [--logs LOG...] [--runs RUN...]

`ble-walks` goes as twelve gateways over MQTT, and `uhf-floor` as an R700's webhooks. Each device sends a batch for each
second of the log, and the whole log takes 30 s. The job is on the local runner. In a disturbed run the bridge gets a
kill -9 and is started again after 3 s, and then the same happens to Kafka.
"""

import argparse
import csv
import gzip
import itertools
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from http.client import HTTPException
from pathlib import Path

import orjson

from rackloc.formats.messages.decoding import decode_output
from rackloc.locator.storage.layout import DATASETS
from rackloc.pipelines.services import Broker
from tests.pipelines.bridge.bridges import Bridge
from tests.pipelines.bridge.mosquitto import Mosquitto
from tests.pipelines.live.jobs import LiveJob, expected_from
from tests.support import dataset, models, replayed, write_csv

SECONDS, DOWN, SETTLING = 30, 3, 8
RUNS = {  # whether it is disturbed, its reorder delay, and whether it must equal the replay
    "calm": (False, 2, True),
    "disturbed": (True, 30, True),
    "disturbed-short-delay": (True, 2, False),
}
Read = dict[str, str]
Send = Callable[[str, list[Read]], None]


@contextmanager
def as_gateways(bridge: Bridge, folder: Path) -> Iterator[tuple[list[object], Send]]:
    """The bridge's options, and how a batch is sent. The payloads name neither gateway nor antenna."""
    mosquitto = Mosquitto(folder / "mosquitto").start("max_queued_messages 100000")

    def send(reader: str, reads: list[Read]) -> None:
        items = [{"timestamp": read["time"], "mac": read["tag"], "rssi": float(read["rssi"])} for read in reads]
        device.publish(f"gw/{reader}/status", orjson.dumps(items), qos=1).wait_for_publish()

    with mosquitto.device() as device:
        yield ["--mqtt", mosquitto.address, "--mqtt-topic", "gw/{reader}/status"], send
    mosquitto.stop()


@contextmanager
def as_r700(bridge: Bridge, _folder: Path) -> Iterator[tuple[list[object], Send]]:
    """With no hostname in its events. It repeats a batch until that is answered with 200."""

    def event(read: Read) -> dict[str, object]:
        signal = {"antennaPort": int(read["antenna"]), "peakRssiCdbm": round(float(read["rssi"]) * 100)}
        return {"timestamp": read["time"], "tagInventoryEvent": {"epcHex": read["tag"], **signal}}

    def send(reader: str, reads: list[Read]) -> None:
        for start in range(0, len(reads), 2000):
            body = orjson.dumps([event(read) for read in reads[start : start + 2000]])
            for _ in range(300):
                with suppress(OSError, HTTPException):
                    if bridge.request(f"/reads/{reader}", body)[0] == 200:
                        break
                time.sleep(0.5)
            else:
                raise TimeoutError(bridge.said)

    yield ["--http", bridge.port], send


ROUTES = {"ble-walks": as_gateways, "uhf-floor": as_r700}


def load(log: Path) -> tuple[list[Read], str]:
    """The reads under their devices' names, and the site file's racks."""
    with gzip.open(log / "reads.csv.gz", "rt") as file:
        reads = list(csv.DictReader(file))
    if ROUTES[log.name] is not as_gateways:
        return reads, ""
    rack = reads[0]["reader"]
    for read in reads:
        read["reader"] = f"gw-{read.pop('antenna')}"
    return reads, f"[racks.{rack}]\nreaders = {sorted({read['reader'] for read in reads})}\n"


def play(reads: list[Read], send: Send) -> None:
    seconds = [list(group) for _, group in itertools.groupby(reads, lambda read: read["time"][:19])]
    start = time.monotonic()
    for number, second in enumerate(seconds):
        time.sleep(max(0, start + SECONDS * number / len(seconds) - time.monotonic()))
        batches = defaultdict(list)
        for read in second:
            batches[read["reader"]].append(read)
        for reader, batch in batches.items():
            send(reader, batch)


def disturb(bridge: Bridge, options: list[object]) -> str:
    away = []
    for kill, start in [(bridge.kill, lambda: bridge.start(*options)), (bridge.broker.kill, bridge.broker.start)]:
        time.sleep(SECONDS / 5)
        killed = time.monotonic()
        kill()
        time.sleep(DOWN)
        start()
        away.append(time.monotonic() - killed)
    return "bridge {:.0f} s, Kafka {:.0f} s".format(*away)


def compare(job: LiveJob, replay: Path) -> tuple[list[str], bool]:
    """A cell for each dataset and one for the model, and whether all are as the replay's."""
    cells, equal = [], True
    for name in DATASETS:
        if name == "rejected":  # their origins differ: a line there, an offset here
            codes = Counter(row["code"] for row in job.output(name).values())
            same = codes == Counter(row["code"] for row in dataset(replay, name))
            cells.append(", ".join(f"{count:,} `{code}`" for code, count in codes.items()) or "0")
        else:
            records = (decode_output(message.value) for message in job.messages(name))
            ours, wanted = {record["id"]: record for record in records}, expected_from(replay, name)
            if name == "health":  # a replay ends with the status of its unfinished period, and a live job does not end
                statuses = [row for row in wanted.values() if row["kind"] == "status"]
                del wanted[max(statuses, key=lambda row: row["time"])["id"]]
            same = ours == wanted
            cells.append(f"{sum(ours.get(key) == row for key, row in wanted.items()):,} of {len(wanted):,}")
            cells[-1] += f", and {extra:,} more" if (extra := len(ours.keys() - wanted.keys())) else ""
        equal &= same
    same = models(job.out) == models(replay)
    return [*cells, "same" if same else "differs"], equal and same


def run(log: Path, name: str, broker: Broker, folder: Path) -> bool:
    disturbed, delay, must_equal = RUNS[name]
    reads, racks = load(log)
    (folder / "site.toml").write_text(f"reorder_delay = {delay}\n{racks}")
    locating = ["--references", log / "references.csv", "--site", folder / "site.toml"]
    replay = replayed(write_csv(folder / "reads.csv", reads), *locating, out=folder / "replay")
    with ExitStack() as stack:
        job = stack.enter_context(LiveJob(broker, folder, partitions=4)).start(*locating)
        bridge = stack.enter_context(Bridge(broker, folder, job.prefix))
        options, send = stack.enter_context(ROUTES[log.name](bridge, folder))
        bridge.start(*options)
        with ThreadPoolExecutor() as pool:
            playing = pool.submit(play, reads, send)
            away = disturb(bridge, options) if disturbed else "nothing"
            playing.result()
        batches = len({(read["reader"], read["time"][:19]) for read in reads})
        bridge.carried(batches)
        job.wait_until_saved()
        last = max(row["time"] for row in expected_from(replay).values())
        job.wait_until(lambda: any(row["time"] == last for row in job.output().values()), "the last window")
        time.sleep(delay + SETTLING)  # places wait for the delay a second time
        cells, equal = compare(job, replay)
    print(f"| `{log.name}` | {away} | {delay} s | {' | '.join(cells)} |", flush=True)
    return equal or not must_equal


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--logs", nargs="+", choices=ROUTES, default=ROUTES)
    parser.add_argument("--runs", nargs="+", choices=RUNS, default=RUNS)
    arguments = parser.parse_args()
    columns = ["Log", "Away", "Reorder delay", *(name.title() for name in DATASETS), "Model"]
    print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    passed = True
    with tempfile.TemporaryDirectory() as scratch, Broker(Path(scratch, "kafka")) as broker:
        for log, name in itertools.product(arguments.logs, arguments.runs):
            passed &= run(arguments.data / "reads" / log, name, broker, Path(tempfile.mkdtemp(dir=scratch)))
    raise SystemExit(not passed)


if __name__ == "__main__":
    main()
