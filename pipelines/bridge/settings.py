"""Where the bridge listens, and with which secrets. No message repeats a secret."""

import ipaddress
import os
import re
import ssl
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self

from ...schemas.errors import InputError
from .filters import Filter

PASSWORD_VARIABLE, TOKEN_VARIABLE = "RACKLOC_MQTT_PASSWORD", "RACKLOC_HTTP_TOKEN"
_ADDRESS = re.compile(r"(?:(?:\[([0-9a-fA-F:.]+)\]|([\w-]{1,63}(?:\.[\w-]{1,63})*\.?))?:)?([0-9]{1,5})", re.ASCII)


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str, option: str) -> Self:
        """A port alone is on loopback."""
        if not (match := _ADDRESS.fullmatch(text)) or not 0 < int(match[3]) < 65536:
            raise InputError(f"{option} must be HOST:PORT, with no scheme, user or path")
        return cls(match[1] or match[2] or "127.0.0.1", int(match[3]))

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True)
class Login:
    """How the bridge presents itself to MQTT brokers."""

    client_id: str | None = None
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    def __post_init__(self) -> None:
        if self.password and not self.user:
            raise InputError("an MQTT password needs --mqtt-user")

    @classmethod
    def given(cls, options: Mapping[str, Any]) -> Self:
        """From the command's `--mqtt-*` options."""
        authority, certificate, key = options["mqtt_ca"], options["mqtt_cert"], options["mqtt_key"]
        tls = None
        if options["mqtt_tls"] or authority or certificate or key:
            try:
                tls = ssl.create_default_context(cafile=authority)
            except OSError:
                raise InputError(f"--mqtt-ca: {authority} is not a PEM file of certificates") from None
            if certificate or key:
                with_certificate(tls, certificate, key, "--mqtt")
        password = read_secret(options["mqtt_password_file"], "--mqtt-password-file", PASSWORD_VARIABLE)
        return cls(options["mqtt_client_id"], options["mqtt_user"], password, tls)


@dataclass(frozen=True)
class Listener:
    """Where webhooks are taken."""

    address: Address
    token: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    def __post_init__(self) -> None:
        if not self.token and not self.address.is_loopback:
            raise InputError(
                f"--http {self.address} can be reached from other machines, so it needs a token: "
                f"give --http-token-file, or set {TOKEN_VARIABLE}"
            )

    @classmethod
    def given(cls, options: Mapping[str, Any]) -> Self:
        """From the command's `--http*` options."""
        token = read_secret(options["http_token_file"], "--http-token-file", TOKEN_VARIABLE)
        certificate, key, tls = options["http_cert"], options["http_key"], None
        if certificate or key:
            tls = with_certificate(ssl.create_default_context(ssl.Purpose.CLIENT_AUTH), certificate, key, "--http")
        return cls(Address.parse(options["http"], "--http"), token, tls)


def subscriptions(brokers: Sequence[str], filters: Sequence[str]) -> dict[Address, list[Filter]]:
    """Brokers and filters pair off in order. A single one of either goes with all of the other."""
    if len(brokers) == 1 and filters:
        brokers = [*brokers] * len(filters)
    elif len(filters) == 1 and brokers:
        filters = [*filters] * len(brokers)
    if len(brokers) != len(filters):
        raise InputError("give --mqtt and --mqtt-topic in pairs, as in --mqtt HOST:1883 --mqtt-topic 'gw/{reader}'")
    found: dict[Address, list[Filter]] = {}
    for broker, text in dict.fromkeys(zip(brokers, filters, strict=True)):
        found.setdefault(Address.parse(broker, "--mqtt"), []).append(Filter(text))
    return found


def read_secret(path: str | None, option: str, variable: str) -> str | None:
    """From the file if one is named, else from the environment. The path is not repeated: it may be the secret."""
    if path is None:
        return os.environ.get(variable, "").strip("\r\n") or None
    try:
        text = Path(path).read_text(encoding="utf-8-sig").strip("\r\n")
    except OSError as error:
        raise InputError(f"{option} must name a file that holds the secret: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{option}: save the file as UTF-8") from None
    if not text.strip() or "\n" in text:
        raise InputError(f"{option}: the file must hold the secret alone, on one line")
    return text


def with_certificate(context: ssl.SSLContext, certificate: str | None, key: str | None, prefix: str) -> ssl.SSLContext:
    try:
        context.load_cert_chain(certificate or "", key, password="")  # with no password at all, OpenSSL would prompt
    except OSError:
        raise InputError(
            f"{prefix}-cert and {prefix}-key must be PEM files: a certificate, and its key with no passphrase"
        ) from None
    return context
