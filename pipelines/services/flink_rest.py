"""A small client of Flink's REST API."""

import collections
import http.client
import json
import os
import ssl
import urllib.error
import urllib.parse
import urllib.request
from typing import Any, NamedTuple

from ...schemas.errors import RacklocError
from .process import wait_for

ENDED = frozenset({"FINISHED", "CANCELED", "FAILED"})


class Job(NamedTuple):
    id: str
    name: str
    state: str


class FlinkRest:
    """The cluster at `address`: HOST:PORT or a URL. Each request gives up after `timeout` seconds."""

    def __init__(self, address: str, timeout: float = 10) -> None:
        self.address = address
        self.timeout = timeout
        self._url = (address if "://" in address else f"http://{address}").rstrip("/")
        # Beam's job server reaches the cluster with no proxy, so we do the same.
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def version(self) -> str:
        """Flink's version."""
        return self._request("/config", field="flink-version")

    def cluster_config(self) -> dict[str, str]:
        """The job manager's configuration."""
        return {each["key"]: each["value"] for each in self._request("/jobmanager/config")}

    def task_managers(self) -> list[dict[str, Any]]:
        """The task managers that have joined, each with its `id`, `slotsNumber` and `freeSlots`."""
        return self._request("/taskmanagers", field="taskmanagers")

    def jobs(self) -> list[Job]:
        """All the jobs that the cluster remembers, newest first."""
        jobs = sorted(self._request("/jobs/overview", field="jobs"), key=lambda job: -job["start-time"])
        return [Job(job["jid"], job["name"], job["state"]) for job in jobs]

    def running_jobs(self) -> list[Job]:
        """The jobs that have not ended, including those that are starting or restarting."""
        return [job for job in self.jobs() if job.state not in ENDED]

    def state(self, job_id: str) -> str:
        """RUNNING, RESTARTING, FINISHED, CANCELED, FAILED and so on."""
        return self._request(f"/jobs/{job_id}/status", field="status")

    def details(self, job_id: str) -> dict[str, Any]:
        """The job's state and its `vertices`, with their ids, names, parallelism and states."""
        return self._request(f"/jobs/{job_id}")

    def config(self, job_id: str) -> dict[str, Any]:
        """The job's configuration as Flink's web page shows it, pipeline options included."""
        return self._request(f"/jobs/{job_id}/config")

    def plan(self, job_id: str) -> dict[str, Any]:
        """The job graph."""
        return self._request(f"/jobs/{job_id}/plan", field="plan")

    def checkpoints(self, job_id: str) -> dict[str, Any]:
        """Checkpoint statistics: `counts`, `latest`, `summary` and `history`."""
        return self._request(f"/jobs/{job_id}/checkpoints")

    def failures(self, job_id: str) -> list[dict[str, Any]]:
        """The job's recent failures, newest first, each with a `timestamp` and a `stacktrace`."""
        return self._request(f"/jobs/{job_id}/exceptions", field="exceptionHistory")["entries"]

    def root_failure(self, job_id: str) -> str:
        """The stack trace of what ended a failed job."""
        answer = self._request(f"/jobs/{job_id}/exceptions")
        entries = answer["exceptionHistory"]["entries"]
        return entries[0]["stacktrace"] if entries else answer.get("root-exception") or ""

    def counters(self, job_id: str, namespace: str = "rackloc") -> dict[str, int]:
        """A running job's Beam counters, summed over its steps.

        They lag by a few seconds, may be empty when first asked for, and start again from zero after a restart.
        """
        totals: collections.Counter[str] = collections.Counter()
        for vertex in self.details(job_id)["vertices"]:
            path = f"/jobs/{job_id}/vertices/{vertex['id']}/subtasks/metrics"
            for metric in self._request(path):
                _, ours, name = metric["id"].rpartition(f".{namespace}_")
                if ours:
                    query = urllib.parse.urlencode({"get": metric["id"], "agg": "sum"})
                    totals[name] += sum(int(each["sum"]) for each in self._request(f"{path}?{query}"))
        return dict(totals)

    def final_metrics(self, job_id: str) -> dict[str, Any]:
        """Beam's MetricResults message for a job that has ended, in its JSON form."""
        accumulators = self._request(f"/jobs/{job_id}/accumulators", field="user-task-accumulators")
        found = next((each["value"] for each in accumulators if each["name"] == "__metricscontainers"), "{}")
        return json.loads(found).get("metrics", {})

    def cancel(self, job_id: str, seconds: float = 60) -> None:
        """Cancel a job and wait until it has ended."""
        if self.state(job_id) not in ENDED:
            self._request(f"/jobs/{job_id}?mode=cancel", method="PATCH")
        if not wait_for(lambda: self.state(job_id) in ENDED, seconds):
            raise RacklocError(f"Flink job {job_id} was cancelled, but still runs after {seconds:g} s.")

    def stop_with_savepoint(self, job_id: str, folder: str, seconds: float = 120) -> str:
        """Stop a job with a savepoint under `folder`, and return the value for `--savepoint_path`."""
        body = {"targetDirectory": folder if "://" in folder else f"file://{os.path.abspath(folder)}", "drain": False}
        request = self._request(f"/jobs/{job_id}/stop", method="POST", body=body, field="request-id")
        path = f"/jobs/{job_id}/savepoints/{request}"
        if not wait_for(lambda: self._request(path, field="status")["id"] == "COMPLETED", seconds):
            raise RacklocError(f"The savepoint of Flink job {job_id} was not complete after {seconds:g} s.")
        if failure := (operation := self._request(path, field="operation")).get("failure-cause"):
            raise RacklocError(f"The savepoint of Flink job {job_id} failed: {failure['stack-trace'].splitlines()[0]}")
        return operation["location"]

    def _request(self, path: str, *, method: str = "GET", body: object = None, field: str | None = None) -> Any:
        data = None if body is None else json.dumps(body).encode()
        try:
            request = urllib.request.Request(
                self._url + path, data, {"Content-Type": "application/json"}, method=method
            )
            with self._opener.open(request, timeout=self.timeout) as response:
                answer = json.load(response)
            return answer if field is None else answer[field]
        except urllib.error.HTTPError as error:
            with error:
                raise RacklocError(f"Flink at {self.address} refused {path}: {_refusal(error)}") from error
        except OSError as error:
            cause = getattr(error, "reason", error)
            if isinstance(cause, ssl.SSLCertVerificationError):
                raise RacklocError(
                    f"The certificate of Flink at {self.address} is not trusted: {cause.verify_message}. "
                    "SSL_CERT_FILE can name a PEM file with its authority."
                ) from error
            raise RacklocError(f"Cannot reach Flink at {self.address}: {cause}.") from error
        except (http.client.HTTPException, ValueError, LookupError, TypeError) as error:
            raise RacklocError(f"{self.address} does not answer like Flink's REST port (usually 8081).") from error


def _refusal(error: urllib.error.HTTPError) -> str:
    try:
        return json.load(error)["errors"][-1].splitlines()[0]
    except (ValueError, LookupError, TypeError, OSError):
        return f"HTTP {error.code}"
