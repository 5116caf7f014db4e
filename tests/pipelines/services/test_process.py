import os
import socket
import subprocess
import sys
import time

import psutil
import pytest

from rackloc.pipelines.services.process import LOOPBACK, Process, require_free_port
from rackloc.schemas.errors import RacklocError

WITH_A_CHILD = ["sh", "-c", "sleep 600 & echo ready; wait"]
OWNER = f"""
import sys, time
from pathlib import Path
from rackloc.pipelines.services.process import Process
process = Process("It", Path("log"), scratch=Path("scratch"))
process.start({WITH_A_CHILD})
process.wait_until(process.output)
print(flush=True)
time.sleep(600)
"""


def survivors(processes):
    def alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 20
    while (left := [each for each in processes if alive(each)]) and time.monotonic() < deadline:
        time.sleep(0.02)
    return left


def test_nothing_is_left_when_the_owner_is_killed(tmp_path):
    (tmp_path / "scratch").mkdir()
    with subprocess.Popen([sys.executable, "-c", OWNER], cwd=tmp_path, stdout=subprocess.PIPE) as owner:
        owner.stdout.readline()
        family = psutil.Process(owner.pid).children(recursive=True)
        owner.kill()
    assert len(family) >= 2
    assert survivors(family) == []
    assert not (tmp_path / "scratch").exists()


@pytest.mark.parametrize("end", [Process.stop, Process.kill])
def test_ending_a_process_ends_its_children(tmp_path, end):
    process = Process("It", tmp_path / "log", tmp_path / "pid")
    process.start(WITH_A_CHILD)
    process.wait_until(process.output)
    children = psutil.Process(process.pid).children(recursive=True)
    end(process)
    assert process.pid is None
    assert survivors(children) == []


def test_a_detached_process_is_found_and_stopped_through_its_pid_file(tmp_path):
    starter, stopper = (Process("It", tmp_path / "log", tmp_path / "pid") for _ in range(2))
    starter.start(["sleep", "600"], detach=True)
    try:
        assert stopper.pid == starter.pid
        with pytest.raises(RacklocError, match="already running"):
            stopper.start(["true"])
        stopper.stop()
        assert stopper.pid is None
    finally:
        starter.kill()


def test_a_pid_file_from_before_a_reboot_names_no_process(tmp_path):
    (tmp_path / "pid").write_text(str(os.getpid()))
    assert Process("It", tmp_path / "log", tmp_path / "pid").pid is None


def test_a_failed_start_shows_the_last_words_of_this_start_only(tmp_path):
    (tmp_path / "log").write_text("yesterday\n")
    process = Process("It", tmp_path / "log")
    process.start(["sh", "-c", "echo no memory; exit 1"])
    with pytest.raises(RacklocError) as raised:
        process.wait_until(lambda: False)
    assert str(raised.value) == f"It ended while starting. Its log is {tmp_path / 'log'}, and ends:\n  no memory"


def test_a_port_in_use_is_refused():
    with socket.create_server((LOOPBACK, 0)) as server, pytest.raises(RacklocError, match="the port is in use"):
        require_free_port(server.getsockname()[1], "It")
