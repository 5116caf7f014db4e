"""Fetches the jars of Kafka and Flink with Maven, once for each user."""

import hashlib
import logging
import os
import shutil
import subprocess
import zipfile
from importlib import resources
from pathlib import Path
from typing import Literal

from filelock import FileLock

from ...schemas.errors import RacklocError
from .java import FLINK_OPENS, find_java, find_maven

JarSet = Literal["kafka", "flink"]

_log = logging.getLogger(__name__)
_JOB_SERVER = "org.apache.beam.runners.flink.FlinkJobServerDriver"
# Every Flink has the first two. The rest are Google Cloud's libraries, which only the job server loads.
_NEVER_SENT = (
    *("flink-", "slf4j-"),
    *("beam-sdks-java-extensions-google-", "conscrypt-", "gapic-", "gax-", "gcsio-", "google-", "grpc-"),
    *("opencensus-", "proto-google-", "tink-"),
)


def cache_folder() -> Path:
    """RACKLOC_CACHE, or else rackloc's folder in the user's cache."""
    if chosen := os.environ.get("RACKLOC_CACHE"):
        return Path(chosen).expanduser().absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rackloc"


def pom(name: JarSet) -> bytes:
    """The POM that lists a set of jars."""
    return (resources.files(__package__) / "poms" / f"{name}.xml").read_bytes()


def require_tools(name: JarSet) -> None:
    """Raise unless there is a Java, and either the jars or a Maven to fetch them."""
    find_java()
    if not _home(name).is_dir():
        find_maven()


def fetch(name: JarSet) -> Path:
    """Return the folder that holds a set of jars, fetching them if this is their first use."""
    home = _home(name)
    if not home.is_dir():
        require_tools(name)
        home.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(home.with_suffix(".lock")):
            if not home.is_dir():
                _download(name, home)
    return home / "lib"


def class_path(name: JarSet) -> str:
    """A Java class path of a set of jars, in a fixed order."""
    return os.pathsep.join(str(jar) for jar in sorted(fetch(name).glob("*.jar")))


def job_server_arguments(*, send_jars: bool) -> list[str]:
    """The arguments that make `java` run Beam's Flink job server.

    The job server scans its class path and uploads all of it with each job, and no option stops that. It does
    not see what an agent's manifest adds, so the jars come in that way, and only those that the cluster
    lacks are named on the class path as well.
    """
    lib = fetch("flink")
    lacking = [jar for jar in sorted(lib.glob("*.jar")) if send_jars and not jar.name.startswith(_NEVER_SENT)]
    return [
        *FLINK_OPENS,
        f"-javaagent:{lib.parent / 'agent.jar'}",
        *("-cp", os.pathsep.join(map(str, [lib.parent / "empty.jar", *lacking]))),
        _JOB_SERVER,
    ]


def identity(name: JarSet) -> str:
    """A name for a set of jars that changes when the set does."""
    return f"{name}-{hashlib.sha256(pom(name)).hexdigest()[:12]}"


def _home(name: JarSet) -> Path:
    return cache_folder() / "jars" / identity(name)


def _download(name: JarSet, home: Path) -> None:
    """Fill a scratch folder and rename it, so that `home` is either complete or absent."""
    _log.warning("Fetching the %s jars with Maven into %s. This happens once.", name.title(), home.parent)
    for abandoned in home.parent.glob(f"{home.name}.partial-*"):
        shutil.rmtree(abandoned, ignore_errors=True)
    scratch = home.with_suffix(f".partial-{os.getpid()}")
    scratch.mkdir()
    log = home.with_suffix(".log")
    try:
        (scratch / "pom.xml").write_bytes(pom(name))
        goal = ["dependency:copy-dependencies", "-DincludeScope=runtime", f"-DoutputDirectory={scratch / 'lib'}"]
        with log.open("wb") as output:
            maven = subprocess.run(
                [find_maven(), "--batch-mode", "--strict-checksums", "--update-snapshots", *goal],
                cwd=scratch,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                check=False,
            )
        if maven.returncode:
            lines = log.read_text(errors="replace").splitlines()
            cause = next((line for line in lines if line.startswith("[ERROR]")), lines[-1] if lines else "")
            raise RacklocError(f"Maven could not fetch the {name.title()} jars. Its log is {log}.\n  {cause[:400]}")
        if name == "flink":
            everything = " ".join(f"lib/{jar.name}" for jar in sorted((scratch / "lib").glob("*.jar")))
            agent = {"Premain-Class": "net.bytebuddy.agent.Installer", "Class-Path": everything}
            write_manifest_jar(scratch / "agent.jar", agent)
            write_manifest_jar(scratch / "empty.jar", {})
        scratch.rename(home)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def write_manifest_jar(path: Path, headers: dict[str, str]) -> None:
    """Write a jar that holds only a manifest."""
    lines = (f"{key}: {value}" for key, value in {"Manifest-Version": "1.0", **headers}.items())
    # A manifest's lines hold 72 bytes at most; a leading space continues the line before.
    folded = ("\r\n ".join(line[at : at + 70] for at in range(0, len(line), 70)) for line in lines)
    with zipfile.ZipFile(path, "w") as jar:
        jar.writestr("META-INF/MANIFEST.MF", "\r\n".join(folded) + "\r\n\r\n")
