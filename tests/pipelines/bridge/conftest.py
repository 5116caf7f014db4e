import pytest

from tests.pipelines.bridge.bridges import Bridge


@pytest.fixture
def bridge(broker, tmp_path):
    with Bridge(broker, tmp_path) as made:
        yield made
