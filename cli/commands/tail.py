"""`rackloc tail`."""

import itertools
import json
from contextlib import closing, suppress
from typing import Any

import click

from ..options import kafka_options

_ROLES = ("predictions", "places", "tracks", "alerts", "presence", "events", "health", "rejected", "input")


@click.command("tail")
@click.argument("name", metavar="[TOPIC]", default="predictions")
@kafka_options
@click.option("--new", is_flag=True, help="Only what comes from now on.")
@click.option("--follow/--no-follow", default=True, show_default=True, help="Wait for more, or stop at the end.")
@click.option("--count", "-n", type=click.IntRange(0), help="Stop after this many messages.")
@click.option("--json", "as_json", is_flag=True, help="One JSON object a line.")
def command(
    name: str,
    bootstrap_servers: str,
    kafka_config: str | None,
    topic_prefix: str,
    new: bool,
    follow: bool,
    count: int | None,
    as_json: bool,
) -> None:
    """Print an output topic, from its oldest message.

    TOPIC is predictions (the default), places, tracks, alerts, presence, events, health, rejected or input, or any
    topic's full name.
    """
    from ...formats.messages.decoding import decode_output
    from ...pipelines.kafka.cluster import Cluster, tail
    from ...pipelines.kafka.topics import valid_name
    from ...schemas.errors import InputError
    from ...schemas.wording import printable

    topic = valid_name(f"{topic_prefix}.{name}" if name in _ROLES else name)
    messages = tail(Cluster(bootstrap_servers, kafka_config), topic, from_start=not new, follow=follow)
    with suppress(KeyboardInterrupt), closing(messages):
        for message in itertools.islice(messages, count):
            try:
                record = decode_output(message.value or b"")
            except InputError as error:
                click.echo(f"{topic}[{message.partition}]@{message.offset}: {error}", err=True)
            else:
                click.echo(json.dumps(record) if as_json else printable(_in_words(record)))


def _in_words(record: dict[str, Any]) -> str:
    shown = {name: f"{value:.3g}" if isinstance(value, float) else value for name, value in record.items()}
    asset = f"{record['name']} ({record.get('tag')})" if record.get("name") else record.get("tag")
    start = f"{shown.get('time')}  {shown.get('rack')}  {asset}"
    door = f" by the door {record['door']}" if record.get("door") else ""
    match record:
        case {"predicted": None}:
            return f"{start}  not located yet"
        case {"predicted": place, "confidence": float(confidence), "location": label}:
            return f"{start}  {place}  {confidence:.0%}" + (f"  (reference at {label})" if label else "")
        case {"kind": "arrived", "location": place}:
            return f"{start}  arrived at {place or 'an unknown place'}{door}"
        case {"kind": "moved", "location": place, "previous": previous}:
            return f"{start}  moved from {previous or 'an unknown place'} to {place or 'an unknown place'}{door}"
        case {"kind": "departed", "previous": previous}:
            return f"{start}  departed from {previous or 'an unknown place'}{door}"
        case {"time": time, "tag": tag, "x": x, "y": y, "radius": radius, "floor": floor}:
            return f"{time}  {tag}  at {x:.12g}, {y:.12g}  within {radius:g}" + (f"  on floor {floor}" if floor else "")
        case {"time": time, "alert": alert, "state": state, "message": message}:
            return f"{time}  {alert}  {state}  {message}"
        case {"time": time, "state": state, "last_heard": last_heard}:
            return f"{time}  {asset}  {state}, last heard at {last_heard}"
        case {"origin": origin, "reason": reason, "payload": payload}:
            return f"{origin}  {reason}  {payload}"
    return "  ".join(f"{name}={value}" for name, value in shown.items() if value is not None and name != "id")
