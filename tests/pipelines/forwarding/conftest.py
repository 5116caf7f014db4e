import pytest

from rackloc.locator.history.store import Store
from rackloc.locator.storage.layout import STORE
from rackloc.pipelines.forwarding import database, following, notices
from tests.pipelines.forwarding.receivers import Webhook


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    for module in (database, following, notices):
        monkeypatch.setattr(module, "POLL", 0.02)
    monkeypatch.setattr(following, "_LONGEST_WAIT", 0.1)


@pytest.fixture
def store(tmp_path):
    (store := Store(tmp_path / STORE)).begin_run()
    return store


@pytest.fixture
def webhook():
    with Webhook() as running:
        yield running
