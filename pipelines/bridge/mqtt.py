"""Subscribes to one MQTT broker in a persistent session, and acknowledges only what Kafka has."""

import asyncio
import socket
import ssl
import time
from functools import lru_cache, partial
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from ...schemas.errors import RacklocError
from .filters import Filter
from .outbox import Outbox, in_background, is_empty
from .settings import PASSWORD_VARIABLE, Address, Login

_V5, _V311 = MQTTProtocolVersion.MQTTv5, MQTTProtocolVersion.MQTTv311
_IN_FLIGHT = 30_000  # unacknowledged messages that the broker may send. Only MQTT 5 lets a client ask.
_SESSION_EXPIRY = 7 * 86_400  # seconds for which the broker keeps messages for a bridge that is away
_KEEP_ALIVE = 30  # seconds
_CONNECT_TIMEOUT = 10  # seconds for the broker to accept a connection
_PAUSE = 1  # seconds between attempts to connect, and the longest wait for the socket
# A broker drops a client when another connects with its id. So many brief connections in a row suggest that.
_BRIEF_SECONDS, _BRIEF_IN_A_ROW = 5, 2
_BURST = 500  # messages read before the event loop serves other connections
_BUFFER = 1 << 16  # more than a TLS record, so that none is left half read where `select` cannot see it
_TEMPORARY_REFUSALS = ("Server unavailable", "Server busy", "Quota exceeded", "Connection rate exceeded")


class _Refused(RacklocError):
    """The broker answers, and will not have the bridge as it is set up."""


class _BufferedClient(Client):
    """The stock client makes three system calls for each message. This one makes one for many."""

    _buffer, _consumed = b"", 0

    @property
    def has_unread(self) -> bool:
        return self._consumed < len(self._buffer)

    def _sock_recv(self, bufsize: int) -> bytes:
        if not (data := self._buffer[self._consumed : self._consumed + bufsize]):
            self._buffer, self._consumed = super()._sock_recv(_BUFFER), 0
            data = self._buffer[:bufsize]
        self._consumed += len(data)
        return data


class Subscriber:
    """Keeps a connection up. A refusal is an error before the first subscription, and is retried after it."""

    def __init__(self, address: Address, filters: list[Filter], login: Login, outbox: Outbox) -> None:
        self.address, self.login, self.outbox, self.notices = address, login, outbox, outbox.notices
        self.filters = sorted(filters, key=lambda each: not each.names_reader)
        self.name = f"The MQTT broker at {address}"
        self.warned_of_qos = False
        self.key_of = lru_cache(maxsize=4096)(self._key_of)
        self._connection: _Connection | None = None
        self._has_subscribed = False
        self._brief_connections = 0

    @property
    def subscribed(self) -> bool:
        return self._connection is not None and self._connection.subscribed_at is not None

    async def run(self) -> None:
        while True:
            if self.outbox.room:
                await self._attempt()
            await asyncio.sleep(_PAUSE)

    async def _attempt(self) -> None:
        trouble = f"{self.name} closed the connection."
        try:
            for protocol in (_V5, _V311):
                connection = self._connection = _Connection(self, protocol)
                await connection.serve()
                if not connection.version_refused:
                    break
            else:
                trouble += "" if self.login.tls else " Does it demand --mqtt-tls?"
        except _Refused as refusal:
            if not self._has_subscribed:
                raise
            trouble = str(refusal)
        except OSError as error:
            trouble = f"{self.name} cannot be reached ({error.strerror or error})."
        finally:
            self._connection = None
        self._report(trouble, connection.subscribed_at)

    def _report(self, trouble: str, subscribed_at: float | None) -> None:
        was_brief = subscribed_at and time.monotonic() - subscribed_at < _BRIEF_SECONDS
        self._brief_connections = self._brief_connections + 1 if was_brief else 0
        if self._brief_connections < _BRIEF_IN_A_ROW:
            self.notices.warn(self.name, f"{trouble} The bridge will keep trying.")
        else:
            self.notices.warn(
                f"duplicate client id at {self.address}",
                f"{self.name} keeps closing the connection. Is another bridge connected as {self.login.client_id}? "
                "Stop it, or give each its own --mqtt-client-id and its own filters.",
            )

    def on_subscribed(self, protocol: MQTTProtocolVersion, session_kept: bool) -> None:
        if self._has_subscribed:
            self.notices.recovered(self.name, f"Subscribed at {self.address} again.")
            if not session_kept:
                self.notices.warn(
                    f"session at {self.address}",
                    f"{self.name} has forgotten the bridge's session, and with it what was published meanwhile. "
                    "In Mosquitto, set `persistence true`.",
                )
            return
        self._has_subscribed = True
        filters = ", ".join(each.text for each in self.filters)
        session = "resuming its session" if session_kept else "in a new session"
        version = "" if protocol == _V5 else ", with MQTT 3.1.1"
        self.notices.say(f"Subscribed to {filters} at {self.address} as {self.login.client_id}, {session}{version}.")

    def _key_of(self, topic: str) -> bytes | None:
        return next((key.encode() for each in self.filters if (key := each.key(topic))), None)


class _Connection:
    """One network connection. Its packet ids mean nothing on the next, where the broker sends those messages again."""

    def __init__(self, owner: Subscriber, protocol: MQTTProtocolVersion) -> None:
        self.owner, self.protocol = owner, protocol
        self.subscribed_at: float | None = None
        self.version_refused = True  # brokers from before MQTT 5 refuse it, or just hang up
        self._refusal: str | None = None
        self._session_kept = False
        self._arrived: list[MQTTMessage] = []
        self._wake = asyncio.Event()
        self._client = client = _BufferedClient(
            CallbackAPIVersion.VERSION2,
            owner.login.client_id,
            clean_session=None if protocol == _V5 else False,
            protocol=protocol,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        if owner.login.user:
            client.username_pw_set(owner.login.user, owner.login.password)
        if owner.login.tls:
            client.tls_set_context(owner.login.tls)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message = lambda _client, _data, message: self._arrived.append(message)

    async def serve(self) -> None:
        """Returns when the connection ends."""
        await in_background(self._connect)
        client, deadline = self._client, time.monotonic() + _CONNECT_TIMEOUT
        client.on_socket_register_write = lambda *_: self._wake.set()  # the client then writes only when told to
        try:
            while client.socket() and not self._refusal and (client.is_connected() or time.monotonic() < deadline):
                await self._wait(client.socket())
                self._read()
                client.loop_write()
                client.loop_misc()
        finally:
            client.disconnect()
            client.loop_write()  # the last acknowledgements too
        if self._refusal:
            raise _Refused(f"{self.owner.name} {self._refusal}")

    def _connect(self) -> None:
        session: dict[str, Any] = {}
        if self.protocol == _V5:
            properties = Properties(PacketTypes.CONNECT)
            properties.SessionExpiryInterval, properties.ReceiveMaximum = _SESSION_EXPIRY, _IN_FLIGHT
            session = {"clean_start": False, "properties": properties}
        try:
            self._client.connect(*self.owner.address, keepalive=_KEEP_ALIVE, **session)
        except ssl.SSLCertVerificationError as error:
            fault = error.verify_message.rstrip(".")
            raise _Refused(
                f"{self.owner.name} has a certificate that is not trusted ({fault}). Check --mqtt-ca."
            ) from None
        except (ssl.SSLError, ConnectionResetError):
            raise OSError("TLS failed: is this its port for TLS?" if self.owner.login.tls else "reset") from None
        if isinstance(sock := self._client.socket(), socket.socket):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    async def _wait(self, sock: Any) -> None:
        loop, room = asyncio.get_running_loop(), self.owner.outbox.room
        timer = loop.call_later(0 if room and self._client.has_unread else _PAUSE, self._wake.set)
        if room:
            loop.add_reader(sock, self._wake.set)
        if self._client.want_write():
            loop.add_writer(sock, self._wake.set)
        try:
            await self._wake.wait()
        finally:
            self._wake.clear()
            timer.cancel()
            loop.remove_reader(sock)
            loop.remove_writer(sock)

    def _read(self) -> None:
        arrived, room = self._arrived, self.owner.outbox.room
        while room > 0 and (count := len(arrived)) < _BURST:
            self._client.loop_read()
            if len(arrived) == count:
                break
            room -= len(arrived[-1].payload)
        if arrived:
            payloads = [(key, bytes(each.payload)) for each in arrived if (key := self._admit(each))]
            self.owner.outbox.put(payloads, partial(self._acknowledge, [each.mid for each in arrived if each.qos]))
            arrived.clear()

    def _admit(self, message: MQTTMessage) -> bytes | None:
        """The key of a message that is to be carried."""
        topic, size, notices = message.topic, len(message.payload), self.owner.notices
        if message.retain:
            notices.left_out("retained")
        elif is_empty(message.payload):
            notices.left_out("empty")
        elif (key := self.owner.key_of(topic)) is None:
            notices.left_out(
                "outside the filters",
                f"A message on {topic[:200]} was left out: no --mqtt-topic matches it. The session still has a filter "
                "from an earlier run; a new --mqtt-client-id starts afresh.",
            )
        elif size > self.owner.outbox.max_bytes:
            notices.left_out(
                "too large", f"A message of {size:,} bytes on {topic[:200]} was left out: see --max-bytes."
            )
        else:
            if not message.qos and not self.owner.warned_of_qos:
                self.owner.warned_of_qos = True
                notices.warn(
                    f"QoS at {self.owner.address}",
                    f"Messages on {topic[:200]} come at QoS 0, so they are lost whenever the bridge is away. "
                    "Set QoS 1 on the device, if it has that.",
                )
            return key
        return None

    def _acknowledge(self, ids: list[int], _stored: bool) -> None:
        if self._client.socket():
            for each in ids:
                self._client.ack(each, 1)

    def _on_connect(self, client: Client, _data: Any, flags: Any, reason: ReasonCode, _properties: Any) -> None:
        self.version_refused = reason == "Unsupported protocol version"
        if not reason.is_failure:
            self._session_kept = flags.session_present
            options: Any = 1
            if self.protocol == _V5:
                options = SubscribeOptions(qos=1, retainHandling=SubscribeOptions.RETAIN_DO_NOT_SEND)
            client.subscribe([(each.subscription, options) for each in self.owner.filters])
        elif reason in ("Not authorized", "Bad user name or password"):
            self._refusal = f"refused the login. Check --mqtt-user, and --mqtt-password-file or {PASSWORD_VARIABLE}."
        elif not self.version_refused and reason not in _TEMPORARY_REFUSALS:
            self._refusal = f"refused the connection: {reason}."

    def _on_subscribe(self, _client: Client, _data: Any, _id: int, reasons: list[ReasonCode], _properties: Any) -> None:
        for each, reason in zip(self.owner.filters, reasons, strict=False):
            if reason.is_failure:
                self._refusal = f"refused the filter {each.text}: {reason}."
                return
        self.subscribed_at = time.monotonic()
        self.owner.on_subscribed(self.protocol, self._session_kept)
