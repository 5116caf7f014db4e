"""Hands notices to a webhook, an MQTT broker or a mail server. A send that returns has been acknowledged."""

import asyncio
import hashlib
import os
import smtplib
import socket
import ssl
import time
from collections.abc import Sequence
from contextlib import closing, suppress
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import formatdate
from typing import Any

import aiohttp
import orjson
from paho.mqtt.client import Client, error_string
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from ...schemas.errors import InputError, RacklocError
from ...schemas.settings.notify import NotifySettings, host_and_port
from ...schemas.wording import printable
from ..bridge.settings import read_secret

Notice = dict[str, Any]
_TIMEOUT = 30  # seconds
_BAD_CONTENT = (400, 409, 413, 422)  # other failures are the receiver's or the settings', and can be mended
_SUBJECT_CHARACTERS = 200


class Refused(RacklocError):
    """The receiver works, and will not take this content."""


class Sender:
    name: str
    batch = 1  # the most notices in one send
    interval = 0.0  # the least seconds between sends

    def send(self, notices: Sequence[Notice]) -> None:
        raise NotImplementedError


def senders_of(settings: NotifySettings) -> list[Sender]:
    """Each mail address has its own, so that a full mailbox holds up no other."""
    senders: list[Sender] = [Mail(settings, address) for address in dict.fromkeys(settings.email)]
    if settings.webhook:
        senders.append(Webhook(settings.webhook))
    if settings.mqtt:
        senders.append(Mqtt(settings))
    return senders


def _secret(name: str) -> str | None:
    variable = f"RACKLOC_NOTIFY_{name}"
    return read_secret(os.environ.get(f"{variable}_FILE"), f"{variable}_FILE", variable)


class Webhook(Sender):
    name = "webhook"

    def __init__(self, url: str) -> None:
        self._url = url
        self._headers = {"Content-Type": "application/json"}
        if token := _secret("WEBHOOK_TOKEN"):
            self._headers["Authorization"] = f"Bearer {token}"

    def send(self, notices: Sequence[Notice]) -> None:
        try:
            status = asyncio.run(self._post(*notices))
        except aiohttp.ClientConnectorError:
            raise
        except aiohttp.ClientError as error:  # their text may have the URL
            raise RacklocError(f"the request failed ({type(error).__name__})") from None
        if not 200 <= status < 300:
            raise (Refused if status in _BAD_CONTENT else RacklocError)(f"it answers HTTP {status}")

    async def _post(self, notice: Notice) -> int:
        """Follows no redirect, since that would turn the POST into a GET, and lose the notice."""
        async with (
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(_TIMEOUT), trust_env=True) as session,
            session.post(
                self._url,
                data=orjson.dumps(notice),
                headers=self._headers | {"Idempotency-Key": notice["id"]},
                allow_redirects=False,
            ) as response,
        ):
            return response.status


class Mqtt(Sender):
    name = "mqtt"

    def __init__(self, settings: NotifySettings) -> None:
        self._settings, self._password = settings, _secret("MQTT_PASSWORD")

    def send(self, notices: Sequence[Notice]) -> None:
        settings, replies = self._settings, list[ReasonCode]()
        protocol = MQTTProtocolVersion.MQTTv5 if settings.mqtt_version == "5" else MQTTProtocolVersion.MQTTv311
        client = Client(CallbackAPIVersion.VERSION2, protocol=protocol, reconnect_on_failure=False)
        client.on_connect = client.on_publish = lambda _client, _data, _about, reason, _: replies.append(reason)
        client.username_pw_set(settings.mqtt_user, self._password)
        if settings.mqtt_tls:
            client.tls_set_context(ssl.create_default_context())

        def acknowledged() -> None:
            deadline, failure = time.monotonic() + _TIMEOUT, 0
            while not replies:
                if failure or time.monotonic() > deadline:
                    raise RacklocError(error_string(failure) if failure else "it does not answer")
                failure = client.loop()
            if (reason := replies.pop()).is_failure:
                raise (Refused if reason == "Payload format invalid" else RacklocError)(f"it answers {str(reason)!r}")

        client.connect(*host_and_port(settings.mqtt or ""))
        try:
            acknowledged()
            for notice in notices:
                client.publish(f"{settings.mqtt_topic}/{notice['type']}s", orjson.dumps(notice), qos=1)
                acknowledged()
        finally:
            client.disconnect()


class Mail(Sender):
    batch = 1000

    def __init__(self, settings: NotifySettings, address: str) -> None:
        self.name, self.interval = address, settings.email_interval
        self._settings, self._password = settings, _secret("SMTP_PASSWORD") or ""
        if settings.smtp_user and not (self._password and (settings.smtp_user + self._password).isascii()):
            raise InputError(
                "notify.smtp_user needs a password in RACKLOC_NOTIFY_SMTP_PASSWORD, and both must be ASCII"
            )

    def send(self, notices: Sequence[Notice]) -> None:
        settings, tls = self._settings, ssl.create_default_context()
        where = (*host_and_port(settings.smtp or ""), socket.gethostname())
        is_tls = settings.smtp_security == "tls"
        with closing(
            smtplib.SMTP_SSL(*where, timeout=_TIMEOUT, context=tls) if is_tls else smtplib.SMTP(*where, _TIMEOUT)
        ) as server:
            if settings.smtp_security == "starttls":
                server.starttls(context=tls)
            if settings.smtp_user:
                server.login(settings.smtp_user, self._password)
            try:
                server.sendmail(settings.email_from or "", self.name, self._message(notices).as_bytes())
            except (smtplib.SMTPDataError, smtplib.SMTPSenderRefused) as error:
                is_content = isinstance(error, smtplib.SMTPDataError) or error.smtp_code == 552  # too large
                raise (Refused if is_content and error.smtp_code >= 500 else RacklocError)(
                    f"it answers {error}"
                ) from None
            with suppress(OSError):  # the mail has been taken
                server.quit()

    def _message(self, notices: Sequence[Notice]) -> EmailMessage:
        sender, message = self._settings.email_from or "", EmailMessage(SMTP.clone(cte_type="7bit"))
        more = f"{len(notices):,} notices, first: " if notices[1:] else ""
        # Within a header, "=?" would begin encoded text.
        message["Subject"] = printable(more + notices[0]["text"]).replace("=?", "= ?")[:_SUBJECT_CHARACTERS]
        message["From"], message["To"], message["Date"] = sender, self.name, formatdate()
        digest = hashlib.sha256(orjson.dumps([self.name, *(notice["id"] for notice in notices)])).hexdigest()[:32]
        message["Message-ID"] = f"<{digest}@{sender.partition('@')[2]}>"
        message["Auto-Submitted"] = "auto-generated"
        message.set_content("\n".join(f"{printable(notice['text'])}\nid: {notice['id']}\n" for notice in notices))
        return message
