"""`rackloc publish`."""

import time
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import click

from ..options import format_option, kafka_options, site_option, topic_options

if TYPE_CHECKING:
    import pyarrow as pa

_NEW_TOPIC_PARTITIONS = 4
_SIMULATED_TAGS = {"assets": 4, "locations": 6}  # for each rack


@click.command("publish")
@click.argument("inputs", metavar="[INPUT]...", nargs=-1)
@kafka_options
@topic_options("input")
@format_option("the messages")
@site_option
@click.option(
    "--speed",
    type=click.FloatRange(0, min_open=True),
    metavar="X",
    help="Pace it: 1 is real time.  [default: full speed]",
)
@click.option("--simulate", is_flag=True, help="Send the reads of a simulated site, starting now, in place of a log.")
@click.option("--racks", type=click.IntRange(1), default=3, show_default=True, help="Of the simulated site.")
@click.option(
    "--seconds", type=click.IntRange(1), help="Of the simulated site.  [default: 600, or endless with --speed]"
)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="Of the simulated site.")
def command(
    inputs: tuple[str, ...],
    bootstrap_servers: str,
    kafka_config: str | None,
    topic_prefix: str,
    input: str | None,
    encoding: str,
    site: str | None,
    speed: float | None,
    simulate: bool,
    racks: int,
    seconds: int | None,
    seed: int,
) -> None:
    """Send logs or a simulated site to Kafka, in time order.

    Each INPUT is anything that replay reads. Messages are keyed by reader or rack. A missing topic is made.
    """
    from ...pipelines.kafka.cluster import Cluster, create_missing
    from ...pipelines.kafka.publishing import publish
    from ...pipelines.kafka.sender import Sender
    from ...pipelines.kafka.topics import Topics
    from ...schemas.errors import RacklocError
    from ...schemas.wording import counted
    from ..progress import progress_bars

    if bool(inputs) == simulate:
        raise click.UsageError("Give either INPUT or --simulate.")
    cluster, topic = Cluster(bootstrap_servers, kafka_config), Topics.named(topic_prefix, input=input).input
    with cluster.administering() as admin:
        began = int(time.time()) + 1 if simulate else None
        tables = _simulated(racks, seconds or (10**9 if speed else 600), seed, began) if began else _read(inputs, site)
        if create_missing(admin, [topic], _NEW_TOPIC_PARTITIONS):
            click.echo(
                f"There was no topic {topic}, so it was made, with {_NEW_TOPIC_PARTITIONS} partitions.", err=True
            )
    sender, sent = Sender(cluster), 0
    try:
        with progress_bars() as bars:
            task = bars.add_task("Publishing", total=sum(map(len, tables)) if isinstance(tables, list) else None)
            for count in publish(tables, sender, topic, encoding, speed, began):
                sent += count
                bars.update(task, completed=sent, description=f"Published {sent:,}")
    except KeyboardInterrupt:
        if not simulate:
            raise
    finally:
        sender.close()
        left_out = sender.left_out.total()
        stored = counted(max(sent - left_out, 0), "simulated record" if simulate else "record")
        click.echo(f"Published {stored} to {topic}.")
    if left_out:
        raise RacklocError(f"{counted(left_out, 'record')} not sent: too large for {topic}")


def _simulated(racks: int, seconds: int, seed: int, began: int) -> Iterable["pa.Table"]:
    from ...model.simulator import Simulation

    observations = racks * seconds * sum(_SIMULATED_TAGS.values())
    shape: dict[str, Any] = {"antennas": 4, "dwell": 60, **_SIMULATED_TAGS}
    return Simulation(observations, racks, seed, reads=True, start=datetime.fromtimestamp(began, UTC), **shape).tables()


def _read(inputs: Sequence[str], site_file: str | None) -> list["pa.Table"]:
    from ...formats.site.loading import load_site
    from ...locator.check.rejections import Rejections
    from ...pipelines.kafka.publishing import in_time_order
    from ..folders import logs_of
    from ..summary import print_rejections

    site, logs, rejections = load_site(site_file, whole=False), logs_of(inputs), Rejections()
    found = logs.find(inputs, [site_file] if site_file else [])
    chunks = rejections.counting(logs.read_all(found, site), inputs)
    tables = [table for decoded in chunks for table in (decoded.reads, decoded.observations)]
    print_rejections(rejections.as_json())
    return in_time_order(tables, site.window)
