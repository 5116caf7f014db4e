"""What is sent, when and how often, shown with a webhook. Leaving `notifying` sends what is due."""

import json
import pickle
import re
import shutil
import subprocess
import sys
import threading

import pytest

from rackloc.formats.site.loading import load_site
from rackloc.pipelines.forwarding.receivers import Receivers
from rackloc.schemas.avro import avro_schema
from rackloc.schemas.errors import InputError
from rackloc.schemas.settings.site import Site
from tests.pipelines.forwarding.receivers import Mailbox, add, alarm, alert, eventually


def notifying(store, webhook, send=True, site=None, **more):
    site = Site.model_validate({"notify": {"webhook": webhook.url, **more}, **(site or {})})
    return Receivers(store.path.parent, site).following(send=send)


def test_alerts_and_alarms_come_with_their_fields_and_a_sentence_in_the_sites_zone(store, webhook):
    with notifying(store, webhook, site={"time_zone": "Europe/Berlin"}):
        add(store, alerts=[alert(60, location="bay")])
        add(store, health=[{"time": 61, "rack": "crib", "kind": "status"}, alarm(120, "silent_antenna", subject="2")])
        add(store, health=[alarm(200 * 86_400, "silent_antenna", "cleared", subject="2")])
    assert webhook.taken[0] == alert(0, location="bay") | {
        "time": "2025-01-06T06:01:00+00:00",
        "type": "alert",
        "text": 'Alert "late" raised at 07:01 CET on 2025-01-06: Wrench is not home.',
        "id": store.after("alerts", 0).rows[0]["id"],
    }
    assert [notice["text"] for notice in webhook.taken[1:]] == [
        "Alarm raised at 07:02 CET on 2025-01-06: in rack crib, antenna 2 is silent; check its cable, and that its "
        "port is switched on.",
        "Alarm cleared at 08:00 CEST on 2025-07-25: in rack crib, antenna 2 was silent; that is over.",
    ]
    assert [each["Idempotency-Key"] for each in webhook.headers] == [notice["id"] for notice in webhook.taken]


def test_every_kind_of_alarm_has_advice_of_its_own(store, webhook):
    (described,) = (field["doc"] for field in avro_schema("health")["fields"] if field["name"] == "kind")
    kinds = [*re.findall(r"\w+_\w+", described), "of_a_later_release"]
    with notifying(store, webhook, site={"assets": {"t{1}": "Drill {0}"}}):
        add(store, health=[alarm(0, kind, subject="t{1}") for kind in kinds])
    texts = {notice["kind"]: notice["text"] for notice in webhook.taken}
    assert len({text.rpartition(";")[2] for text in texts.values()}) == len(kinds) > 8
    assert "tag t{1} (Drill {0})" in texts["duplicate_tag"]


def test_the_past_is_not_sent_and_nothing_later_is_missed_or_sent_twice(store, webhook):
    add(store, alerts=[alert(0, "Old")], health=[alarm(0)])
    with notifying(store, webhook, send=False):  # as `stream --detach` does
        add(store, alerts=[alert(1, "A")])
    assert webhook.taken == []
    with notifying(store, webhook):
        add(store, alerts=[alert(2, "B")])
    add(store, alerts=[alert(2, "B"), alert(3, "C")])  # the job repeats a row after a crash
    with notifying(store, webhook):
        pass
    assert webhook.names == ["A", "B", "C"]


@pytest.mark.parametrize("lost", ["restored", "deleted"])
def test_a_history_that_lost_rows_hides_no_later_one(store, webhook, tmp_path, lost):
    with notifying(store, webhook):
        add(store, alerts=[alert(0, "A")])
        shutil.copy(store.path, tmp_path / "backup")
        add(store, alerts=[alert(1, "B"), alert(2, "C")])
    shutil.copy(tmp_path / "backup", store.path) if lost == "restored" else store.path.unlink()
    add(store, alerts=[alert(3, name) for name in "DEFG"])
    with notifying(store, webhook):
        pass
    assert webhook.names == list("ABCDEFG")


@pytest.mark.parametrize("fault", ["down", 302, 401, 404, 429, 500])
def test_a_receiver_that_fails_shows_in_the_log_and_later_gets_each_in_order(store, webhook, caplog, fault):
    webhook.stop() if fault == "down" else setattr(webhook, "status", lambda _: fault)
    with notifying(store, webhook):
        add(store, alerts=[alert(0, "A"), alert(1, "B")])
        eventually(lambda: "Cannot send to webhook" in caplog.text and (fault == "down" or webhook.headers[5:]))
        webhook.start() if fault == "down" else setattr(webhook, "status", lambda _: 200)
    assert webhook.names == ["A", "B"]
    assert "Sending to webhook again" in caplog.text
    assert "private-path" not in caplog.text


def test_a_receiver_that_hangs_holds_up_no_other(store, webhook):
    released = threading.Event()
    webhook.status = lambda _: released.wait(60) and 200
    with Mailbox().serving() as box:
        mail = {"email": "a@example.com", "email_from": "r@example.com", "smtp": f"127.0.0.1:{box.port}"}
        with notifying(store, webhook, **mail, smtp_security="none"):
            add(store, alerts=[alert(0)])
            eventually(lambda: box.mails and webhook.headers)
            assert webhook.taken == []
            released.set()
    assert webhook.names == ["Wrench"]


def test_a_notice_that_is_refused_for_good_is_set_aside_aloud(store, webhook, caplog):
    webhook.status = lambda notice: 400 if notice["name"] == "B" else 200
    with notifying(store, webhook):
        add(store, alerts=[alert(0, name) for name in "ABC"])
        eventually(lambda: webhook.names == ["A", "C"])
    kept = json.loads((path := store.path.parent / "notices/webhook.refused.jsonl").read_text())
    assert (kept["name"], kept["refusal"], len(webhook.headers)) == ("B", "it answers HTTP 400", 5)
    assert f'kept in {path}: Alert "late" raised at 06:00 UTC on 2025-01-06: B is not home.' in caplog.text


def test_two_never_send_at_once_and_the_second_takes_over(store, webhook, caplog):
    second = notifying(store, webhook)
    with notifying(store, webhook):
        add(store, alerts=[alert(0, "A")])
        eventually(lambda: webhook.taken)
        second.__enter__()
        eventually(lambda: "stands by" in caplog.text)
        add(store, alerts=[alert(1, str(number)) for number in range(10)])
    add(store, alerts=[alert(2, "B")])
    second.__exit__(None, None, None)
    assert webhook.names == list("A0123456789B")


def test_a_damaged_cursor_is_refused_at_the_start(store, webhook):
    (store.path.parent / "notices").mkdir()
    (store.path.parent / "notices/webhook.json").write_text('{"alerts": [3')
    with pytest.raises(InputError, match=r"webhook\.json is damaged"), notifying(store, webhook):
        pass


def test_secrets_reach_the_receiver_and_neither_the_folder_nor_a_pickle(store, webhook, monkeypatch, tmp_path_factory):
    (file := tmp_path_factory.mktemp("secrets") / "token").write_text("private-token\n")
    monkeypatch.setenv("RACKLOC_NOTIFY_WEBHOOK_TOKEN_FILE", str(file))
    with notifying(store, webhook):
        add(store, alerts=[alert(0)])
    assert webhook.headers[0]["Authorization"] == "Bearer private-token"
    site = Site.model_validate({"notify": {"webhook": webhook.url}})
    written = [path.read_bytes() for path in store.path.parent.rglob("*") if path.is_file()]
    assert b"private-" not in b"".join(
        [*written, pickle.dumps(site), repr(site).encode(), site.model_dump_json().encode()]
    )


@pytest.mark.parametrize(
    ("lines", "error"),
    [
        ('webhook = "hooks.example.com/private"', "3: notify.webhook: it should be a URL"),
        ('webhook = "https://example.com:x/private"', "3: notify.webhook: it should be a URL"),
        ('mqtt = "mqtt://private@broker:1883"', "3: notify.mqtt: it should be HOST:PORT"),
        ('mqtt_topic = "crib/#"', "3: notify.mqtt_topic: it should be a topic with no"),
        ('email = "a@example.com, b@example.com"', "3: notify.email: .* write several as a list"),
        ('email_from = "a@example.com\\nBcc: b@example.com"', "3: notify.email_from: .* not one plain address"),
        ('email_from = "r@example.com"\nemail = ["a@example.com"]', "4: notify.email: it also needs `smtp`"),
        ('smtp_security = "none"\nsmtp_user = "r"', "4: notify.smtp_user: .* in the clear"),
        ('smtp_password = "private"', "3: notify.smtp_password: there is no such setting"),
        ('webhok = "https://example.com/private"', "3: notify.webhok: .* did you mean webhook"),
    ],
)
def test_bad_settings_are_refused_by_line_and_cause(tmp_path, lines, error):
    (path := tmp_path / "site.toml").write_text(f"window = 1\n[notify]\n{lines}\n")
    with pytest.raises(InputError, match=f"site.toml:{error}") as refusal:
        load_site(str(path))
    assert "private" not in str(refusal.value)


def test_it_needs_neither_beam_nor_kafka_nor_the_driver():
    script = "import sys, rackloc.pipelines.forwarding.receivers; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert {"aiohttp", "apache_beam", "kafka", "psycopg"}.intersection(modules) == {"aiohttp"}
