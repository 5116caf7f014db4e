"""From a real Mosquitto to a real Kafka."""

import select
import socket
import socketserver
import threading
from contextlib import contextmanager

import pytest

from rackloc.pipelines.services.process import LOOPBACK
from tests.pipelines.bridge.bridges import PATIENCE, Bridge, by_gateway, numbered, without_repeats

FILTER = ["--mqtt-topic", "gw/{reader}/reads"]


def test_payloads_arrive_unchanged_in_order_and_only_once_across_a_stop(bridge, mosquitto):
    mosquitto.start().publish([("gw/stale/reads", b'{"old": 1}')], retain=True)
    options = ["--mqtt", mosquitto.address, *FILTER, "--mqtt-topic", "plain/#"]
    bridge.start(*options)
    mosquitto.publish([("gw/fresh/reads", b"\xff\x00 not JSON")], retain=True)
    mosquitto.publish([("plain/a/b", b"{}")], qos=0)
    mosquitto.publish([("gw/idle/reads", b""), ("gw/big/reads", b"x" * 1_000_001), *numbered(0, 600)])
    others = {"fresh": [b"\xff\x00 not JSON"], "plain/a/b": [b"{}"]}
    assert bridge.carried(602) == by_gateway(numbered(0, 600)) | others
    assert len({(message.key, message.partition) for message in bridge.messages()}) == 5
    assert bridge.stop() == 0
    assert "Carried 602 messages. Left out: 1 empty, 1 too large." in bridge.said
    assert "1,000,001 bytes on gw/big/reads was left out" in bridge.said
    assert "plain/a/b come at QoS 0" in bridge.said

    mosquitto.publish([("plain/c", b"{}"), *numbered(600, 900)])
    bridge.start("--mqtt", mosquitto.address, *FILTER)
    assert bridge.carried(902) == by_gateway(numbered(0, 900)) | others
    assert "resuming its session" in bridge.said
    assert "plain/c was left out: no --mqtt-topic matches it" in bridge.said


def test_a_message_that_the_topic_can_never_take_holds_up_no_other(broker, mosquitto, tmp_path):
    with Bridge(broker, tmp_path, partitions=1, max_message_bytes=2000) as bridge:
        bridge.start("--mqtt", mosquitto.start().address, *FILTER)
        mosquitto.publish([*numbered(0, 200), ("gw/gw-0/reads", b"x" * 3000), *numbered(200, 400)])
        assert bridge.carried(400) == by_gateway(numbered(0, 400))
        assert f"3,004 bytes with the key gw-0 is too large for {bridge.topic}, and is left out" in bridge.said
        assert bridge.stop() == 0
        assert "Carried 400 messages. Left out: 1 too large for the topic." in bridge.said
        assert "Traceback" not in bridge.said


def test_it_waits_for_the_broker_and_says_when_its_session_was_lost(bridge, mosquitto):
    bridge.launch("--mqtt", mosquitto.address, *FILTER, "--http", bridge.port).wait_to_say("cannot be reached")
    assert bridge.request("/health", method="GET")[0] == 503
    mosquitto.start()
    bridge.wait_to_say("Subscribed")
    assert bridge.request("/health", method="GET")[0] == 200
    mosquitto.stop()
    mosquitto.start()
    bridge.wait_to_say("has forgotten the bridge's session")
    mosquitto.publish(numbered(0, 5))
    assert bridge.carried(5) == by_gateway(numbered(0, 5))


def test_two_bridges_by_mistake_are_told_so_and_lose_nothing(bridge, broker, mosquitto, tmp_path):
    bridge.start("--mqtt", mosquitto.start().address, *FILTER)
    with Bridge(broker, tmp_path, bridge.prefix) as rival:
        rival.start("--mqtt", mosquitto.address, *FILTER)
        mosquitto.publish(numbered(0, 500))
        bridge.wait_to_say("Is another bridge connected as rackloc-")
    assert {key: set(each) for key, each in bridge.carried(500).items()} == {
        key: set(each) for key, each in by_gateway(numbered(0, 500)).items()
    }


def test_tls_and_a_password(bridge, mosquitto, certificate, tmp_path):
    pem, key = certificate
    passwords = mosquitto.password_file("plant", "hunter2")
    tls = [f"cafile {pem}", f"certfile {pem}", f"keyfile {key}", "require_certificate true"]
    mosquitto.start(guarded=[f"password_file {passwords}", *tls])
    options = ["--mqtt", mosquitto.guarded_address, *FILTER, "--mqtt-user", "plant"]
    options += ["--mqtt-cert", pem, "--mqtt-key", key]
    for more, complaint in [([], "certificate that is not trusted"), (["--mqtt-ca", pem], "refused the login")]:
        bridge.launch(*options, *more, environment={"RACKLOC_MQTT_PASSWORD": "hunter3"})
        assert bridge.process.wait(PATIENCE) == 1
        assert complaint in bridge.said
        assert "hunter" not in bridge.said
    (tmp_path / "password").write_bytes(b"\xef\xbb\xbfhunter2\r\n")
    bridge.start(*options, "--mqtt-ca", pem, "--mqtt-password-file", tmp_path / "password")
    messages = [("gw/long/reads", b"x" * 200_000), *numbered(0, 700)]
    mosquitto.publish(messages)
    assert bridge.carried(701) == by_gateway(messages)


@contextmanager
def without_mqtt5(port, refusal):
    """An address in front of Mosquitto that turns MQTT 5 away, as older brokers do."""

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            if b"MQTT\x05" in (data := self.request.recv(4096)):
                self.request.sendall(refusal)
                return
            with socket.create_connection((LOOPBACK, port)) as upstream:
                target = upstream
                while data:
                    target.sendall(data)
                    source = select.select([upstream, self.request], [], [])[0][0]
                    data, target = source.recv(65536), upstream if source is self.request else self.request

    with socketserver.ThreadingTCPServer((LOOPBACK, 0), Relay) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield f"{LOOPBACK}:{server.server_address[1]}"
        server.shutdown()


@pytest.mark.parametrize("refusal", [b"\x20\x02\x00\x01", b""], ids=["refuses", "hangs up"])
def test_an_older_broker_is_served_with_mqtt_3(bridge, mosquitto, refusal):
    mosquitto.start().publish([("gw/stale/reads", b'{"old": 1}')], retain=True)
    with without_mqtt5(mosquitto.port, refusal) as address:
        bridge.start("--mqtt", address, *FILTER)
        mosquitto.publish(numbered(0, 100))
        assert without_repeats(bridge.carried(100)) == by_gateway(numbered(0, 100))
        assert bridge.stop() == 0
    assert "with MQTT 3.1.1" in bridge.said
    assert "Left out: 1 retained." in bridge.said
