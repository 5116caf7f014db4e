"""A background process that takes its children with it, and that cannot outlive its owner by accident."""

import abc
import contextlib
import fcntl
import os
import random
import re
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Self

from ...schemas.errors import RacklocError

LOOPBACK = "127.0.0.1"

# Only the owner holds the other end of standard input, so the read returns when the owner is gone,
# however it went. The watcher then kills its process group: the command and all that it started.
_DIE_WITH_OWNER = """
scratch=$1; shift
exec 9<&0
(trap "" TERM; read -r _ <&9; [ -z "$scratch" ] || rm -rf -- "$scratch"; kill -s KILL 0) &
exec "$@" </dev/null 9<&-
"""


class Process:
    """A command in a process group of its own, with its output appended to `log`.

    With a `pid_file`, other programs can find and stop it. The process holds a lock on that file for as
    long as it lives, so a file left by a crash or a reboot is never mistaken for a running process.
    `scratch` is a temporary folder to remove if the owner dies and cannot.
    """

    def __init__(self, name: str, log: Path, pid_file: Path | None = None, scratch: Path | None = None) -> None:
        self.name = name
        self.log = log
        self._pid_file = pid_file
        self._child: subprocess.Popen[bytes] | None = None
        self._scratch = scratch
        self._log_start = self._log_read = 0

    def start(self, command: Sequence[str], env: Mapping[str, str] | None = None, *, detach: bool = False) -> None:
        """Start the command. Unless it is detached, it is killed when this program ends."""
        if self.pid is not None:
            raise RacklocError(f"{self.name} is already running, as process {self.pid}.")
        self.kill()
        self.log.parent.mkdir(parents=True, exist_ok=True)
        with contextlib.ExitStack() as files:
            log = files.enter_context(self.log.open("ab"))
            self._log_start = self._log_read = log.tell()
            lock = files.enter_context(self._pid_file.open("a")) if self._pid_file else None
            if lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
            self._child = subprocess.Popen(
                command if detach else ["/bin/sh", "-c", _DIE_WITH_OWNER, "sh", str(self._scratch or ""), *command],
                stdin=subprocess.DEVNULL if detach else subprocess.PIPE,
                stdout=log,
                stderr=log,
                env=env,
                pass_fds=[lock.fileno()] if lock else [],
                start_new_session=True,
            )
            if lock:
                lock.truncate(0)
                lock.write(str(self._child.pid))

    @property
    def pid(self) -> int | None:
        """The process id, or None if it is not running."""
        if self._child is not None:
            return self._child.pid if self._child.poll() is None else None
        if self._pid_file is None or not self._pid_file.exists():
            return None
        with self._pid_file.open() as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return int(file.read() or 0) or None
        return None

    def wait_until(self, ready: Callable[[], object], seconds: float = 120) -> None:
        """Poll `ready`. If the process ends first or the time runs out, kill it and raise with the end of its log."""
        try:
            if not wait_for(lambda: self.pid is None or ready(), seconds):
                raise RacklocError(f"{self.name} was not ready after {seconds:g} s. {self.log_tail()}")
            if self.pid is None and not ready():
                raise RacklocError(f"{self.name} ended while starting. {self.log_tail()}")
        except BaseException:
            self.kill()
            raise

    def output(self) -> str:
        """What the process has written since it was last started."""
        return self._log_from(self._log_start).decode(errors="replace")

    def new_lines(self) -> list[str]:
        """The whole lines that the process has written since the last call."""
        text, newline, _ = self._log_from(self._log_read).rpartition(b"\n")
        self._log_read += len(text) + len(newline)
        return text.decode(errors="replace").splitlines()

    def _log_from(self, offset: int) -> bytes:
        with contextlib.suppress(FileNotFoundError), self.log.open("rb") as log:
            log.seek(offset)
            return log.read()
        return b""

    def log_tail(self) -> str:
        """A sentence naming the log, and the log's last lines that are not stack frames."""
        lines = [line[:300] for line in self.output().splitlines() if line and not line[0].isspace()]
        return "\n  ".join([f"Its log is {self.log}, and ends:", *lines[-4:]])

    def stop(self) -> None:
        """Ask the process to end, and kill it if it has not after 15 seconds."""
        try:
            self._signal(os.kill, signal.SIGTERM, 15)
        finally:
            self.kill()

    def kill(self) -> None:
        """kill -9 the process and all that it started."""
        self._signal(os.killpg, signal.SIGKILL, 30)
        child, self._child = self._child, None
        if child is not None and child.stdin is not None:
            child.stdin.close()
            wait_for(lambda: self.pid is None, 1)  # the watcher shares the lock on the pid file

    def _signal(self, send: Callable[[int, int], None], number: int, seconds: float) -> None:
        """Signal the process if it runs, and wait so long for it to end."""
        if (pid := self.pid) is not None:
            with contextlib.suppress(ProcessLookupError):
                send(pid, number)
            wait_for(lambda: self.pid is None, seconds)


class Service(abc.ABC):
    """A server that runs for the length of a `with` block, or from `start` to `stop`.

    If it already runs, its `port` is the one that `port_setting` matches in its configuration file.
    """

    def __init__(self, process: Process, port: int, config: Path, port_setting: str) -> None:
        self._process = process
        found = re.search(port_setting, config.read_text(), re.MULTILINE) if self.running else None
        self.port = int(found[1]) if found else port

    @property
    def running(self) -> bool:
        """Whether it runs on this folder, whoever started it."""
        return self._process.pid is not None

    def start(self, *, detach: bool = False) -> None:
        """Start it and wait until it serves. Unless detached, it ends with this program."""
        if self.running:
            raise RacklocError(f"{self._process.name} is already running on {self._process.log.parent}.")
        require_free_port(self.port, self._process.name)
        self._start(detach)

    @abc.abstractmethod
    def _start(self, detach: bool) -> None: ...

    @abc.abstractmethod
    def stop(self) -> None: ...

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


def wait_for(condition: Callable[[], object], seconds: float) -> bool:
    """Returns whether the condition came true in time."""
    deadline = time.monotonic() + seconds
    while not (met := condition()) and time.monotonic() < deadline:
        time.sleep(0.05)
    return bool(met)


def port_is_free(port: int) -> bool:
    """Whether a server could listen on this loopback port now."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, port))
        except OSError:
            return False
    return True


def port_answers(port: int) -> bool:
    """Whether a server listens on this loopback port."""
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


def require_free_port(port: int, name: str) -> None:
    """Raise unless the port is free, so that another server's answers are never taken for ours."""
    if not port_is_free(port):
        raise RacklocError(f"{name} cannot listen on {LOOPBACK}:{port}: the port is in use. Choose another.")


def free_ports(count: int) -> list[int]:
    """Free ports below the range that outgoing connections draw from, so that they stay free across a restart."""
    candidates = random.SystemRandom().sample(range(20_000, 32_000), count + 50)  # spares, for those in use
    return [port for port in candidates if port_is_free(port)][:count]
