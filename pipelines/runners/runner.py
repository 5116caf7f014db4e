"""The runner that a command line asks for."""

import functools
import logging
import os
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...schemas.errors import InputError, RacklocError
from ..logs import beam_logs_to, silence_beam
from ..stopping import interruptible
from .failures import our_error, without_step

if TYPE_CHECKING:  # Beam is imported only once it has been silenced
    from apache_beam import Pipeline
    from apache_beam.options.pipeline_options import PipelineOptions
    from apache_beam.runners.runner import PipelineResult

    from ...schemas.settings.site import Site
    from .flink import Flink

_log = logging.getLogger(__name__)
_LOCAL_NAMES = ("direct", "fnapi", "switchingdirect", "bundlebaseddirect")


class Runner:
    """Runs pipelines on Flink, or on Beam's FnApiRunner in this process, with our defaults under the user's options."""

    parallelism = 1
    flink_master: str | None = None
    """The cluster's address; None on the local runner and on an embedded Flink."""

    options: "PipelineOptions"
    _flink: "Flink | None" = None

    def __init__(self, *, streaming: bool, folder: str) -> None:
        self.streaming = streaming
        self.folder = folder

    @staticmethod
    def from_args(
        beam_args: Sequence[str], *, streaming: bool, folder: str, also_suggest: Sequence[str] = ()
    ) -> "Runner":
        """Check the options and choose a runner. Nothing is started or written.

        `folder` takes the job's checkpoints and logs. `also_suggest` names the command's own options, for
        the hint after a misspelling.
        """
        silence_beam()
        from .options import parse

        sdk, job_server = parse(beam_args, also_suggest)
        if sdk.get("streaming") and not streaming:
            raise InputError("--streaming cannot be used here: this is a batch job.")
        name = sdk.pop("runner", "FlinkRunner" if "flink_master" in sdk else "DirectRunner")
        short = name.rpartition(".")[2].lower().removesuffix("runner")
        runner = Runner(streaming=streaming, folder=folder)
        if short == "flink":
            runner._use_flink(sdk, job_server)
        elif short in _LOCAL_NAMES:
            runner._use_this_process(sdk, job_server)
        else:
            raise InputError(f"--runner must be DirectRunner (the default) or FlinkRunner, not {name!r}.")
        return runner

    def _use_flink(self, sdk: dict[str, Any], job_server: dict[str, Any]) -> None:
        from .flink import Flink

        self._flink = flink = Flink(sdk, job_server, streaming=self.streaming, folder=self.folder)
        self.options, self.parallelism, self.flink_master = flink.options, flink.parallelism, flink.flink_master

    def _use_this_process(self, sdk: dict[str, Any], job_server: dict[str, Any]) -> None:
        from apache_beam.options.pipeline_options import PipelineOptions

        for name in ("flink_master", "savepoint_path"):
            if name in sdk or name in job_server:
                raise InputError(f"--{name} needs --runner FlinkRunner.")
        for name in [*job_server, *(name for name in sdk if name.startswith("flink_") or name == "parallelism")]:
            _log.warning("--%s has no effect without --runner FlinkRunner.", name)
        self.parallelism = sdk.get("direct_num_workers", 1) or os.cpu_count() or 1
        if self.streaming and self.parallelism != 1:
            raise InputError("The local runner streams with one worker. For more, use --runner FlinkRunner.")
        self.options = PipelineOptions([], **{**sdk, "streaming": self.streaming})

    @property
    def is_flink(self) -> bool:
        return self._flink is not None

    @functools.cached_property
    def logs(self) -> Path:
        """The folder of Beam's and Flink's logs: under the job's folder, unless that is on a remote file system."""
        if "://" in self.folder:
            return Path(tempfile.mkdtemp(prefix="rackloc-logs-"))
        return Path(self.folder, "logs").absolute()

    def check(self) -> None:
        """Raise a RacklocError, within seconds, if something that the runner needs is missing or unreachable."""
        if self._flink:
            self._flink.check()

    def compile_kernels(self, site: "Site") -> None:
        """Have a job's kernels ready before its first record. A cluster's workers compile their own.

        A kernel that fails here is compiled again at its first use, and shows its error then.
        """
        from ...locator.engine.kernels import compile_parts, parts_for, uncompiled

        if not self.flink_master and len(parts := uncompiled(parts_for(site, live=self.streaming))) > 1:
            _log.warning("Compiling the kernels. That is needed only once.")
            compile_parts(parts)

    def run(
        self,
        build: Callable[["Pipeline"], object],
        on_started: Callable[[], object] | None = None,
        *,
        wait: bool = True,
    ) -> "PipelineResult":
        """Build a pipeline and run it to its end, which may be a cancellation or a savepoint from outside.

        Ctrl-C and SIGTERM cancel the job and raise KeyboardInterrupt. With `wait=False` the call returns once
        the job runs, and leaves it to its cluster.
        """
        if not wait and self.flink_master is None:
            raise InputError("Only a job on a cluster can be left running: give --flink_master.")
        # A local batch job has nothing to add to the error that it raises.
        log = self.logs / "beam.log" if self.is_flink or self.streaming else Path(os.devnull)
        on_started = on_started or (lambda: None)
        with beam_logs_to(log), interruptible():
            if self._flink:
                return self._flink.run(build, on_started, wait, self.logs / "flink.log")
            return self._run_here(build, on_started)

    def _run_here(self, build: Callable[["Pipeline"], object], on_started: Callable[[], object]) -> "PipelineResult":
        import apache_beam as beam

        from .local_streaming import FnApiRunner, LocalStreamingRunner

        pipeline = beam.Pipeline(LocalStreamingRunner() if self.streaming else FnApiRunner(), self.options)
        build(pipeline)
        on_started()
        try:
            return pipeline.run()
        except RacklocError as error:
            raise without_step(error) from None
        except RuntimeError as error:  # workers in other threads or processes report a traceback as text
            raise our_error(str(error)) or error from None
