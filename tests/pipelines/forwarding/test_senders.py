"""Notices by MQTT and by mail."""

import json
import re
import ssl
import threading

import pytest
from aiosmtpd.smtp import AuthResult

from rackloc.pipelines.forwarding.receivers import Receivers
from rackloc.schemas.errors import InputError
from rackloc.schemas.settings.site import Site
from tests.pipelines.forwarding.receivers import Mailbox, add, alarm, alert, eventually

pytestmark = pytest.mark.filterwarnings("ignore:Session.login_data", "ignore:Requiring AUTH")


def notifying(store, **settings):
    return Receivers(store.path.parent, Site.model_validate({"notify": settings})).following()


def mailing(store, box, **more):
    settings = {"email": "crib@example.com", "email_from": "rackloc@example.com", "smtp": f"127.0.0.1:{box.port}"}
    return notifying(store, **settings | {"smtp_security": "none", "email_interval": 0.02} | more)


def subscribed(client):
    received, ready = [], threading.Event()
    client.on_message = lambda _client, _data, message: received.append((message.topic, json.loads(message.payload)))
    client.on_subscribe = lambda *_: ready.set()
    client.subscribe("#", 1)
    assert ready.wait(60)
    return received


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_mqtt_with_tls_and_a_login(store, mosquitto, certificate, monkeypatch, version):
    passwords = mosquitto.password_file("crib", "sesame")
    mosquitto.start(guarded=[f"password_file {passwords}", f"certfile {certificate[0]}", f"keyfile {certificate[1]}"])
    monkeypatch.setenv("RACKLOC_NOTIFY_MQTT_PASSWORD", "sesame")
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate[0]))
    with mosquitto.device() as client:
        received = subscribed(client)
        with notifying(store, mqtt=mosquitto.guarded_address, mqtt_user="crib", mqtt_tls=True, mqtt_version=version):
            add(store, alerts=[alert(number) for number in range(30)], health=[alarm(30)])
        eventually(lambda: received[30:])
    received.sort(key=lambda message: message[0])
    assert [topic for topic, _ in received] == ["notices/alarms"] + ["notices/alerts"] * 30
    assert [notice["id"] for _, notice in received[1:]] == [row["id"] for row in store.after("alerts", 0).rows]


def test_what_a_broker_forbids_or_misses_is_sent_once_it_is_mended(store, mosquitto, caplog):
    (rules := mosquitto.folder / "rules").write_text("topic readwrite allowed/#\n")
    with notifying(store, mqtt=mosquitto.guarded_address):
        add(store, alerts=[alert(0)])
    assert "Connection refused" in caplog.text
    mosquitto.start(guarded=["allow_anonymous true", f"acl_file {rules}"])
    with mosquitto.device() as client:
        received = subscribed(client)
        for topic in ("forbidden", "allowed"):
            with notifying(store, mqtt=mosquitto.guarded_address, mqtt_topic=topic):
                pass
        eventually(lambda: received)
    assert "Cannot send to mqtt: it answers 'Not authorized'" in caplog.text
    assert [topic for topic, _ in received] == ["allowed/alerts"]


def test_a_mail_gathers_what_is_due_and_the_next_waits(store):
    with mailing(store, box := Mailbox()):  # before its server is up
        add(store, alerts=[alert(0, "A"), alert(0, "B")], health=[alarm(1)])
    with box.serving(), mailing(store, box, email_interval=3600):
        eventually(lambda: box.mails)
        for name in "CD":
            add(store, alerts=[alert(2, name)])
            threading.Event().wait(0.2)
    first, second = box.mails
    assert (
        first["Subject"].strip() == '3 notices, first: Alert "late" raised at 06:00 UTC on 2025-01-06: A is not home.'
    )
    ids = [row["id"] for dataset in ("alerts", "health") for row in store.after(dataset, 0).rows]
    assert re.findall(r"^id: (\w+)", first.get_content(), re.MULTILINE) == [*ids[:2], ids[4]]
    assert re.findall(r"(\w) is not home", second.get_content()) == ["C", "D"]


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("Drehmomentschlüssel <b>7</b> 扳手", None),
        ("x\r\nBcc: other@example.com\r\n.\r\n", r"x\r\nBcc: other@example.com\r\n.\r\n"),
        ("x\u2028Bcc: other@example.com", r"x\u2028Bcc: other@example.com"),
        ("=?utf-8?q?=0ABcc:_other@example.com?=", None),
    ],
)
def test_names_stay_text_in_mail(store, name, shown):
    with Mailbox().serving() as box, mailing(store, box):
        add(store, alerts=[alert(0, name)])
    (mail,) = box.mails
    assert (mail["Bcc"], mail.get_content_type()) == (None, "text/plain")
    assert (shown or name) in mail.get_content()
    assert (shown or name) in mail["Subject"].replace("= ?", "=?")


def test_a_full_mailbox_or_a_refused_name_holds_up_no_other(store, caplog):
    with Mailbox().serving() as box:
        box.full, box.banned = {"b@example.com"}, "Knife"

        def told(address):
            return re.findall(r"(\w+) is not", "".join(one.get_content() for one in box.mails if one["To"] == address))

        with mailing(store, box, email=["a@example.com", "b@example.com"]):
            add(store, alerts=[alert(0, name) for name in ("A", "B", "Knife", "C", "D")])
            eventually(lambda: told("a@example.com") == list("ABCD") and "mailbox full" in caplog.text)
            box.full = set()
            eventually(lambda: told("b@example.com") == list("ABCD"))
    assert [json.loads(path.read_text())["name"] for path in store.path.parent.glob("notices/*.jsonl")] == ["Knife"] * 2


@pytest.mark.parametrize("security", ["starttls", "tls"])
def test_mail_needs_a_trusted_server_and_the_right_password(store, certificate, monkeypatch, caplog, security):
    (tls := ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)).load_cert_chain(*certificate)
    options = {"tls_context": tls} if security == "starttls" else {"ssl_context": tls, "auth_require_tls": False}

    def check(_server, _session, _envelope, _mechanism, login):
        return AuthResult(success=login == (b"crib", b"right-sesame"), handled=False)

    with Mailbox().serving(authenticator=check, auth_required=True, **options) as box:

        def attempt(password):
            monkeypatch.setenv("RACKLOC_NOTIFY_SMTP_PASSWORD", password)
            with mailing(store, box, smtp_security=security, smtp_user="crib"):
                add(store, alerts=[alert(0)])
            return len(box.mails), "\n".join(each.message for each in caplog.records if "rackloc" in each.name)

        with pytest.raises(InputError, match="needs a password in RACKLOC_NOTIFY_SMTP_PASSWORD"):
            attempt("")
        assert re.search("^0 .*certificate verify failed", "{} {}".format(*attempt("right-sesame")))
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate[0]))
        assert re.search("(?s)^0 .*535", "{} {}".format(*attempt("wrong-sesame")))
        mails, log = attempt("right-sesame")
    assert (mails, "sesame" in log) == (1, False)
