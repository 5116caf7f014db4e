import subprocess

import pytest

from tests.support import replayed, saved, simulated


@pytest.fixture(scope="session")
def log():
    """The reads of a small simulated site."""
    return simulated(reads=True)


@pytest.fixture(scope="session")
def whole(log, tmp_path_factory):
    """Its replay, which every other route must equal."""
    folder = tmp_path_factory.mktemp("whole")
    return replayed(saved(log, folder / "log.parquet"), out=folder / "out")


@pytest.fixture(scope="session")
def certificate(tmp_path_factory):
    """A self-signed certificate for loopback, and its key."""
    folder = tmp_path_factory.mktemp("tls")
    files = folder / "certificate.pem", folder / "key.pem"
    command = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*command.split(), "-out", files[0], "-keyout", files[1]], check=True, capture_output=True)
    return files
