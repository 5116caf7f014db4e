"""`rackloc bridge`."""

from typing import Any

import click

from ..options import PEM, kafka_options, topic_options


@click.command("bridge")
@kafka_options
@topic_options("input")
@click.option("--mqtt", multiple=True, metavar="HOST:PORT", help="An MQTT broker. Repeat it, each with its filter.")
@click.option(
    "--mqtt-topic", multiple=True, metavar="FILTER", help="{reader} stands for one level, and names the reader."
)
@click.option("--mqtt-user", metavar="NAME", help="For the broker's login.")
@click.option("--mqtt-password-file", metavar="FILE", help="Holds the password. Or set RACKLOC_MQTT_PASSWORD.")
@click.option("--mqtt-tls", is_flag=True, help="Use TLS, and trust the system's authorities.")
@click.option("--mqtt-ca", **PEM, help="Use TLS, and trust this authority.")
@click.option("--mqtt-cert", **PEM, help="Use TLS, with this client certificate.")
@click.option("--mqtt-key", **PEM, help="Its key, if that is in a file of its own.")
@click.option("--mqtt-client-id", metavar="ID", help="Names the session.  [default: one for each input topic]")
@click.option("--http", metavar="[HOST:]PORT", help="Take POST /reads/READER. Beyond loopback it needs a token.")
@click.option(
    "--http-token-file",
    metavar="FILE",
    help="Holds the bearer token, which is also the password for basic authentication. Or set RACKLOC_HTTP_TOKEN.",
)
@click.option("--http-cert", **PEM, help="Use TLS, with this certificate.")
@click.option("--http-key", **PEM, help="Its key, if that is in a file of its own.")
@click.option(
    "--max-bytes",
    type=click.IntRange(1, 1 << 26),
    default=1_000_000,
    show_default=True,
    metavar="N",
    help="The largest payload.",
)
def command(
    bootstrap_servers: str, kafka_config: str | None, topic_prefix: str, max_bytes: int, **options: Any
) -> None:
    """Carry readers' MQTT messages and webhooks to Kafka.

    Each payload goes unchanged to the input topic, keyed by its reader, and is acknowledged once Kafka has it.
    """
    from ...pipelines.bridge.notices import Notices
    from ...pipelines.bridge.outbox import Outbox
    from ...pipelines.bridge.running import run_bridge
    from ...pipelines.bridge.settings import Listener, Login, subscriptions
    from ...pipelines.kafka.cluster import Cluster
    from ...pipelines.kafka.topics import Topics

    for name, value in options.items():
        if value and (source := name.partition("_")[0]) != name and not options[source]:
            raise click.UsageError(f"--{name.replace('_', '-')} needs --{source}.")
    if not options["mqtt"] and not options["http"]:
        raise click.UsageError("Give --mqtt with --mqtt-topic, or --http, or both.")
    brokers = subscriptions(options["mqtt"], options["mqtt_topic"])
    login = Login.given(options) if brokers else Login()
    listener = Listener.given(options) if options["http"] else None
    topic = Topics.named(topic_prefix, input=options["input"]).input
    notices = Notices(click.echo, lambda text: click.echo(f"Warning: {text}", err=True))
    run_bridge(Outbox(Cluster(bootstrap_servers, kafka_config), topic, max_bytes, notices), brokers, login, listener)
