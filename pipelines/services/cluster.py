"""A real standalone Flink session cluster on loopback."""

import json
import os
import secrets
import shutil
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from ...schemas.errors import RacklocError
from . import jars
from .flink_rest import FlinkRest
from .java import FLINK_LOGGING, FLINK_OPENS, QUICK_START, find_java, java_environment
from .process import LOOPBACK, Process, Service, free_ports

_JOB_MANAGER = "org.apache.flink.runtime.entrypoint.StandaloneSessionClusterEntrypoint"
_TASK_MANAGER = "org.apache.flink.runtime.taskexecutor.TaskManagerRunner"

# A cluster that has our jars on its class path says so with this setting, and jobs are then sent without them.
JARS_SETTING = "rackloc.jars"

ON_LOOPBACK = dict.fromkeys(
    (
        "jobmanager.rpc.address",
        "jobmanager.bind-host",
        "taskmanager.host",
        "taskmanager.bind-host",
        "rest.address",
        "rest.bind-address",
    ),
    LOOPBACK,
)

# Flink's start scripts work these out. We start the JVM ourselves, so each has to be given.
_MEMORY = {
    "taskmanager.cpu.cores": 2,
    "taskmanager.memory.task.heap.size": "1536m",
    "taskmanager.memory.task.off-heap.size": "512m",
    "taskmanager.memory.framework.heap.size": "128m",
    "taskmanager.memory.framework.off-heap.size": "128m",
    "taskmanager.memory.managed.size": "512m",
    "taskmanager.memory.network.min": "512m",
    "taskmanager.memory.network.max": "512m",
    "taskmanager.memory.jvm-metaspace.size": "512m",
    "taskmanager.memory.jvm-overhead.min": "256m",
    "taskmanager.memory.jvm-overhead.max": "256m",
}

# A dead task manager is noticed by the first heartbeat that cannot reach it. The time-out stays long,
# so that a busy machine is not taken for a dead one.
_QUICK_RECOVERY = {
    "heartbeat.interval": "1 s",
    "heartbeat.rpc-failure-threshold": 1,
    "heartbeat.timeout": "60 s",
    "pekko.ask.timeout": "60 s",
    "slot.idle.timeout": "1 s",
    "web.refresh-interval": "200 ms",
    "metrics.fetcher.update-interval": "1 s",
}


class FlinkCluster(Service):
    """A job manager and task managers of `slots` each, with logs in `folder`. A `with` block starts and stops it."""

    def __init__(
        self, folder: str | os.PathLike[str], slots: int = 2, port: int | None = None, task_managers: int = 1
    ) -> None:
        self.folder = Path(folder).absolute()
        self.slots = slots
        spare, self._rpc_port = free_ports(2)
        job_manager = self._new_process("The Flink job manager", "jobmanager")
        super().__init__(job_manager, port or spare, self.folder / "config.yaml", r"^rest\.port: (\d+)")
        stems = ["taskmanager", *(f"taskmanager-{number}" for number in range(2, task_managers + 1))]
        self._task_managers = [self._new_process("The Flink task manager", stem) for stem in stems]
        self.task_manager_log = self._task_managers[0].log
        self.address = f"{LOOPBACK}:{self.port}"
        self.rest = FlinkRest(self.address)

    @property
    def task_manager_pid(self) -> int | None:
        """The first task manager's process id, if it runs."""
        return self._task_managers[0].pid

    @property
    def task_manager_pids(self) -> list[int]:
        """Of those that run. The Python workers are their children."""
        return [pid for manager in self._task_managers if (pid := manager.pid)]

    def _start(self, detach: bool) -> None:
        self.stop()
        (self.folder / "tmp").mkdir(parents=True)
        settings = {
            "rest.port": self.port,
            "jobmanager.rpc.port": self._rpc_port,
            "taskmanager.numberOfTaskSlots": self.slots,
            "cluster.registration.error-delay": "250 ms",
            "web.submit.enable": False,
            JARS_SETTING: jars.identity("flink"),
        }
        write_config(self.folder, ON_LOOPBACK | _MEMORY | _QUICK_RECOVERY | settings)
        try:
            self._launch(self._process, _JOB_MANAGER, "-Xmx1g", detach=detach)
            self.start_task_manager(detach=detach)
        except BaseException:
            self.stop()
            raise

    def stop(self) -> None:
        """End the cluster, its jobs and their Python workers. Checkpoints are kept, in each job's own folder."""
        self.kill_task_manager()
        self._process.kill()
        shutil.rmtree(self.folder / "tmp", ignore_errors=True)

    def kill_task_manager(self) -> None:
        """kill -9 the task managers and their Python workers, as when their machine fails."""
        for manager in self._task_managers:
            manager.kill()

    def start_task_manager(self, *, detach: bool = False) -> None:
        """Start the task managers and wait until they have joined the cluster."""
        for manager in self._task_managers:
            name = f"local-{secrets.token_hex(4)}"
            self._launch(manager, _TASK_MANAGER, "-Xmx1664m", f"-Dtaskmanager.resource-id={name}", detach=detach)
            manager.wait_until(partial(self._has_joined, name))

    def _has_joined(self, name: str) -> bool:
        if not self.running:
            raise RacklocError(f"{self._process.name} has ended. {self._process.log_tail()}")
        try:
            return any(manager["id"] == name and manager["slotsNumber"] for manager in self.rest.task_managers())
        except RacklocError:
            return False

    def _new_process(self, name: str, stem: str) -> Process:
        return Process(name, self.folder / f"{stem}.log", self.folder / f"{stem}.pid")

    def _launch(self, process: Process, main: str, heap: str, *arguments: str, detach: bool) -> None:
        java = [find_java(), *QUICK_START, *FLINK_LOGGING, "-Xms256m", heap, "-XX:MaxDirectMemorySize=1152m"]
        java += [*FLINK_OPENS, f"-Djava.io.tmpdir={self.folder / 'tmp'}", "-cp", jars.class_path("flink")]
        process.start([*java, main, "--configDir", str(self.folder), *arguments], java_environment(), detach=detach)


def write_config(folder: Path, settings: Mapping[str, object]) -> None:
    """Write Flink's `config.yaml`."""
    lines = (f"{key}: {json.dumps(value, ensure_ascii=False)}\n" for key, value in settings.items())
    (folder / "config.yaml").write_text("".join(lines), encoding="utf-8")
