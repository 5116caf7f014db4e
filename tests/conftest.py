"""Real services: one Kafka, one Flink and one PostgreSQL for all the tests that ask, and a Mosquitto for each."""

import os

import pytest

from rackloc.pipelines.services import Broker, FlinkCluster, jars
from rackloc.schemas.errors import RacklocError
from tests.pipelines.bridge.mosquitto import Mosquitto, find_mosquitto
from tests.pipelines.forwarding.postgresql import PostgreSQL, find_postgresql

SERVICES = {"broker": "kafka", "flink": "flink", "mosquitto": "mqtt", "postgresql": "postgresql"}  # fixture: marker
FINDERS = {"mqtt": find_mosquitto, "postgresql": find_postgresql}


def pytest_configure(config):
    config.addinivalue_line("markers", "mqtt: needs Mosquitto, for a real MQTT broker")
    config.addinivalue_line("markers", "postgresql: needs PostgreSQL, for a real database")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the tests that use a service, so that `-m "not flink"` leaves out all of them.

    Parallel workers take a file at a time, and one of them takes all that need Flink.
    """
    for item in items:
        for fixture, marker in SERVICES.items():
            if fixture in getattr(item, "fixturenames", ()):
                item.add_marker(marker)
        item.add_marker(pytest.mark.xdist_group("flink" if item.get_closest_marker("flink") else item.path.stem))


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    for marker in SERVICES.values():
        if item.get_closest_marker(marker):
            try:
                FINDERS[marker]() if marker in FINDERS else jars.require_tools(marker)
            except RacklocError as error:
                if os.environ.get("CI"):
                    pytest.fail(f"CI may not skip this test. {error}", pytrace=False)
                pytest.skip(str(error))


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    with Broker(tmp_path_factory.mktemp("kafka"), secure=True) as running:
        yield running


@pytest.fixture(scope="session")
def flink(tmp_path_factory):
    with FlinkCluster(tmp_path_factory.mktemp("flink"), slots=4) as running:
        yield running


@pytest.fixture
def mosquitto(tmp_path):
    """Not yet started, so that a test can give it settings."""
    server = Mosquitto(tmp_path / "mosquitto")
    yield server
    server.stop()


@pytest.fixture(scope="session")
def postgresql():
    with PostgreSQL() as running:
        yield running
