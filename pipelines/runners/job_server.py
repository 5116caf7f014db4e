"""Beam's Java job server: it turns a pipeline into a Flink job, and hosts the embedded Flink."""

import contextlib
import json
import logging
import shutil
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import apache_beam as beam
import grpc
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.portability.api import beam_job_api_pb2 as api
from apache_beam.portability.api import beam_job_api_pb2_grpc as stubs
from apache_beam.runners.portability import portable_runner

from ...schemas.errors import RacklocError
from ..logs import RELAY_PREFIX, RELAY_VARIABLE
from ..services.java import FLINK_LOGGING, QUICK_START, java_environment
from ..services.process import LOOPBACK, Process, free_ports, port_answers, wait_for

_log = logging.getLogger(__name__)


class JobServer(portable_runner.PortableRunner):
    """A job server for one job, and the Beam runner that submits to it. `job_options` go with the job.

    Once it is done with the job, `outcome` is the job's last state, and the stack trace if it failed.
    """

    def __init__(self, log: Path, scratch: Path) -> None:
        super().__init__()
        self.process = Process("Beam's job server", log, scratch=scratch)
        self.job_options: dict[str, Any] = {}
        self.submitted = False
        self._scratch = scratch
        self.outcome: tuple[str, str] | None = None
        self.result: Any = None  # Beam's, once the job is submitted
        self._listener = threading.Thread(target=self._listen, daemon=True)

    def start(self, java: str, program: Sequence[str], master: str | None, options: Any) -> None:
        """Start the JVM, and return without waiting for it. `options` are Beam's JobServerOptions."""
        self._port = int(options.job_port) or free_ports(1)[0]
        arguments = {
            "--flink-master": master or "[local]",
            "--job-host": LOOPBACK,
            "--job-port": self._port,
            "--artifact-port": options.artifact_port,
            "--expansion-port": int(options.expansion_port) or -1,  # off
            "--artifacts-dir": options.artifacts_dir or self._scratch / "artifacts",
        }
        flags = [*QUICK_START, *FLINK_LOGGING, "-Xms256m", f"-Djava.io.tmpdir={self._scratch}"]
        command = [java, *flags, *options.job_server_jvm_properties, *program]
        command += [str(word) for pair in arguments.items() for word in pair]
        self.process.start(command, {**java_environment(), RELAY_VARIABLE: "1"})
        self._channel = grpc.insecure_channel(f"{LOOPBACK}:{self._port}", [("grpc.enable_http_proxy", 0)])

    def submit(self, pipeline: beam.Pipeline) -> None:
        """Hand over a pipeline that was made with this object as its runner."""
        self.process.wait_until(lambda: port_answers(self._port))
        self.submitted = True
        try:
            self.result = pipeline.run()
        except grpc.RpcError as error:
            raise RacklocError(
                f"Beam's job server refused the job: {error.details()}\nIts log is {self.process.log}."
            ) from error
        self._listener.start()

    def create_job_service(self, options: PipelineOptions) -> portable_runner.JobServiceHandle:
        return _Handle(stubs.JobServiceStub(self._channel), options, self.job_options)

    def relay_warnings(self) -> None:
        """Log here the warnings that the workers of an embedded Flink have written since the last call."""
        for line in self.process.new_lines():
            if line.startswith(RELAY_PREFIX):
                _log.warning("%s", json.loads(line.removeprefix(RELAY_PREFIX)))

    def retire(self) -> None:
        """End the JVM once a cluster has the job. Files staged for the workers are kept."""
        if self.process.pid is not None:
            self.process.kill()
            if not any(path.is_file() for path in (self._scratch / "artifacts").rglob("*")):
                shutil.rmtree(self._scratch, ignore_errors=True)

    def close(self) -> None:
        """End the JVM, with any embedded Flink and its workers. A job on a cluster carries on."""
        self.process.kill()
        if self.result is not None:
            wait_for(lambda: not self._listener.is_alive(), 5)
            self.result._cleanup()
            self._channel.close()

    def _listen(self) -> None:
        errors = []
        with contextlib.suppress(grpc.RpcError):
            for message in self.result._message_stream:
                if message.HasField("message_response"):
                    errors.append(message.message_response.message_text)
                elif (state := message.state_response.state) in portable_runner.TERMINAL_STATES:
                    self.outcome = api.JobState.Enum.Name(state), max(errors, key=len, default="")
                    return
        self.outcome = "FAILED", max([*errors, "Beam's job server ended unexpectedly"], key=len)


class _Handle(portable_runner.JobServiceHandle):
    def __init__(self, service: stubs.JobServiceStub, options: PipelineOptions, job_options: dict[str, Any]) -> None:
        super().__init__(service, options)
        self._job_options = job_options

    def get_pipeline_options(self) -> Any:
        return self.encode_pipeline_options(self.options.get_all_options() | self._job_options)

    def run(self, preparation_id: str) -> tuple[str, Iterator[Any], None]:
        # Beam's own version first asks about a job that does not exist yet, which fills the log with traces.
        job_id = self.job_service.Run(api.RunJobRequest(preparation_id=preparation_id)).job_id
        return job_id, self.job_service.GetMessageStream(api.JobMessagesRequest(job_id=job_id)), None
