"""The local runner: Beam's FnApiRunner, in this process, with no Java and no download."""

import logging
import os
from collections.abc import Callable
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.portability.fn_api_runner import FnApiRunner

from ...schemas.errors import InputError, RacklocError
from .failures import our_error, without_step
from .local_streaming import LocalStreamingRunner
from .runner import Build, Runner

_log = logging.getLogger(__name__)


class LocalRunner(Runner):
    def __init__(self, sdk: dict[str, Any], job_server: dict[str, Any], *, streaming: bool, folder: str) -> None:
        super().__init__(streaming=streaming, folder=folder)
        for name in ("flink_master", "savepoint_path"):
            if name in sdk or name in job_server:
                raise InputError(f"--{name} needs --runner FlinkRunner.")
        for name in [*job_server, *(name for name in sdk if name.startswith("flink_") or name == "parallelism")]:
            _log.warning("--%s has no effect without --runner FlinkRunner.", name)
        self.parallelism = sdk.get("direct_num_workers", 1) or os.cpu_count() or 1
        if streaming and self.parallelism != 1:
            raise InputError("The local runner streams with one worker. For more, use --runner FlinkRunner.")
        self.options = PipelineOptions([], **{**sdk, "streaming": streaming})

    def check(self) -> None:
        """The local runner needs nothing."""

    def _run(self, build: Build, on_started: Callable[[], object], wait: bool) -> Any:
        pipeline = beam.Pipeline(LocalStreamingRunner() if self.streaming else FnApiRunner(), self.options)
        build(pipeline)
        on_started()
        try:
            return pipeline.run()
        except RacklocError as error:
            raise without_step(error) from None
        except RuntimeError as error:  # workers in other threads or processes report a traceback as text
            raise our_error(str(error)) or error from None
