"""Times reading, decoding and encoding beside the bare libraries: `python -m benchmarks.formats`.

The log is simulated. The baselines only parse or serialise: they validate nothing and make no ids.
"""

import io
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import fastavro
import numpy as np
import orjson
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from rackloc.formats.decoding.avro import SINGLE_OBJECT_BYTES
from rackloc.formats.files.reading import read_path
from rackloc.formats.files.writing import write_log
from rackloc.formats.messages.decoding import decode_messages
from rackloc.formats.messages.encoding import encode_messages
from rackloc.model.simulator import Simulation
from rackloc.schemas.avro import avro_schema
from rackloc.schemas.settings.site import Site
from rackloc.schemas.tables import PREDICTIONS

POLL = 2000
MESSAGE_READS = 20
SITE = Site()


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least CPU time of a few runs."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def compare(job: str, count: int, ours: Callable[[], object], library: str, bare: Callable[[], object]) -> None:
    mine, theirs = (seconds(work) / count * 1e6 for work in (ours, bare))
    print(f"| {job} | {mine:.2f} | {library} | {theirs:.2f} | {mine / theirs:.2f} |", flush=True)


def time_file(log: pa.Table, path: Path) -> None:
    write_log([log], path)
    library, bare = {
        ".csv": ("Arrow", lambda: pyarrow.csv.read_csv(path)),
        ".parquet": ("Arrow", lambda: pyarrow.parquet.read_table(path)),
        ".jsonl": ("orjson", lambda: sum(map(len, map(orjson.loads, path.read_bytes().splitlines())))),
        ".avro": ("fastavro", lambda: sum(map(len, fastavro.reader(io.BytesIO(path.read_bytes()))))),
    }[path.suffix]
    compare(f"Read {len(log):,} observations, `{path.suffix}`", len(log), lambda: read(path, len(log)), library, bare)


def read(path: Path, count: int) -> None:
    if sum(chunk.observations.num_rows for chunk in read_path(path, SITE)) != count:
        raise RuntimeError(f"{path.name} did not read back whole")


def decode(values: list[bytes]) -> None:
    count = len(values)
    if decode_messages(values, [None] * count, np.arange(count), np.zeros(count), "input[0]", SITE).rejected.num_rows:
        raise RuntimeError("a simulated message was rejected")


def time_decoding(name: str, table: pa.Table, format: str) -> None:
    values, schema = encode_messages(name, table[:POLL], format), fastavro.parse_schema(avro_schema(name))
    library, parse = {
        "json": ("orjson", orjson.loads),
        "avro": ("fastavro", lambda value: fastavro.schemaless_reader(io.BytesIO(value[SINGLE_OBJECT_BYTES:]), schema)),
    }[format]
    compare(f"Decode {name}s, {format}", POLL, lambda: decode(values), library, lambda: list(map(parse, values)))


def time_unpacking(reads: pa.Table) -> None:
    """A gateway's messages, each with many reads, in an array or in a map by MAC address."""
    seen = [
        (f"D4:AB:00:00:{n // 256:02X}:{n % 256:02X}", {"rssi": rssi, "timestamp": 1_772_431_200 + n})
        for n, rssi in enumerate(reads["rssi"][:POLL].to_pylist())
    ]
    parts = [seen[start : start + MESSAGE_READS] for start in range(0, POLL, MESSAGE_READS)]
    forms = {"an array": lambda part: [{"mac": mac} | read for mac, read in part], "a map": dict}
    for name, form in forms.items():
        values = [orjson.dumps({"gw_mac": "06F000000001", "tags": form(part)}) for part in parts]
        job = f"Decode reads, {MESSAGE_READS} a message in {name}"
        compare(job, POLL, partial(decode, values), "orjson", lambda values=values: list(map(orjson.loads, values)))


def time_encoding(log: pa.Table, format: str) -> None:
    scores = np.random.default_rng(0).random(POLL, np.float32)
    columns = {name: log[name][:POLL] for name in ("time", "rack", "tag", "location", "truth")}
    columns |= dict.fromkeys(("confidence", "novelty", "lower", "upper"), scores)
    table = pa.table(columns | {"predicted": columns["truth"], "rules": [12] * POLL}, schema=PREDICTIONS)
    schema = fastavro.parse_schema(avro_schema("prediction"))
    library, write = {
        "json": ("orjson", orjson.dumps),
        "avro": ("fastavro", lambda row: fastavro.schemaless_writer(io.BytesIO(), schema, row | {"id": ""})),
    }[format]
    compare(
        f"Encode predictions, {format}",
        POLL,
        lambda: encode_messages("prediction", table, format),
        library,
        lambda: list(map(write, table.to_pylist())),
    )


def main() -> None:
    pa.set_cpu_count(1)
    observations = pa.concat_tables(Simulation().tables())
    reads = pa.concat_tables(Simulation(observations=POLL, reads=True).tables())
    print("| Job | µs a record | Baseline | µs a record | Ratio |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for suffix in ("csv", "parquet", "jsonl", "avro"):
            time_file(observations, Path(folder, f"log.{suffix}"))
    for format in ("json", "avro"):
        time_decoding("read", reads, format)
        time_decoding("observation", observations, format)
        time_encoding(observations, format)
    time_unpacking(reads)
    one = encode_messages("read", reads[:1], "json")
    print(f"\nA poll of one message takes {seconds(lambda: decode(one), 50) * 1000:.2f} ms.")


if __name__ == "__main__":
    main()
