"""Who may read: anyone on this machine, or whoever has the token."""

import hmac
import ssl
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

from aiohttp import BasicAuth, web
from yarl import URL

from ...pipelines.bridge.settings import Address, read_secret, with_certificate
from ...schemas.errors import InputError
from .requests import Refusal

TOKEN_VARIABLE = "RACKLOC_SERVE_TOKEN"  # not the bridge's, which every reader knows


@dataclass(frozen=True)
class Access:
    address: Address
    token: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    def __post_init__(self) -> None:
        if not self.token and not self.address.is_loopback:
            raise InputError(
                f"--host {self.address.host!r} can be reached from other machines, so it needs a token: "
                f"give --token-file, or set {TOKEN_VARIABLE}"
            )

    @classmethod
    def given(cls, host: str, port: int, token_file: str | None, cert: str | None, key: str | None) -> Self:
        tls = (
            with_certificate(ssl.create_default_context(ssl.Purpose.CLIENT_AUTH), cert, key, "-")
            if cert or key
            else None
        )
        return cls(Address(host.strip("[]"), port), read_secret(token_file, "--token-file", TOKEN_VARIABLE), tls)

    def check(self, request: web.Request) -> None:
        """With no token the Host header is checked, or any web page could read everything by DNS rebinding."""
        if self.token is None:
            if not Address(_host(request), 0).is_loopback:
                raise Refusal(403, "with no token, the Host header must be localhost or a loopback address")
        elif not hmac.compare_digest(_offered(request), self.token.encode(errors="surrogateescape")):
            raise Refusal(401, "give the token as a bearer token, or as the password of basic authentication")


def _host(request: web.Request) -> str:
    with suppress(ValueError):
        if "@" not in (header := request.headers.get("Host", "")):
            return URL(f"http://{header}").host or ""
    return ""


def _offered(request: web.Request) -> bytes:
    scheme, _, rest = (header := request.headers.get("Authorization", "")).partition(" ")
    if scheme.lower() == "bearer":
        return rest.strip().encode(errors="surrogateescape")
    with suppress(ValueError):
        return BasicAuth.decode(header, "latin1").password.encode("latin1")
    return b""
