"""Runs the bridge's sources and its outbox until a signal stops them."""

import asyncio
import dataclasses
import hashlib
import signal
from contextlib import closing, suppress

from ...schemas.wording import counted
from ..kafka.cluster import require
from .filters import READER, Filter
from .mqtt import Subscriber
from .outbox import KAFKA_TIMEOUT, Outbox
from .settings import Address, Listener, Login
from .webhooks import Webhooks


def run_bridge(outbox: Outbox, brokers: dict[Address, list[Filter]], login: Login, listener: Listener | None) -> None:
    notices = outbox.notices
    with outbox.sender.cluster.administering() as admin:
        require(admin, outbox.topic)
        if brokers and not login.client_id:
            # The id is the same after a restart or on another host, so that the broker finds the session.
            name = f"{admin.describe_cluster().get('cluster_id')}/{outbox.topic}"
            digest = hashlib.blake2b(name.encode(), digest_size=6).hexdigest()
            login = dataclasses.replace(login, client_id=f"rackloc-{digest}")
    notices.say(f"Bridging into {outbox.topic}. Ctrl-C stops it.")
    for text in {each.text: None for filters in brokers.values() for each in filters if not each.names_reader}:
        notices.say(f"{text} has no {READER}, so a message's topic names its reader, unless its payload does.")
    with closing(outbox.sender):
        asyncio.run(_carry(outbox, brokers, login, listener))
    notices.say(notices.summary())


async def _carry(outbox: Outbox, brokers: dict[Address, list[Filter]], login: Login, listener: Listener | None) -> None:
    stop = asyncio.Event()
    for each in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(each, stop.set)
    subscribers = [Subscriber(address, filters, login, outbox) for address, filters in brokers.items()]

    def healthy() -> bool:
        return not outbox.kafka_is_away and all(subscriber.subscribed for subscriber in subscribers)

    if server := listener and Webhooks(listener, outbox, healthy):
        await server.start()
    tasks = [asyncio.create_task(job) for job in (stop.wait(), outbox.run(), *(each.run() for each in subscribers))]
    try:
        ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        outbox.closed = True
        with suppress(TimeoutError):
            await asyncio.wait_for(outbox.entries.join(), KAFKA_TIMEOUT)
        if outbox.waiting:
            outbox.notices.warn(
                "stop",
                f"Kafka had not confirmed {counted(outbox.waiting, 'message')}. None was acknowledged, so all but "
                "those at QoS 0 are for their senders to send again.",
            )
        for task in ended:
            task.result()
    finally:
        if server:
            await server.stop()
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
