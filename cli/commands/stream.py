"""`rackloc stream`."""

import os
import shlex

import click

from ..options import (
    BEAM_HELP,
    PASS_TO_BEAM,
    database_option,
    format_option,
    kafka_options,
    locating_options,
    own_flags,
    topic_options,
)


@click.command("stream", context_settings=PASS_TO_BEAM, epilog=BEAM_HELP)
@click.argument("beam_args", metavar="", nargs=-1, type=click.UNPROCESSED)
@click.option("--out", required=True, metavar="DIR", help="The folder for the job's snapshots and read positions.")
@kafka_options
@topic_options("input", "predictions", "places", "tracks", "alerts", "presence", "events", "health", "rejected")
@format_option("the output; the input's is recognised")
@click.option("--group", metavar="NAME", help="The consumer group that shows the job's lag.  [default: P]")
@locating_options
@database_option
@click.option("--archive", metavar="DIR", help="Also keep the input here, as files that replay reads.")
@click.option(
    "--snapshot-interval",
    type=click.FloatRange(0.1, 3600),
    default=10,
    show_default=True,
    metavar="SECONDS",
    help="How often a busy rack is saved.",
)
@click.option("--detach", is_flag=True, help="Leave the job running on its cluster, and return.")
def command(
    beam_args: tuple[str, ...],
    out: str,
    bootstrap_servers: str,
    kafka_config: str | None,
    topic_prefix: str,
    encoding: str,
    group: str | None,
    site: str | None,
    references: str | None,
    assets: str | None,
    models: str | None,
    profile: str | None,
    database: str | None,
    archive: str | None,
    snapshot_interval: float,
    detach: bool,
    **names: str | None,
) -> None:
    """Locate tags live, from Kafka to Kafka.

    Started again on the same DIR, it carries on where it was. With no saved position it starts at the oldest message.
    """
    from ...formats.site.loading import load_site
    from ...pipelines.forwarding.receivers import Receivers
    from ...pipelines.kafka.cluster import Cluster
    from ...pipelines.kafka.topics import Topics
    from ...pipelines.runners import Runner

    cluster = Cluster(bootstrap_servers, kafka_config and os.path.abspath(kafka_config))
    topics, settings = Topics.named(topic_prefix, **names), load_site(site, references, profile, assets)
    receivers = Receivers(out, settings, database)
    runner = Runner.from_args(beam_args, streaming=True, folder=out, also_suggest=own_flags())
    from ...pipelines.live.stream import Stream  # only now, since the runner silences Beam's import

    def announce() -> None:
        click.echo(f"Streaming {topics.input} into {', '.join(topics[1:])}.")
        if receivers.names and detach:
            again = (f" --site {shlex.quote(site)}" if site else "") + (" --database URL" if database else "")
            click.echo(f"Nothing goes to {receivers.names} until you run: rackloc forward {shlex.quote(out)}{again}")
        elif receivers.names:
            click.echo(f"Sending to {receivers.names}.")
        click.echo(f"Ask with: rackloc where {shlex.quote(out)}" + ("" if detach else "    Stop with Ctrl-C."))

    job = Stream(cluster, topics, out, settings, group or topic_prefix, models, archive, encoding, snapshot_interval)
    try:
        job.run(runner, announce, wait=not detach, beside=receivers.following(send=not detach))
    except KeyboardInterrupt:
        click.echo()
    if not detach:
        click.echo("Stopped. The same command carries on from here.")
