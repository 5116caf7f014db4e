"""Runs a pipeline on an embedded Flink, or submits it to a cluster."""

import logging
import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import JobServerOptions, PipelineOptions
from apache_beam.options.pipeline_options_validator import PipelineOptionsValidator
from apache_beam.runners.portability.portable_runner import PortableRunner
from apache_beam.utils.subprocess_server import JavaJarServer

from ...schemas.errors import InputError, RacklocError
from ..services import jars
from ..services.cluster import JARS_SETTING, ON_LOOPBACK, write_config
from ..services.flink_rest import FlinkRest
from ..services.java import find_java
from ..services.process import LOOPBACK, free_ports
from . import flink_defaults
from .flink_job import ClusterJob, EmbeddedJob, FlinkJob
from .job_server import JobServer

_log = logging.getLogger(__name__)

_EMBEDDED = ("[auto]", "[local]")
_OTHER_WAYS_TO_SUBMIT = ("job_endpoint", "flink_submit_uber_jar", "output_executable_path")


class Flink:
    """`sdk` and `job_server` hold the user's options for those two parts of Beam."""

    def __init__(self, sdk: dict[str, Any], job_server: dict[str, Any], *, streaming: bool, folder: str) -> None:
        self.streaming, self.folder = streaming, folder
        self._sdk = flink_defaults.sdk_options(
            {"job_name": f"rackloc-{secrets.token_hex(4)}", **sdk}, streaming=streaming
        )
        self._job_options = (flink_defaults.STREAMING_OPTIONS if streaming else {}) | job_server
        self._own_config = flink_defaults.read_config(job_server.get("flink_conf_dir"))
        self._own_jar = sdk.get("flink_job_server_jar")
        self.parallelism = self._sdk["parallelism"]
        master = sdk.get("flink_master", "[auto]").strip()
        self.flink_master: str | None = None if master in _EMBEDDED else master
        self.options = PipelineOptions([], **self._sdk)
        self._validate()

    def _validate(self) -> None:
        for name in _OTHER_WAYS_TO_SUBMIT:
            if self._sdk.get(name):
                raise InputError(f"--{name} is not supported: rackloc starts its own job server. Use --flink_master.")
        if not 1 <= self.parallelism <= self._sdk["max_parallelism"]:
            raise InputError(f"--parallelism must be from 1 to {self._sdk['max_parallelism']}, not {self.parallelism}.")
        if self.flink_master is not None and not re.fullmatch(r"(https?://)?[^/\s]+:\d+/?", self.flink_master):
            raise InputError(f"--flink_master must be the HOST:PORT of Flink's REST API, not {self.flink_master!r}.")
        if (self.flink_master or "").startswith("https://") and not flink_defaults.submits_over_tls(self._own_config):
            raise InputError(
                "Beam ignores the https:// of --flink_master, and would send the job in the clear. Give "
                "--flink_conf_dir a folder whose config.yaml has security.ssl.rest.enabled: true, "
                "security.ssl.rest.truststore and security.ssl.rest.truststore-password."
            )
        if self._own_jar is None and self._sdk["flink_version"] != flink_defaults.FLINK_VERSION:
            raise InputError(f"Flink {self._sdk['flink_version']} needs its job server: give --flink_job_server_jar.")
        if self._own_jar and "://" not in self._own_jar and not os.path.isfile(self._own_jar):
            raise InputError(f"--flink_job_server_jar: there is no file {self._own_jar}.")
        savepoint = self._job_options.get("savepoint_path", "")
        if savepoint and not self.streaming:
            raise InputError("--savepoint_path cannot be used here: this is a batch job.")
        if savepoint and ":/" not in savepoint:
            if self.flink_master is None and not os.path.exists(savepoint):
                raise InputError(f"--savepoint_path: there is no folder {savepoint}.")
            self._job_options["savepoint_path"] = f"file://{os.path.abspath(savepoint)}"
        if errors := PipelineOptionsValidator(self.options, PortableRunner()).validate():
            raise InputError(f"Beam options: {' '.join(errors)}")

    def check(self) -> None:
        self._java()
        if self._own_jar is None:
            jars.require_tools("flink")
        if self.flink_master is not None:
            version = FlinkRest(self.flink_master).version()
            if self._own_jar is None and not version.startswith(f"{flink_defaults.FLINK_VERSION}."):
                raise RacklocError(
                    f"The cluster at {self.flink_master} runs Flink {version}, and rackloc's jars are for "
                    f"{flink_defaults.FLINK_VERSION}. Give Beam's job server for it with --flink_job_server_jar."
                )

    def run(self, build: Callable[[Any], object], on_started: Callable[[], object], wait: bool, log: Path) -> FlinkJob:
        if not wait and self._sdk["environment_type"] == "LOOPBACK":
            raise InputError("A job whose workers run in this process (LOOPBACK) cannot be left running.")
        self.check()
        program = self._program()
        with tempfile.TemporaryDirectory(prefix="rackloc-flink-", ignore_cleanup_errors=True) as scratch:
            server = JobServer(log, Path(scratch))
            try:
                server.start(self._java(), program, self.flink_master, self.options.view_as(JobServerOptions))
                pipeline = beam.Pipeline(server, self.options)  # built while the JVM starts
                build(pipeline)
                job = self._prepare(server, Path(scratch))
                job.run(pipeline, on_started, wait=wait)
                return job
            finally:
                server.close()

    def _prepare(self, server: JobServer, scratch: Path) -> FlinkJob:
        """Write the job's configuration, and return the object that will follow the job."""
        config = flink_defaults.job_config(self._own_config, self._checkpoints(), streaming=self.streaming)
        server.job_options = self._job_options | {"flink_conf_dir": str(scratch)}
        job: FlinkJob
        if self.flink_master is None:
            config = ON_LOOPBACK | flink_defaults.EMBEDDED_CONFIG | {"rest.port": free_ports(1)[0]} | config
            if savepoint := self._job_options.get("savepoint_path"):
                # Beam hands these to a cluster only: an embedded Flink would start empty and say nothing.
                lenient = self._job_options.get("allow_non_restored_state", False)
                config["execution.state-recovery.path"] = savepoint
                config["execution.state-recovery.ignore-unclaimed-state"] = lenient
            rest = FlinkRest(f"{LOOPBACK}:{config['rest.port']}")
            job = EmbeddedJob(server, rest, self._sdk["job_name"], streaming=self.streaming)
        else:
            rest = FlinkRest(self.flink_master)
            job = ClusterJob(server, rest, self._sdk["job_name"], streaming=self.streaming)
            self._warn_if_short_of_slots(rest)
        write_config(scratch, config)
        return job

    def _checkpoints(self) -> str:
        if "://" in self.folder:
            return f"{self.folder.rstrip('/')}/checkpoints"
        folder = Path(self.folder, "checkpoints").absolute()
        keeps_or_reads_them = self._own_config or any(
            self._job_options.get(name) for name in ("savepoint_path", "externalized_checkpoints_enabled")
        )
        if self.streaming and self.flink_master is None and not keeps_or_reads_them:
            folder /= "embedded"
            shutil.rmtree(folder, ignore_errors=True)  # an embedded Flink that was killed could not clear up
        return f"file://{folder}"

    def _warn_if_short_of_slots(self, rest: FlinkRest) -> None:
        free = sum(manager["freeSlots"] for manager in rest.task_managers())
        if free < self.parallelism:
            _log.warning("The job needs %d slots and the cluster has %d free. It will wait.", self.parallelism, free)

    def _java(self) -> str:
        return find_java(self._sdk.get("job_server_java_launcher", "java"))

    def _program(self) -> list[str]:
        """The arguments that make Java run the job server."""
        if self._own_jar is None:
            send_jars = self.flink_master is not None and (
                FlinkRest(self.flink_master).cluster_config().get(JARS_SETTING) != jars.identity("flink")
            )
            return jars.job_server_arguments(send_jars=send_jars)
        try:
            return ["-jar", JavaJarServer.local_jar(self._own_jar, self._sdk.get("jar_cache_dir"))]
        except (RuntimeError, ValueError) as error:
            raise RacklocError(f"--flink_job_server_jar: {error}") from error
