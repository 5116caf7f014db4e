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
