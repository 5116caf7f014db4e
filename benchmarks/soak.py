"""Latency on Flink, for a simulated site of about 65 reads a second in each rack, and the job's size at the end.

usage: python -m benchmarks.soak [--minutes M] [--racks R] [--parallelism P]

A row's latency runs from its window's start until the broker has stored it, less the window and the reorder
delay. The first half minute, in which the workers start, is left out. So are the last five seconds, whose
windows wait for readers that have stopped.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path

import numpy as np
import psutil

from rackloc.formats.messages.decoding import decode_output
from rackloc.pipelines.live.folder import JobFolder
from rackloc.pipelines.services import Broker, FlinkCluster
from rackloc.schemas.settings.site import Site
from tests.pipelines.live.jobs import LiveJob
from tests.support import replayed, saved, simulated

WARM_UP, WIND_DOWN = 30, 5
TIMED = ("predictions", "places")
LEVELS = ("Workers, MB", "Task managers, MB", "Worker connections", "Checkpoint, KB", "Snapshots, KB")


def processes(flink: FlinkCluster) -> tuple[list[psutil.Process], list[psutil.Process]]:
    """The task managers, and their workers."""
    managers = list(map(psutil.Process, flink.task_manager_pids))
    return managers, [worker for manager in managers for worker in manager.children(recursive=True)]


def levels(job: LiveJob, flink: FlinkCluster) -> list[float]:
    managers, workers = processes(flink)
    checkpoint = flink.rest.checkpoints(flink.rest.running_jobs()[0].id)["latest"]["completed"]
    return [
        sum(worker.memory_info().rss for worker in workers) / 1e6,
        sum(manager.memory_info().rss for manager in managers) / 1e6,
        sum(len(worker.net_connections()) for worker in workers),
        checkpoint["state_size"] / 1e3,
        sum(path.stat().st_size for path in job.out.glob("models/[!.]*")) / 1e3,
    ]


def processor_seconds(flink: FlinkCluster) -> np.ndarray:
    """So far: of the task managers, their workers and the whole machine, and what its host kept from it."""
    used, machine = [sum(sum(each.cpu_times()[:2]) for each in kind) for kind in processes(flink)], psutil.cpu_times()
    return np.array([*used, sum(machine) - machine.idle - machine.iowait - machine.steal, machine.steal])


def latencies(job: LiveJob, dataset: str, began: float, seconds: float) -> np.ndarray:
    """For each row, (seconds into the run, latency)."""
    allowed = Site().window + Site().reorder_delay
    pairs = [
        (datetime.fromisoformat(decode_output(message.value)["time"]).timestamp(), message.timestamp / 1000)
        for message in job.messages(dataset)
    ]
    windows, stored = np.array(pairs).T
    at = windows - began
    return np.column_stack([at, stored - windows - allowed])[(at >= WARM_UP) & (at < seconds - WIND_DOWN)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--racks", type=int, default=33)
    parser.add_argument("--parallelism", type=int, default=2)
    arguments = parser.parse_args()
    seconds = round(arguments.minutes * 60)
    with (
        tempfile.TemporaryDirectory() as scratch,
        Broker(f"{scratch}/kafka") as broker,
        FlinkCluster(f"{scratch}/flink", slots=1, task_managers=arguments.parallelism) as flink,
        LiveJob(broker, Path(scratch), partitions=4) as job,
    ):
        replayed(saved(simulated(), f"{scratch}/log.csv"), out=f"{scratch}/compiled")  # the kernels, that is
        for dataset in TIMED:
            broker.create_topic(f"{job.prefix}.{dataset}", 4, message_timestamp_type="LogAppendTime")
        job.start("--snapshot-interval", 10, "--flink_master", flink.address, "--parallelism", arguments.parallelism)
        site = ["--simulate", "--speed", "1", "--racks", str(arguments.racks), "--seconds", str(seconds)]
        began = time.time()
        with subprocess.Popen([sys.executable, "-m", "rackloc.cli", "publish", *site, *job.kafka]) as publisher:
            time.sleep(WARM_UP)
            before = processor_seconds(flink)
            publisher.wait()
        took = time.time() - began
        cores = (processor_seconds(flink) - before) / (took - WARM_UP)
        sizes = levels(job, flink)  # only now, since looking takes time from the job
        time.sleep(30)  # for the last positions to be saved
        restarts = len(flink.rest.failures(flink.rest.running_jobs()[0].id))
        job.stop()
        timed, rejected = {name: latencies(job, name, began, seconds) for name in TIMED}, len(job.messages("rejected"))
        rate = sum(JobFolder(str(job.out)).cursor(number).offset for number in range(4)) / took
    print(f"{rate:,.0f} reads/s in {arguments.racks} racks, {restarts} restarts, {rejected} rejected.")
    print("Cores in use: {:.2f} by the task managers, {:.2f} by the workers, {:.2f} in all.".format(*cores[:3]))
    print(f"The host took {cores[3]:.2f} cores for other machines.")
    for name, rows in timed.items():
        median, p99, worst = np.percentile(rows[:, 1], [50, 99, 100])
        print(f"Latency of {len(rows):,} {name}: p50 {median:.2f} s, p99 {p99:.2f} s, worst {worst:.2f} s.")
    print("; ".join(f"{name}: {size:,.0f}" for name, size in zip(LEVELS, sizes, strict=True)))
    fifths = np.array_split(timed["predictions"][np.argsort(timed["predictions"][:, 0]), 1], 5)
    print("The p99 of each fifth of the predictions:", ", ".join(f"{np.percentile(each, 99):.2f}" for each in fifths))


if __name__ == "__main__":
    main()
