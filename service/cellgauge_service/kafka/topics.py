"""Create the application's topics where they are missing, and check those that exist."""

import asyncio
import logging
from typing import NamedTuple

from cellgauge_service.kafka.clients import open_client
from cellgauge_service.kafka.cluster import Cluster, Topic
from cellgauge_service.kafka.failures import TRANSPORT_ERRORS, Refused, Unavailable, explain
from cellgauge_service.settings import ConnectionSettings

log = logging.getLogger(__name__)

STATE_CONFIG = {
    "cleanup.policy": "compact",
    # Kafka compacts only closed segments, and a restore reads whatever is left.
    "segment.bytes": str(32 << 20),
    "segment.ms": str(10 * 60 * 1000),
}
_SPREAD_TIMEOUT_S = 20


class Layout(NamedTuple):
    """The topics by name, and whether the state topic had to be given more partitions."""

    topics: dict[str, Topic]
    state_grown: bool


async def prepare_topics(settings: ConnectionSettings) -> dict[str, Topic]:
    """Connect, see to the topics and return them by name. Raises `Unavailable` or `Refused`."""
    try:
        async with open_client(settings) as client:
            return (await ensure_topics(Cluster(client), settings)).topics
    except TRANSPORT_ERRORS as error:
        raise explain(error) from None


async def ensure_topics(cluster: Cluster, settings: ConnectionSettings) -> Layout:
    """Leave the topics fit for the service. Several replicas may do this at once."""
    names = settings.topics
    found = await cluster.describe(names)
    missing = [name for name in names if name not in found]
    if missing and not settings.create_topics:
        raise Unavailable(f"create_topics is off, and these topics do not exist: {', '.join(missing)}")

    if names.measurements in missing:
        # With as many partitions as before, each cell comes back to its state.
        wanted = found[names.state].partitions if names.state in found else settings.partitions
        found[names.measurements] = await _create(cluster, settings, names.measurements, wanted)
    partitions = found[names.measurements].partitions
    for name in names:
        if name not in found:
            found[name] = await _create(cluster, settings, name, partitions)

    await _check_cleanup(cluster, settings)
    too_few = found[names.state].partitions < partitions
    if too_few:
        if not settings.create_topics:
            raise Unavailable(f"{names.state} needs {partitions} partitions, as many as {names.measurements}")
        await cluster.grow(names.state, partitions)
        found[names.state] = await _wait_for(cluster, names.state, partitions)
    return Layout(found, too_few)


async def _create(cluster: Cluster, settings: ConnectionSettings, name: str, partitions: int) -> Topic:
    config = STATE_CONFIG if name == settings.topics.state else {}
    await cluster.create(name, partitions, settings.replication_factor, config)
    topic = await _wait_for(cluster, name, partitions=1)
    log.info("topic created", extra={"topic": name, "partitions": topic.partitions})
    return topic


async def _wait_for(cluster: Cluster, name: str, partitions: int) -> Topic:
    """Wait until a change has spread from the controller to the broker that we ask."""
    async with asyncio.timeout(_SPREAD_TIMEOUT_S):
        while True:
            topic = (await cluster.describe([name])).get(name)
            if topic and topic.partitions >= partitions:
                return topic
            await asyncio.sleep(0.05)


async def _check_cleanup(cluster: Cluster, settings: ConnectionSettings) -> None:
    names = settings.topics
    policy = (await cluster.config(names.state)).get("cleanup.policy")
    if policy is None:
        log.warning("cannot check that the state topic is compacted", extra={"topic": names.state})
    elif policy != "compact":
        raise Refused(
            f"{names.state} has cleanup.policy={policy}, so Kafka would delete checkpoints that are still "
            "needed: set it to compact, with `kafka-configs.sh --alter` for example"
        )
    if "compact" in (await cluster.config(names.measurements)).get("cleanup.policy", ""):
        log.warning(
            "the input topic is compacted, so a replay may miss samples: set its cleanup.policy to delete",
            extra={"topic": names.measurements},
        )
