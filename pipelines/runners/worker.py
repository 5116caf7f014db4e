"""`rackloc-worker`: the Python worker that Flink starts for a job.

It stands in for the boot program of Beam's containers, and installs nothing: rackloc is already there.
"""

import argparse
import json
import logging
import os
import sys
import threading
import time

from ..logs import RELAY_PREFIX, RELAY_VARIABLE, silence_beam
from ..tuning import tune_process
from .flink_defaults import FLUSH_EXPERIMENT

_EXPERIMENTS = "beam:option:experiments:v1"


def main() -> None:
    parser = argparse.ArgumentParser(prog="rackloc-worker", description="Started by Flink; not for use by hand.")
    parser.add_argument("--id", required=True)
    parser.add_argument("--provision_endpoint", required=True)
    arguments, _ = parser.parse_known_args()
    threading.Thread(target=_end_with_parent, args=(os.getppid(),), daemon=True).start()

    # Flink gives each slot a worker, so a pool of threads in each would only compete.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ["no_grpc_proxy"] = "localhost,127.0.0.1"  # noqa: SIM112
    silence_beam()
    tune_process()
    os.environ.update(_provision(arguments.id, arguments.provision_endpoint))
    logging.getLogger().handlers.clear()  # from here on, Beam sends records to Flink's log
    if os.environ.get(RELAY_VARIABLE):
        logging.getLogger("rackloc").addHandler(_Relay(logging.WARNING))

    from apache_beam.runners.worker import sdk_worker_main

    from .state_writes import speed_up

    speed_up()
    try:
        sdk_worker_main.main([])
    except BaseException:
        sys.excepthook(*sys.exc_info())
        os._exit(1)
    os._exit(0)  # a thread left by a DoFn must not keep the worker of an ended job alive


def _provision(worker_id: str, endpoint: str) -> dict[str, str]:
    """Ask Flink for the job's details, and return them as the variables that Beam's worker reads."""
    import grpc
    from apache_beam.portability.api import beam_provision_api_pb2, beam_provision_api_pb2_grpc
    from google.protobuf import json_format, text_format

    with grpc.insecure_channel(endpoint) as channel:
        service = beam_provision_api_pb2_grpc.ProvisionServiceStub(channel)
        request = beam_provision_api_pb2.GetProvisionInfoRequest()
        info = service.GetProvisionInfo(request, metadata=[("worker_id", worker_id)], timeout=60).info
    options = json_format.MessageToDict(info.pipeline_options)
    # That one is meant for Flink's side. Here it would start a thread for each output of each bundle.
    options[_EXPERIMENTS] = [each for each in options.get(_EXPERIMENTS) or () if not each.startswith(FLUSH_EXPERIMENT)]
    return {
        "WORKER_ID": worker_id,
        "PIPELINE_OPTIONS": json.dumps(options),
        "CONTROL_API_SERVICE_DESCRIPTOR": text_format.MessageToString(info.control_endpoint),
        "LOGGING_API_SERVICE_DESCRIPTOR": text_format.MessageToString(info.logging_endpoint),
        "RUNNER_CAPABILITIES": " ".join(info.runner_capabilities),
    }


def _end_with_parent(parent: int) -> None:
    """A worker that outlived its task manager would write beside the one that replaces it."""
    while os.getppid() == parent:
        time.sleep(0.25)
    os._exit(1)


class _Relay(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        os.write(sys.stderr.fileno(), f"{RELAY_PREFIX}{json.dumps(record.getMessage())}\n".encode())
