import logging
import os
import signal
import socket
import time

import apache_beam as beam
import pytest

from rackloc.pipelines.runners import Runner
from rackloc.schemas.errors import InputError, RacklocError, SnapshotError

FLINK = "--runner FlinkRunner"


def runner_for(arguments, folder, streaming=False):
    return Runner.from_args(arguments.split(), streaming=streaming, folder=str(folder), also_suggest=["--references"])


@pytest.mark.parametrize(
    ("arguments", "is_flink", "master", "parallelism"),
    [
        ("", False, None, 1),
        ("--runner DirectRunner --direct_num_workers 2", False, None, 2),
        (FLINK, True, None, 1),
        ("--runner=flink --flink_master [local] --parallelism 3", True, None, 3),
        ("--flink_master 127.0.0.1:1", True, "127.0.0.1:1", 1),
    ],
)
def test_choosing_a_runner_writes_nothing(tmp_path, arguments, is_flink, master, parallelism):
    runner = runner_for(arguments, tmp_path / "out")
    assert (runner.is_flink, runner.flink_master, runner.parallelism) == (is_flink, master, parallelism)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--paralellism 2", "Did you mean --parallelism?"),
        (f"{FLINK} --max_bundle_time_millis=5", "Did you mean --max_bundle_time_mills?"),
        ("--refrences tags.csv", "Did you mean --references?"),
        ("--checkpointing 5", "No such option: '--checkpointing'"),
        ("--bootstrap_servers kafka:9092", "No such option"),
        ("stray", "Unexpected argument 'stray'"),
        (f"{FLINK} --checkpointing_interval 10s", "invalid int value: '10s'"),
        (f"{FLINK} --operator_chaining=no", "invalid boolean value: 'no'"),
        ("--runner PrismRunner", "--runner must be DirectRunner"),
        ("--runner DirectRunner --flink_master 127.0.0.1:1", "--flink_master needs --runner FlinkRunner"),
        ("--savepoint_path /saved", "--savepoint_path needs --runner FlinkRunner"),
        ("--direct_num_workers 2", "streams with one worker"),
        (f"{FLINK} --savepoint_path /no/such", "there is no folder /no/such"),
        (f"{FLINK} --parallelism 0", "must be from 1 to 120"),
        (f"{FLINK} --flink_version 2.0", "give --flink_job_server_jar"),
        (f"{FLINK} --flink_job_server_jar /no/such.jar", "there is no file"),
        (f"{FLINK} --flink_conf_dir /no/such", "Cannot read Flink's configuration"),
        (f"{FLINK} --job_endpoint 127.0.0.1:1", "not supported"),
        ("--flink_master jobmanager", "must be the HOST:PORT"),
    ],
)
def test_an_option_that_cannot_work_is_refused(tmp_path, arguments, message):
    with pytest.raises(InputError) as raised:
        runner_for(arguments, tmp_path, streaming=True)
    assert message in str(raised.value)


def test_a_flink_option_on_the_local_runner_is_not_dropped_in_silence(tmp_path, caplog):
    runner_for("--parallelism 2", tmp_path)
    assert caplog.messages == ["--parallelism has no effect without --runner FlinkRunner."]


def test_only_a_cluster_can_keep_a_job(tmp_path):
    with pytest.raises(InputError, match="give --flink_master"):
        runner_for(FLINK, tmp_path).run(lambda pipeline: None, wait=False)


def test_missing_java_is_found_by_the_check(tmp_path, monkeypatch):
    runner = runner_for(FLINK, tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("JAVA_HOME", raising=False)
    with pytest.raises(RacklocError, match="no Java was found"):
        runner.check()


@pytest.mark.flink
def test_an_unreachable_cluster_is_found_by_the_check(tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(RacklocError, match=f"Cannot reach Flink at {address}"):
            runner_for(f"--flink_master {address}", tmp_path).check()


def test_our_error_in_a_step_comes_out_as_it_was_raised_and_only_our_warnings_show(tmp_path, caplog):
    def step(_):
        logging.getLogger("rackloc.step").warning("ours")
        logging.getLogger("apache_beam.step").warning("Beam's")
        raise SnapshotError("a.rackloc is damaged")

    with pytest.raises(SnapshotError, match=r"^a\.rackloc is damaged$"):
        runner_for("", tmp_path / "out").run(lambda pipeline: pipeline | beam.Impulse() | beam.Map(step))
    assert caplog.messages == ["ours"]
    assert list(tmp_path.iterdir()) == []


def test_sigterm_interrupts_a_run_and_only_a_run(tmp_path):
    def step(_):
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(30)

    before = signal.getsignal(signal.SIGTERM)
    with pytest.raises(KeyboardInterrupt):
        runner_for("", tmp_path).run(lambda pipeline: pipeline | beam.Impulse() | beam.Map(step))
    assert signal.getsignal(signal.SIGTERM) == before
