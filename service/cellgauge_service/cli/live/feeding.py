"""Turn simulated readings into records at a chosen pace, and send records to the input topic."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager
from typing import TypeAlias

from cellgauge.simulation.site import Reading, Site
from cellgauge.simulation.vehicle import Activity
from cellgauge_service.kafka import open_producer, prepare_topics
from cellgauge_service.kafka.failures import TRANSPORT_ERRORS, explain
from cellgauge_service.settings import ConnectionSettings
from cellgauge_service.wire import Format, encode_frame, encode_sample

TICK_S = 0.05
_SEND_TIMEOUT_S = 30.0

Pairs: TypeAlias = Iterable[tuple[bytes, bytes]]
Send: TypeAlias = Callable[[Pairs], Awaitable[None]]


async def paced(site: Site, speed: float, duration_s: float | None) -> AsyncIterator[list[Reading]]:
    """Yield the readings that have come due, many times a second, until the clock runs out.

    On a machine that cannot keep the pace, the site simply runs slower.
    """
    began = time.monotonic()
    end = began + (duration_s or math.inf)
    while (now := time.monotonic()) < end:
        readings: list[Reading] = []
        while site.elapsed_s / speed <= now - began and time.monotonic() < now + TICK_S:
            readings += site.step()
        yield readings
        await asyncio.sleep(max(now + TICK_S - time.monotonic(), 0))


def encode_readings(
    readings: Iterable[Reading], model: str, format: Format = "msgpack"
) -> list[tuple[bytes, bytes]]:
    """Return a frame for each pack and a sample for each lone cell, but for those that are away."""
    pairs = []
    for name, is_pack, activity, time_s, current_a, voltage_v, temperature_c, _ in readings:
        if activity is Activity.AWAY:
            continue
        if is_pack:
            pairs.append(encode_frame(name, time_s, current_a, voltage_v, temperature_c, model, format))
        else:
            pairs.append(
                encode_sample(name, time_s, current_a, voltage_v[0], temperature_c[0], model, format)
            )
    return pairs


@asynccontextmanager
async def open_feed(settings: ConnectionSettings) -> AsyncIterator[Send]:
    """See to the topics, and yield a function that returns when Kafka has acknowledged its records."""
    await prepare_topics(settings)
    topic = settings.topics.measurements

    async def send(pairs: Pairs) -> None:
        try:
            async with asyncio.timeout(_SEND_TIMEOUT_S):
                await asyncio.gather(*[await producer.send(topic, value, key) for key, value in pairs])
        except TRANSPORT_ERRORS as error:
            raise explain(error) from None

    async with open_producer(settings) as producer:
        yield send
