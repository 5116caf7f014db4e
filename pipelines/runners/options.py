"""Checks Beam's command-line options. Beam itself would drop a misspelt one and carry on."""

import argparse
import difflib
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from apache_beam.options import pipeline_options

from ...schemas.errors import InputError


def boolean(text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise ValueError(text)
    return text.lower() == "true"


# The options that only the Java job server defines. They are listed so that they can be checked before it
# starts; a test compares the list with the job server's own.
JOB_SERVER_OPTIONS: dict[str, Callable[[str], object]] = {
    "allow_non_restored_state": boolean,
    "auto_balance_write_files_sharding_enabled": boolean,
    "auto_watermark_interval": int,
    "checkpoint_timeout_millis": int,
    "checkpointing_interval": int,
    "checkpointing_mode": str,
    "disable_metrics": boolean,
    "enable_stable_input_drain": boolean,
    "environment_expiration_millis": int,
    "execution_mode_for_batch": str,
    "execution_retry_delay": int,
    "externalized_checkpoints_enabled": boolean,
    "fail_on_checkpointing_errors": boolean,
    "faster_copy": boolean,
    "file_input_split_max_size_m_b": int,
    "finish_bundle_before_checkpointing": boolean,
    "flink_conf_dir": str,
    "force_slot_sharing_group": boolean,
    "force_unaligned_checkpoint_enabled": boolean,
    "job_check_interval_in_secs": int,
    "latency_tracking_interval": int,
    "load_balance_bundles": boolean,
    "max_bundle_size": int,
    "max_bundle_time_mills": int,
    "min_pause_between_checkpoints": int,
    "num_concurrent_checkpoints": int,
    "number_of_execution_retries": int,
    "object_reuse": boolean,
    "operator_chaining": boolean,
    "re_iterable_group_by_key_result": boolean,
    "report_checkpoint_duration": str,
    "retain_docker_containers": boolean,
    "retain_externalized_checkpoints_on_cancellation": boolean,
    "savepoint_path": str,
    "semi_persist_dir": str,
    "shutdown_sources_after_idle_ms": int,
    "source_static_split_threshold_mb": int,
    "state_backend": str,
    "state_backend_factory": str,
    "state_backend_storage_path": str,
    "unaligned_checkpoint_enabled": boolean,
    "use_data_stream_for_batch": boolean,
}

# Their options would be accepted and do nothing, and --bootstrap_servers is too like one of ours.
_OTHER_RUNNERS = ("KafkaStreamsRunnerOptions", "PrismRunnerOptions", "SparkRunnerOptions")


class _Parser(pipeline_options._BeamArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"Beam options: {message}.")


def parse(arguments: Sequence[str], also_suggest: Sequence[str] = ()) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the values that `arguments` give to the SDK's options and to the job server's."""
    parser = _parser()
    # argparse leaves alone what the namespace already has, so what is still None afterwards was not given.
    blank = argparse.Namespace(**{action.dest: None for action in parser._actions})
    parsed, unknown = parser.parse_known_args(list(arguments), blank)
    if unknown:
        flag = unknown[0].split("=")[0]
        if not flag.startswith("-"):
            raise InputError(f"Unexpected argument {unknown[0]!r}.")
        close = difflib.get_close_matches(flag, [*parser._option_string_actions, *also_suggest], n=1, cutoff=0.7)
        raise InputError(f"No such option: {flag!r}." + (f" Did you mean {close[0]}?" if close else ""))
    given = {name: value for name, value in vars(parsed).items() if value is not None}
    for_job_server = {name: given.pop(name) for name in JOB_SERVER_OPTIONS if name in given}
    return given, for_job_server


def _parser() -> _Parser:
    parser = _Parser(allow_abbrev=False, add_help=False)
    for group in {str(group): group for group in pipeline_options.PipelineOptions.__subclasses__()}.values():
        if group.__name__ not in _OTHER_RUNNERS:
            group._add_argparse_args(parser)
    for name, kind in JOB_SERVER_OPTIONS.items():
        parser.add_argument(f"--{name}", type=kind, **({"nargs": "?", "const": True} if kind is boolean else {}))
    return parser
