"""Finds Java and Maven, and holds the JVM flags that our processes share."""

import functools
import os
import re
import shutil
import subprocess
from pathlib import Path

from ...schemas.errors import RacklocError

OLDEST_JAVA = 17

# For a short start on few cores. Records cross these JVMs as large byte arrays, which leaves little for the
# optimising compiler to do.
QUICK_START = ("-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData")

# Flink and its serialisers reach into these packages.
FLINK_OPENS = tuple(
    f"--add-opens=java.base/{package}=ALL-UNNAMED"
    for package in (
        "java.io",
        "java.lang",
        "java.lang.reflect",
        "java.net",
        "java.nio",
        "java.text",
        "java.time",
        "java.util",
        "java.util.concurrent",
        "java.util.concurrent.atomic",
        "java.util.concurrent.locks",
        "sun.nio.ch",
    )
)

LOG_FORMAT = (
    "-Dorg.slf4j.simpleLogger.showDateTime=true",
    "-Dorg.slf4j.simpleLogger.dateTimeFormat=yyyy-MM-dd'T'HH:mm:ss.SSSXXX",
    "-Dorg.slf4j.simpleLogger.showThreadName=false",
)

FLINK_LOGGING = (
    *LOG_FORMAT,
    # Only at this level does Beam keep what a Python worker prints, such as why it could not start.
    "-Dorg.slf4j.simpleLogger.log.org.apache.beam.runners.fnexecution.environment.ProcessManager=debug",
    # Nothing rotates these logs, so leave out the lines that each checkpoint would add.
    "-Dorg.slf4j.simpleLogger.log.org.apache.flink.runtime.checkpoint.CheckpointCoordinator=warn",
    "-Dorg.slf4j.simpleLogger.log.org.apache.flink.runtime.source.coordinator=warn",
    "-Dorg.slf4j.simpleLogger.log.org.apache.beam.runners.fnexecution.control.FnApiControlClient=error",
)


def find_java(launcher: str = "java") -> str:
    """Return the path of a recent enough `java`: the one under JAVA_HOME if there is one, else the one on PATH."""
    path = _jdk_tool(launcher)
    if path is None:
        missing = "no Java was found on PATH or under JAVA_HOME" if launcher == "java" else f"{launcher} was not found"
        raise RacklocError(
            f"Kafka and Flink need Java {OLDEST_JAVA} or newer, and {missing}. "
            "Install it (Debian and Ubuntu: apt install default-jre-headless)."
        )
    version = _major_version(path)
    if version < OLDEST_JAVA:
        raise RacklocError(
            f"Kafka and Flink need Java {OLDEST_JAVA} or newer, but {path} is Java {version}. "
            "Point JAVA_HOME at a newer one."
        )
    return path


def find_keytool() -> str:
    """Return the path of the `keytool` that comes with Java."""
    path = shutil.which("keytool", path=Path(find_java()).resolve().parent) or _jdk_tool("keytool")
    if path is None:
        raise RacklocError("Making a certificate needs Java's keytool, which was not found.")
    return path


def find_maven() -> str:
    """Return the path of `mvn`."""
    path = shutil.which("mvn")
    if path is None:
        raise RacklocError(
            "Fetching the Kafka and Flink jars needs Maven, and no mvn was found on PATH. "
            "Install it (Debian and Ubuntu: apt install maven)."
        )
    return path


def java_environment() -> dict[str, str]:
    """Our own environment, with the Google libraries in Beam's jars told not to look for a metadata server."""
    return {**os.environ, "NO_GCE_CHECK": "true"}


def _jdk_tool(name: str) -> str | None:
    home = os.environ.get("JAVA_HOME")
    return (shutil.which(name, path=Path(home, "bin")) if home else None) or shutil.which(name)


@functools.cache
def _major_version(java: str) -> int:
    answer = subprocess.run([java, "-version"], capture_output=True, text=True, errors="replace", check=False)
    found = re.search(r'version "(?:1\.)?(\d+)', answer.stderr)
    if answer.returncode or not found:
        raise RacklocError(f"{java} does not run: {answer.stderr.strip() or 'it printed no version'}")
    return int(found[1])
