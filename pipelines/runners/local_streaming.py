"""Beam's FnApiRunner, made to honour the watermark of an unbounded source.

As shipped, it fires every event-time timer right after the bundle that set it, and polls an idle source without a
pause. This subclass holds timers back until the source's watermark passes them. It overrides private methods, which
is one reason for the exact pin on Beam, and it serves a pipeline that fuses into one stage after its source.
"""

import time
from typing import Any

from apache_beam import Flatten, GroupByKey
from apache_beam.pipeline import PipelineVisitor
from apache_beam.portability.api import beam_runner_api_pb2
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.runners.portability.fn_api_runner.execution import ListBuffer
from apache_beam.runners.portability.fn_api_runner.translations import DataInput
from apache_beam.utils.timestamp import MAX_TIMESTAMP, MIN_TIMESTAMP, Timestamp

from ...schemas.errors import InputError
from .. import stopping


class LocalStreamingRunner(FnApiRunner):
    """Runs a stream in this process, with no Java: one unbounded source, then element-wise and stateful steps.

    Ctrl-C stops it between two bundles. A pipeline that groups, joins or has side inputs is refused.
    """

    def __init__(self) -> None:
        super().__init__()
        self._timers: dict[Any, dict[Any, Any]] = {}  # by timer family, then by key, tag and window
        self._watermark = MIN_TIMESTAMP
        self._pause = 0.0

    def run_pipeline(self, pipeline: Any, options: Any) -> Any:
        """A signal stops the job between bundles, since one inside them can strand a thread that blocks the exit."""
        pipeline.visit(_RefuseShuffles())
        with stopping.deferring():
            return super().run_pipeline(pipeline, options)

    def _add_sdk_delayed_applications_to_deferred_inputs(self, stage: Any, result: Any, deferred: Any) -> Any:
        """Beam calls this after each bundle. What the source has left to do carries its watermark."""
        residuals = result.process_bundle.residual_roots
        marks = [mark for residual in residuals for mark in residual.application.output_watermarks.values()]
        self._watermark = min(map(Timestamp.from_proto, marks), default=MIN_TIMESTAMP if residuals else MAX_TIMESTAMP)
        self._pause = min((residual.requested_time_delay.ToMicroseconds() / 1e6 for residual in residuals), default=0)
        return super()._add_sdk_delayed_applications_to_deferred_inputs(stage, result, deferred)

    def _enqueue_set_timers(self, context: Any, stage: Any, written: Any, previous: DataInput) -> None:
        """Keep the timers that a bundle has set, and queue only those that the watermark has passed."""
        if stopping.REQUESTED.is_set():
            raise KeyboardInterrupt
        due, watermark = {}, self._watermark
        steps = [transform.unique_name for transform in stage.stage.transforms]
        for family, (_, domain) in sorted(stage.stage_timer_outputs.items(), key=lambda item: steps.index(item[0][0])):
            if domain != beam_runner_api_pb2.TimeDomain.EVENT_TIME:
                raise NotImplementedError("the local streaming runner has event-time timers only")
            coder, timers = stage.get_timer_coder_impl(*family), self._timers.setdefault(family, {})
            for timer in coder.decode_all(b"".join(written[family][0])) if family in written else ():
                timers[timer.user_key, timer.dynamic_timer_tag, timer.windows[0]] = timer
            keys = [key for key, timer in timers.items() if timer.fire_timestamp <= watermark]
            # Steps come in the pipeline's order. One that has timers to fire holds back those after it.
            watermark = min([watermark, *(timers[key].fire_timestamp.predecessor() for key in keys)])
            if keys:
                due[family] = ListBuffer(coder)
                due[family].append(coder.encode_all([timers.pop(key) for key in keys]))
        if due:
            no_data = {name: ListBuffer(None) for name in previous.data}
            context.queues.ready_inputs.enque((stage.stage.name, DataInput(no_data, due)))
        else:
            time.sleep(max(self._pause, 0))  # Beam takes off the time already spent


class _RefuseShuffles(PipelineVisitor):
    """Such a step would wait for the end of the stream, in silence."""

    def enter_composite_transform(self, node: Any) -> None:
        self.visit_transform(node)

    def visit_transform(self, node: Any) -> None:
        unbounded = any(not getattr(each, "is_bounded", True) for each in node.inputs)
        if unbounded and (isinstance(node.transform, GroupByKey | Flatten) or node.side_inputs):
            raise InputError(
                f"LocalStreamingRunner cannot run the step {node.full_label!r}, which groups, flattens or has side "
                "inputs. Use BundleBasedDirectRunner with a TestStream, or Flink."
            )
