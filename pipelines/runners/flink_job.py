"""Follows a Flink job from its submission to its end."""

import contextlib
import logging
import time
from collections.abc import Callable
from typing import Any

import apache_beam as beam
from apache_beam.portability.api import beam_job_api_pb2
from apache_beam.runners.portability.portable_runner import PortableMetrics
from apache_beam.runners.runner import PipelineResult, PipelineState
from google.protobuf import json_format

from ...schemas.errors import InputError, RacklocError
from ..services.flink_rest import FlinkRest
from .failures import cause, our_error
from .job_server import JobServer

_log = logging.getLogger(__name__)

# A streaming job that fails this often before its first checkpoint never worked, and more restarts will not help.
_FAILURES_AT_START = 3
_CLUSTER_TIMEOUT = 60  # seconds without an answer from the cluster


class FlinkJob(PipelineResult):
    """A job, and afterwards its result. `job_id` is Flink's id for it, and `rest` reaches its cluster."""

    _state: str

    def __init__(self, server: JobServer, rest: FlinkRest, name: str, *, streaming: bool) -> None:
        super().__init__(PipelineState.STARTING)
        self.rest = rest
        self.job_id: str | None = None
        self._server = server
        self._name = name
        self._streaming = streaming
        self._earlier_jobs: set[str] = set()
        self._last_failure = 0
        self._failures = 0
        self._where_to_look = f"The log is {server.process.log}."

    def run(self, pipeline: beam.Pipeline, on_started: Callable[[], object], *, wait: bool) -> None:
        """Submit the pipeline and follow it. Whatever is raised, the job has been cancelled if it could be."""
        try:
            self._server.submit(pipeline)
            while (end := self._end()) is None:
                if self._state == PipelineState.STARTING and self._runs():
                    self._state = PipelineState.RUNNING
                    on_started()
                    if not wait:
                        return
                if self._streaming:
                    self._review_failures()
                time.sleep(0.5 if self._streaming and self._state == PipelineState.RUNNING else 0.1)
            if self._state == PipelineState.STARTING and end == PipelineState.DONE:
                on_started()
            self._state = end
        except BaseException:
            self._cancel()
            raise

    def _end(self) -> str | None:
        """DONE or CANCELLED once the job has ended; raises if it has failed."""
        raise NotImplementedError

    def _cancel(self) -> None:
        raise NotImplementedError

    def _find(self) -> str | None:
        """Beam does not tell Flink's id for a job, so look for a new job with our name."""
        if self.job_id is None:
            with contextlib.suppress(RacklocError):
                ours = (job.id for job in self.rest.jobs() if job.name == self._name)
                self.job_id = next((each for each in ours if each not in self._earlier_jobs), None)
        return self.job_id

    def _runs(self) -> bool:
        with contextlib.suppress(RacklocError):
            if job_id := self._find():
                running = [step["status"] in ("RUNNING", "FINISHED") for step in self.rest.details(job_id)["vertices"]]
                return any(running) and (all(running) or not self._streaming)
        return False

    def _review_failures(self) -> None:
        """Flink restarts a streaming job for ever. Say why it does, and give up where a restart cannot help."""
        if self.job_id is None:
            return
        try:
            new = [each for each in self.rest.failures(self.job_id) if each["timestamp"] > self._last_failure]
            never_worked = bool(new) and not self.rest.checkpoints(self.job_id)["counts"]["completed"]
        except RacklocError:
            return
        for failure in reversed(new):
            self._last_failure = failure["timestamp"]
            self._failures += 1
            others = [each["stacktrace"] for each in failure.get("concurrentExceptions", [])]
            trace = next((each for each in [failure["stacktrace"], *others] if our_error(each)), failure["stacktrace"])
            if isinstance(our_error(trace), InputError) or (never_worked and self._failures >= _FAILURES_AT_START):
                raise self._failure(trace)
            _log.warning("Flink is restarting the job after a failure: %s", cause(trace))

    def _failure(self, trace: str) -> RacklocError:
        logging.getLogger("flink").error("%s", trace)
        return our_error(trace) or RacklocError(f"The Flink job failed: {cause(trace)}\n{self._where_to_look}")


class EmbeddedJob(FlinkJob):
    """Flink runs inside the job server, and goes away with the job. Only the job server knows how that ended."""

    _metrics = PortableMetrics(beam_job_api_pb2.GetJobMetricsResponse())  # a cancelled job leaves none

    def metrics(self) -> Any:
        return self._metrics

    def _end(self) -> str | None:
        outcome = self._server.outcome
        self._server.relay_warnings()
        if outcome is None:
            return None
        state, trace = outcome
        if state == PipelineState.DONE:
            self._metrics = self._server.result.metrics()
            return state
        if state == PipelineState.CANCELLED or "JobCancellationException" in trace:
            return PipelineState.CANCELLED
        raise self._failure(trace)

    def _cancel(self) -> None:
        if self.job_id is not None and self._server.outcome is None:
            with contextlib.suppress(RacklocError):
                self.rest.cancel(self.job_id, seconds=10)


class ClusterJob(FlinkJob):
    """Once the cluster has the job, the job server is ended, and the REST API tells the rest."""

    def __init__(self, server: JobServer, rest: FlinkRest, name: str, *, streaming: bool) -> None:
        super().__init__(server, rest, name, streaming=streaming)
        self._earlier_jobs = {job.id for job in rest.jobs()}
        self._last_answer = time.monotonic()
        self._where_to_look = f"The logs are in {server.process.log.parent} and on the task managers of {rest.address}."

    def metrics(self) -> Any:
        found = {"metrics": self.rest.final_metrics(self.job_id) if self.job_id else {}}
        return PortableMetrics(json_format.ParseDict(found, beam_job_api_pb2.GetJobMetricsResponse()))

    def _end(self) -> str | None:
        outcome = self._server.outcome
        job_id = self._find()
        if job_id is None:
            if outcome is not None:
                raise self._failure(outcome[1])
            return None
        self._server.retire()
        state = self._flink_state(job_id)
        if state == "FAILED":
            raise self._failure(self.rest.root_failure(job_id))
        return {"FINISHED": PipelineState.DONE, "CANCELED": PipelineState.CANCELLED}.get(state)

    def _flink_state(self, job_id: str) -> str:
        """The job's state. A job manager may be away for a while, as when a standby takes over."""
        try:
            state = self.rest.state(job_id)
        except RacklocError as error:
            if time.monotonic() - self._last_answer > _CLUSTER_TIMEOUT:
                raise RacklocError(f"Lost sight of Flink job {job_id}. {error}") from error
            return "UNKNOWN"
        self._last_answer = time.monotonic()
        return state

    def _cancel(self) -> None:
        self._server.process.kill()
        if self.job_id is None and self._server.submitted:
            time.sleep(1)  # the submission may be on its way
        if job_id := self._find():
            try:
                self.rest.cancel(job_id)
            except RacklocError as error:
                _log.warning("Flink job %s could not be cancelled, and may still be running. %s", job_id, error)
