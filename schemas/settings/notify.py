"""The `[notify]` section of the site file. No error repeats the webhook's URL, which may be a secret."""

import re
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from .base import EntryError, Section


def host_and_port(address: str) -> tuple[str, int]:
    found = re.fullmatch(r"(?:\[([0-9a-fA-F:.]+)\]|([\w-]{1,63}(?:\.[\w-]{1,63})*\.?)):([0-9]{1,5})", address, re.ASCII)
    if not found or not 0 < int(found[3]) < 65536:
        raise ValueError("it should be HOST:PORT, with no scheme, user or path")
    return found[1] or found[2], int(found[3])


def _server(address: str) -> str:
    host_and_port(address)
    return address


def _url(url: str) -> str:
    try:
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and not re.search(r"\s", url):
            return url
    except ValueError:
        pass
    raise ValueError("it should be a URL with no spaces, such as https://HOST:PORT/PATH")


def _mailbox(address: str) -> str:
    if not re.fullmatch(r"[\w!#$%&'*+/=^`{|}~-]+(\.[\w!#$%&'*+/=^`{|}~-]+)*@[\w-]+(\.[\w-]+)*", address, re.ASCII):
        raise ValueError(f"{address!r} is not one plain address, such as crib@example.com; write several as a list")
    return address


def _topic(topic: str) -> str:
    if not re.fullmatch(r"[^$+#][^+#]{0,255}", topic) or not topic.isprintable():
        raise ValueError("it should be a topic with no + or #, that does not start with $")
    return topic


Server = Annotated[str, AfterValidator(_server)]
Mailbox = Annotated[str, AfterValidator(_mailbox)]
Mailboxes = Annotated[tuple[Mailbox, ...], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]


class NotifySettings(Section):
    """Who is told of a live job's alerts and alarms. [Secrets](forwarding.md#secrets) come from the environment."""

    webhook: Annotated[str, AfterValidator(_url)] | None = None  # the URL to which each notice is posted
    mqtt: Server | None = None  # the MQTT broker, as `"HOST:PORT"`
    mqtt_topic: Annotated[str, AfterValidator(_topic)] = "notices"  # `/alerts` or `/alarms` is added to it
    mqtt_user: str | None = None  # for the broker's login
    mqtt_tls: bool = False  # whether to use TLS
    mqtt_version: Literal["5", "3.1.1"] = "5"  # only in 5 does a broker say that it has dropped a message
    email: Mailboxes = ()  # an address, or a list of them
    email_from: Mailbox | None = None  # the sender's address, which `email` needs
    email_interval: float = Field(60.0, ge=0, le=86_400)  # the least seconds between two mails to one address
    smtp: Server | None = None  # the mail server, as `"HOST:PORT"`, which `email` needs
    smtp_security: Literal["starttls", "tls", "none"] = "starttls"  # usually these go with ports 587, 465 and 25
    smtp_user: str | None = None  # for the mail server's login

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for name in ("smtp", "email_from"):
            if self.email and not getattr(self, name):
                raise EntryError(("email",), f"it also needs `{name}`")
        if self.smtp_user and self.smtp_security == "none":
            raise EntryError(("smtp_user",), 'with smtp_security = "none", its password would be sent in the clear')
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickled, it is empty. So it reaches no job graph, checkpoint or worker, none of which needs it."""
        return NotifySettings, ()
