import base64
import ssl

import pytest

from tests.locator.answers.plant import rackloc, replayed
from tests.pipelines.conftest import certificate  # noqa: F401
from tests.web.server.servers import Server


@pytest.mark.parametrize("host", ["localhost:8000", "127.0.0.1", "[::1]:9", "LOCALHOST"])
def test_loopback_names_are_served(host, plant):
    assert plant.ask("/api/tags", Host=host).status == 200


@pytest.mark.parametrize("host", ["plant.example", "127.0.0.1.example:8000", "example@localhost", "[", ""])
@pytest.mark.parametrize("path", ["/", "/api/tags", "/api/stream", "/metrics"])
def test_any_other_name_is_refused(host, path, plant):
    assert plant.ask(path, Host=host).status == 403


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE"])
def test_it_only_reads(method, plant):
    assert plant.ask("/api/tags/drill", method).status == 405


def test_another_address_needs_a_token(tmp_path, monkeypatch):
    monkeypatch.delenv("RACKLOC_SERVE_TOKEN", raising=False)
    assert "needs a token" in rackloc("serve", tmp_path, "--host", "0.0.0.0", code=2)


def test_with_a_token_all_but_the_health_check_need_it(tmp_path_factory, tmp_path):
    (token := tmp_path / "token").write_text("hunter2\n")
    right = ["Bearer hunter2", "Basic " + base64.b64encode(b"anyone:hunter2").decode()]
    wrong = ["", "Bearer hunter", "Basic !", "Basic " + base64.b64encode(b"hunter2:").decode()]
    with Server(replayed(tmp_path_factory), "--token-file", token) as server:
        for path in ("/", "/api/tags", "/api/openapi.json", "/metrics"):
            statuses = [server.ask(path, Host="plant.example", Authorization=each).status for each in right + wrong]
            assert statuses == [200] * 2 + [401] * 4
        assert server.ask("/api/stream").headers["WWW-Authenticate"].startswith("Basic")
        assert server.ask("/health").status == 200


def test_tls(certificate, tmp_path_factory):  # noqa: F811
    folder, tls = replayed(tmp_path_factory), ssl.create_default_context(cafile=certificate[0])
    with Server(folder, "--cert", certificate[0], "--key", certificate[1], tls=tls) as server:
        assert (server.url[:6], server.tag("drill")["location"]) == ("https:", "dock")
    assert "--cert and --key must be PEM files" in rackloc("serve", folder, "--cert", certificate[0], code=2)
