"""Random `kill -9`s of a live job and its services, under a live producer, checked for the four guarantees.

usage: python -m benchmarks.kills [--on local|flink|cluster] [--kills N] [--seed S]

local: the job on the local runner, or the broker. flink: the whole job, its workers, the task manager, or the broker.
cluster: whichever of three brokers leads the first partition, under a job on the local runner.
"""

import argparse
import contextlib
import math
import random
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import orjson
import psutil
from kafka import KafkaProducer
from kafka.errors import KafkaError

from rackloc.locator.engine.in_process import localize
from rackloc.locator.storage.snapshots import load_locators
from rackloc.pipelines.kafka.cluster import Cluster
from rackloc.pipelines.services import Broker, FlinkCluster
from rackloc.pipelines.services.broker import join
from rackloc.schemas.errors import RacklocError
from tests.pipelines.live import jobs
from tests.pipelines.live.jobs import LiveJob, as_messages

SITE = '[racks.hall]\nreaders = ["dock", "gate"]\n[racks.yard]\nreaders = ["ramp", "shed"]\n'
RACKS = {"plain": "plain", "lagging": "lagging", "dock": "hall", "gate": "hall", "ramp": "yard", "shed": "yard"}
PARTITIONS = {"plain": 0, "lagging": 1, "dock": 0, "gate": 2, "ramp": 2, "shed": 0}
TICK = 0.25


class Producer(threading.Thread):
    """Six simulated readers, in real time.

    The Kafka timestamps of `lagging` run 6 s behind. The link of `gate` stalls for 5 s in every 30. That of `shed` is
    lost for 60 s, and then drains at 1.5 times real time. A cart goes to and fro between `plain` and `lagging`.
    """

    def __init__(self, job: LiveJob, rng: random.Random) -> None:
        super().__init__(daemon=True)
        self.job, self.rng, self.ending = job, rng, threading.Event()
        self.rows: list[dict[str, Any]] = []
        self.sent: list[Any] = []

    def run(self) -> None:
        producer = KafkaProducer(bootstrap_servers=self.job.cluster.bootstrap_servers, reconnect_backoff_max_ms=500)
        began, age, waiting = time.time(), 0.0, []
        while not self.ending.wait(began + age - time.time()):
            for reader in RACKS:
                rows = list(self._reads(reader, began + age, age))
                self.rows += rows
                waiting += [(self._sent_at(reader, age), row) for row in rows]
            for at, row in waiting:
                if at <= age:
                    self._send(producer, row, began + age)
            age, waiting = age + TICK, [(at, row) for at, row in waiting if at > age]
        for _, row in waiting:
            self._send(producer, row, began + age)
        producer.flush()
        producer.close()

    def _reads(self, reader: str, now: float, age: float) -> Iterator[dict[str, Any]]:
        rack, stay = RACKS[reader], int(age // 20)
        tags = [(f"{rack}-left", "left", 0), (f"{rack}-right", "right", 1)]
        if reader == "shed":  # each name belongs to its own few seconds, so a shift would show
            tags.append((f"yard-visitor-{int(age // 5)}", None, 0))
        elif rack == ("plain", "lagging")[stay % 2]:
            tags.append(("cart", None, stay // 2 % 2))
        for tag, side, antenna in tags:
            for heard_by in (0, 1):
                yield {
                    "time": datetime.fromtimestamp(now, UTC).isoformat(),
                    "reader": reader,
                    "antenna": str(heard_by),
                    "tag": tag,
                    "rssi": round(self.rng.gauss(-50 if heard_by == antenna else -65, 2), 1),
                } | ({"location": f"{rack}-{side}"} if side else {})

    @staticmethod
    def _sent_at(reader: str, age: float) -> float:
        if reader == "gate" and age % 30 > 25:
            return math.ceil(age / 30) * 30
        return max(age, 90 + (age - 30) / 1.5) if reader == "shed" and age > 30 else age

    def _send(self, producer: KafkaProducer, row: dict[str, Any], now: float) -> None:
        reader = row["reader"]
        stamp = int((now - 6 * (reader == "lagging")) * 1000)
        self.sent.append(producer.send(self.job.input, orjson.dumps(row), None, None, PARTITIONS[reader], stamp))


class Rig:
    """Each method that `victims` names kills something, and brings it back."""

    def __init__(
        self, job: LiveJob, brokers: list[Broker], flink: FlinkCluster | None, rng: random.Random, *options: str
    ) -> None:
        self.live, self.brokers, self.flink, self.rng, self.options = job, brokers, flink, rng, options
        self.site = job.out.with_name("site.toml")
        self.site.write_text(SITE)
        self.victims: list[Callable[[], None]] = [self.leader] if brokers[1:] else [self.job] * 7 + [self.broker]
        if flink:
            self.victims = [self.workers] * 3 + [self.task_manager] * 2 + [self.job, self.broker]

    def start(self) -> None:
        options = ["--site", self.site, "--snapshot-interval", 3, *self.options]
        options += ["--bootstrap-servers", self.live.cluster.bootstrap_servers]
        if self.flink:
            options += ["--flink_master", self.flink.address, "--checkpointing_interval", 2000]
            options += ["--parallelism", self.rng.choice([1, 2])]
        self.live.start(*options)

    def wait_for_progress(self) -> None:
        """Until the job has saved a rack, and a random while longer."""
        since = time.time()
        self.live.wait_until(
            lambda: any(path.stat().st_mtime > since for path in self.live.out.glob("models/*.rackloc")), "a snapshot"
        )
        time.sleep(self.rng.uniform(0, 3))

    def job(self) -> None:
        self.live.kill()
        if self.flink:
            (running,) = self.flink.rest.running_jobs()
            self.flink.kill_task_manager()
            self.flink.rest.cancel(running.id)
            self.flink.start_task_manager()
        self.start()

    def workers(self) -> None:
        assert self.flink
        workers = psutil.Process(self.flink.task_manager_pid).children(recursive=True)
        assert workers
        for worker in workers:
            with contextlib.suppress(psutil.NoSuchProcess):
                worker.kill()

    def task_manager(self) -> None:
        assert self.flink
        self.flink.kill_task_manager()
        self.flink.start_task_manager()

    def broker(self) -> None:
        self.brokers[0].kill()
        self.brokers[0].start()

    def leader(self) -> None:
        """The job must carry on before the broker is back."""
        self.live.wait_until(lambda: all(len(each["isr_nodes"]) == 3 for each in self._partitions()), "the replicas")
        leader = self._partitions()[0]["leader_id"]
        self.brokers[leader - 1].kill()
        self.live.wait_until(lambda: self._partitions()[0]["leader_id"] not in (leader, -1), "a new leader")
        self.wait_for_progress()
        self.brokers[leader - 1].start()

    def _partitions(self) -> list[dict[str, Any]]:
        alive = next(broker for broker in self.brokers if broker.running)

        def described() -> list[dict[str, Any]]:
            """The client may ask the broker that has just been killed."""
            with contextlib.suppress(KafkaError, RacklocError), Cluster(alive.bootstrap_servers).admin() as admin:
                return admin.describe_topics([self.live.input])[0]["partitions"]
            return []

        return sorted(self.live.wait_until(described, "the partitions"), key=lambda each: each["partition_index"])


def faults(job: LiveJob, rows: list[dict[str, Any]], site: Path) -> dict[str, int]:
    """Counts that must all be 0."""
    replayed, racks = localize(rows, site), {locator.rack: locator for locator in load_locators(job.out)}
    live = {name: job.output(name) for name in ("predictions", "events", "places", "rejected")}
    expected = {name: as_messages(getattr(replayed, name), name) for name in ("predictions", "events", "places")}
    answers = Counter((row["rack"], row["time"], row["tag"]) for row in live["predictions"].values())
    places = Counter((row["time"], row["tag"], row["kind"], row["previous"]) for row in live["places"].values())
    sent, told = Counter(RACKS[row["reader"]] for row in rows), defaultdict[str, Counter[str]](Counter)
    for name in ("predictions", "rejected"):
        told[name].update(row["rack"] for row in live[name].values())
    unaccounted = sum(
        abs(sent[rack] - sum(locator.counts[fate] for fate in ("used", "duplicates", "rejected")))
        + abs(told["predictions"][rack] - locator.counts["observations"])
        + abs(told["rejected"][rack] - locator.counts["rejected"])
        for rack, locator in racks.items()
    )
    happened = {(row["rack"], row["time"], row["tag"]) for row in expected["predictions"].values()}
    unlike = [
        (name, (live[name] | rows_by_id)[id])
        for name, rows_by_id in expected.items()
        for id in live[name].keys() ^ rows_by_id.keys()
    ]
    unlike = [(name, row) for name, row in unlike if not row["tag"].startswith("yard")]
    for name, row in sorted(unlike, key=lambda each: each[1]["time"])[:5]:
        print(f"In {name}, only one side has {row}")
    messages = job.messages()
    print(f"{len(rows):,} reads gave {len(answers):,} observations, and {len(messages) - len(answers):,} repeats.")
    print(f"{len(live['places']):,} changes of place. Rejected, by rack: {dict(told['rejected'])}.")
    return {
        "observations or changes of place with two answers": sum(n > 1 for n in (answers + places).values()),
        "records unaccounted for": unaccounted + sum(count for rack, count in sent.items() if rack not in racks),
        "observations at a shifted time": len(answers.keys() - happened),
        "rows of on-time racks that differ from the replay": len(unlike),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--on", choices=["local", "flink", "cluster"], default="local")
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng, killed, jobs.PATIENCE = random.Random(arguments.seed), Counter[str](), 300
    with contextlib.ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        brokers = [Broker(scratch / f"kafka-{node}") for node in range(3 if arguments.on == "cluster" else 1)]
        join(brokers)
        with ThreadPoolExecutor() as pool:
            list(pool.map(stack.enter_context, brokers))
        flink = stack.enter_context(FlinkCluster(scratch / "flink")) if arguments.on == "flink" else None
        job = stack.enter_context(LiveJob(brokers[0], scratch))
        job.cluster = Cluster(",".join(broker.bootstrap_servers for broker in brokers))
        rig, producer = Rig(job, brokers, flink, rng), Producer(job, random.Random(arguments.seed))
        producer.start()
        rig.start()
        for _ in range(arguments.kills):
            rig.wait_for_progress()
            (victim := rng.choice(rig.victims))()
            killed[victim.__name__] += 1
            print(f"{time.strftime('%X')} killed and brought back: {victim.__name__}", file=sys.stderr)
        rig.wait_for_progress()
        producer.ending.set()
        producer.join()
        assert all(sent.succeeded() for sent in producer.sent), "the producer itself lost messages"
        job.wait_until_saved()
        print(f"Killed, {arguments.on}: {dict(killed)}.")
        found = faults(job, producer.rows, rig.site)
    for name, count in found.items():
        print(f"{count:>8,} {name}")
    sys.exit(any(found.values()))


if __name__ == "__main__":
    main()
