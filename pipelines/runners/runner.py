"""The runner that a command line asks for."""

import abc
import contextlib
import functools
import os
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...schemas.errors import InputError
from ..logs import beam_logs_to, silence_beam

if TYPE_CHECKING:
    from apache_beam import Pipeline
    from apache_beam.options.pipeline_options import PipelineOptions
    from apache_beam.runners.runner import PipelineResult

Build = Callable[["Pipeline"], object]

_LOCAL_NAMES = ("direct", "fnapi", "switchingdirect", "bundlebaseddirect")


class Runner(abc.ABC):
    """Runs pipelines locally or on Flink, with our defaults under the user's Beam options."""

    is_flink = False
    parallelism = 1
    flink_master: str | None = None
    """The cluster's address; None on the local runner and on an embedded Flink."""

    options: "PipelineOptions"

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
        if short == "flink":
            from .flink import FlinkRunner

            return FlinkRunner(sdk, job_server, streaming=streaming, folder=folder)
        if short in _LOCAL_NAMES:
            from .local import LocalRunner

            return LocalRunner(sdk, job_server, streaming=streaming, folder=folder)
        raise InputError(f"--runner must be DirectRunner (the default) or FlinkRunner, not {name!r}.")

    @functools.cached_property
    def logs(self) -> Path:
        """The folder of Beam's and Flink's logs: under the job's folder, unless that is on a remote file system."""
        return (
            Path(self.folder, "logs").absolute()
            if "://" not in self.folder
            else Path(tempfile.mkdtemp(prefix="rackloc-logs-"))
        )

    @abc.abstractmethod
    def check(self) -> None:
        """Raise a RacklocError, within seconds, if something that the runner needs is missing or unreachable."""

    def run(
        self, build: Build, on_started: Callable[[], object] | None = None, *, wait: bool = True
    ) -> "PipelineResult":
        """Build a pipeline and run it to its end, which may be a cancellation or a savepoint from outside.

        Ctrl-C and SIGTERM cancel the job and raise KeyboardInterrupt. With `wait=False` the call returns once
        the job runs, and leaves it to its cluster.
        """
        if not wait and self.flink_master is None:
            raise InputError("Only a job on a cluster can be left running: give --flink_master.")
        # A local batch job has nothing to add to the error that it raises.
        log = self.logs / "beam.log" if self.is_flink or self.streaming else Path(os.devnull)
        with beam_logs_to(log), _interruptible():
            return self._run(build, on_started or (lambda: None), wait)

    @abc.abstractmethod
    def _run(self, build: Build, on_started: Callable[[], object], wait: bool) -> Any: ...


@contextlib.contextmanager
def _interruptible() -> Iterator[None]:
    """Make Ctrl-C and SIGTERM come out as KeyboardInterrupt. Beam turns one that lands in a step into another error."""
    interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    before = {}
    if threading.current_thread() is threading.main_thread():
        heeded = [each for each in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(each) != signal.SIG_IGN]
        before = {each: signal.signal(each, interrupt) for each in heeded}
    try:
        yield
    except Exception:
        if interrupted:
            raise KeyboardInterrupt from None
        raise
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)
