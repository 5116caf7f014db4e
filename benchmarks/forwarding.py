"""A live job on a simulated crib, through `kill -9`s of the job and of PostgreSQL, and an outage of its webhook.

usage: python -m benchmarks.forwarding [--on local|flink] [--outage SECONDS] [--reorder-delay SECONDS] [--seed S]

It runs in real time: a minute, the outage, and then a minute and a half. The topics, the tables and the notices are
then compared with a replay of the same reads. One reader dies for a while. Its last window then closes 8 s late, and
places are sure to equal the replay's only if the reorder delay covers that.
"""

import argparse
import contextlib
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path

import orjson
from kafka import KafkaProducer

from benchmarks.kills import Rig
from rackloc.pipelines.services import Broker, FlinkCluster
from rackloc.pipelines.services.process import wait_for
from tests.pipelines.forwarding import crib
from tests.pipelines.forwarding.postgresql import PostgreSQL, rows_in, rows_replayed
from tests.pipelines.forwarding.receivers import Webhook
from tests.pipelines.live import jobs
from tests.support import replayed, write_csv

BEFORE, AFTER = 60, 90  # seconds on either side of the outage


def produce(job: jobs.LiveJob, log: list[list[dict]], start: float) -> None:
    producer = KafkaProducer(bootstrap_servers=job.cluster.bootstrap_servers)
    for second, rows in enumerate(log):
        time.sleep(max(0, start + second - time.time()))
        for row in rows:
            producer.send(job.input, orjson.dumps(row), row["reader"].encode())
    producer.close()


def interrupt(webhook: Webhook, since: float, seconds: float) -> None:
    time.sleep(max(0, since - time.time()))
    webhook.stop()
    before = len(webhook.taken)
    time.sleep(seconds)
    webhook.start()
    back = time.monotonic()
    wait_for(lambda: webhook.taken[before:], AFTER)
    print(f"The webhook took {before} notices, was down for {seconds} s, and got the next", end=" ")
    print(f"{time.monotonic() - back:.0f} s after it was back.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--on", choices=["local", "flink"], default="local")
    parser.add_argument("--outage", type=int, default=300)
    parser.add_argument("--reorder-delay", type=float, default=8)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng, killed, jobs.PATIENCE = random.Random(arguments.seed), Counter[str](), 300
    seconds = BEFORE + arguments.outage + AFTER
    with contextlib.ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker, database, webhook = map(stack.enter_context, (Broker(scratch / "kafka"), PostgreSQL(), Webhook()))
        flink = stack.enter_context(FlinkCluster(scratch / "flink")) if arguments.on == "flink" else None
        job, url = stack.enter_context(jobs.LiveJob(broker, scratch)), database.new_database()
        rig, start = Rig(job, [broker], flink, rng, "--database", url), int(time.time()) + 30
        log = list(crib.reads(began := datetime.fromtimestamp(start, UTC), seconds, rng))
        rig.site.write_text(
            f"reorder_delay = {arguments.reorder_delay}\n" + crib.site_file(began, seconds, webhook.url)
        )
        threads = [
            threading.Thread(target=produce, args=(job, log, start), daemon=True),
            threading.Thread(target=interrupt, args=(webhook, start + BEFORE, arguments.outage), daemon=True),
        ]
        for thread in threads:
            thread.start()
        rig.start()
        while time.time() < start + seconds - AFTER:
            rig.wait_for_progress()
            time.sleep(rng.uniform(0, 20))
            if killed["database"] < killed["job"]:
                database.kill()
                time.sleep(rng.uniform(0, 10))
                database.start()
                killed["database"] += 1
            else:
                rig.job()
                killed["job"] += 1
        for thread in threads:
            thread.join()
        job.wait_until_saved()
        job.stop()  # before it finds every reader silent
        logged = write_csv(scratch / "log.csv", [row for rows in log for row in rows])
        replay = replayed(logged, "--site", rig.site, out=scratch / "replay")
        found = crib.differences(job, replay, url, webhook)
        print(f"Killed, {arguments.on}: {dict(killed)}.")
        print(f"{sum(map(len, log)):,} reads, of which {len(job.output('rejected'))} were rejected.")
        for side, tables in (("Replay", rows_replayed(replay)), ("PostgreSQL", rows_in(url))):
            print(f"{side}: {', '.join(f'{len(rows)} {name}' for name, rows in tables.items())}.")
        print(f"Kafka repeated {len(job.messages('alerts')) - len(job.output('alerts'))} alerts.")
        print(f"The webhook took {len(webhook.taken)} notices, of which {crib.repeats(webhook)} were repeats.")
    for name, rows in found.items():
        print(f"{len(rows):>8,} differ: {name}")
        for side, row in sorted(rows, key=lambda each: each[1]["time"])[:8] if name.startswith("topic") else ():
            print(f"Only the {side} side has {row}")
    sys.exit(any(found.values()))


if __name__ == "__main__":
    main()
