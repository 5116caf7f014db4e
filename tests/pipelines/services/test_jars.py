"""The real Maven fills the cache for every Kafka and Flink test. Here scripts play the tools that misbehave."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from rackloc.pipelines.services import jars
from rackloc.schemas.errors import RacklocError

JAVA_17 = """echo 'openjdk version "17.0.15"' >&2"""
COPY_A_JAR = f"{shutil.which('mkdir')} lib; : > lib/a.jar"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Put scripts on an otherwise empty PATH, beside an empty cache."""
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("RACKLOC_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("JAVA_HOME", raising=False)

    def write(**scripts):
        for name, script in scripts.items():
            (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
            (tmp_path / name).chmod(0o755)

    return write


@pytest.mark.parametrize(
    ("tools", "message"),
    [
        pytest.param({}, "no Java was found", id="no Java"),
        pytest.param({"java": """echo 'java version "1.8.0_402"' >&2"""}, "is Java 8", id="an old Java"),
        pytest.param({"java": "echo no runtime >&2; exit 1"}, "does not run: no runtime", id="a placeholder for Java"),
        pytest.param({"java": JAVA_17}, "no mvn was found", id="no Maven"),
        pytest.param({"java": JAVA_17, "mvn": "echo [ERROR] offline; exit 1"}, r"\[ERROR\] offline", id="no network"),
    ],
)
def test_a_tool_that_cannot_be_used_is_named(install, tools, message):
    install(**tools)
    with pytest.raises(RacklocError, match=message):
        jars.fetch("kafka")


def test_a_fetch_that_was_cut_short_is_done_again(install):
    install(java=JAVA_17, mvn=f"{shutil.which('mkdir')} lib; : > lib/half.jar; kill -9 $$")
    with pytest.raises(RacklocError):
        jars.fetch("kafka")
    install(mvn=COPY_A_JAR)
    assert [jar.name for jar in jars.fetch("kafka").iterdir()] == ["a.jar"]


def test_callers_at_the_same_time_fetch_once_and_later_ones_need_no_maven(install, tmp_path):
    install(java=JAVA_17, mvn=f"echo run >> '{tmp_path}/runs'; {shutil.which('sleep')} 0.2; {COPY_A_JAR}")
    with ThreadPoolExecutor(4) as pool:
        (folder,) = set(pool.map(jars.fetch, ["kafka"] * 4))
    assert (tmp_path / "runs").read_text() == "run\n"
    (tmp_path / "mvn").unlink()
    jars.require_tools("kafka")
    assert jars.fetch("kafka") == folder
