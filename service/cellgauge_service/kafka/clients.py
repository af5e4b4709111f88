"""Open aiokafka clients with safe defaults, and close them even when the broker is gone."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from typing import Any

from aiokafka import AIOKafkaClient, AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.errors import KafkaConnectionError
from aiokafka.protocol.metadata import MetadataRequest

from cellgauge import CellgaugeError
from cellgauge_service.kafka.credentials import security_options
from cellgauge_service.kafka.failures import (
    TRANSPORT_ERRORS,
    Refused,
    Unavailable,
    explain_connection,
)
from cellgauge_service.settings import ConnectionSettings

BATCH_BYTES = 512 << 10
"""Half of what a broker takes by default. A larger record travels in a batch of its own."""

_CLOSE_TIMEOUT_S = 2.0
_DIAGNOSIS_TIMEOUT_MS = 5000

# aiokafka logs every retry as an error, which Python prints if nobody handles it.
logging.getLogger("aiokafka").addHandler(logging.NullHandler())


def open_producer(settings: ConnectionSettings, **options: Any) -> AbstractAsyncContextManager[Any]:
    """A started, idempotent `AIOKafkaProducer`. Flush it before leaving: closing waits only briefly."""
    defaults = {"enable_idempotence": True, "acks": "all", "max_batch_size": BATCH_BYTES}
    producer = AIOKafkaProducer(**_common(settings) | defaults | options)
    return _running(settings, producer, producer.start, producer.stop)


def open_consumer(
    settings: ConnectionSettings, *topics: str, **options: Any
) -> AbstractAsyncContextManager[Any]:
    """A started `AIOKafkaConsumer` of bytes: from the earliest record, committed ones only, no commits."""
    defaults = {
        "auto_offset_reset": "earliest",
        "isolation_level": "read_committed",
        "enable_auto_commit": False,
    }
    consumer = AIOKafkaConsumer(*topics, **_common(settings) | defaults | options)
    return _running(settings, consumer, consumer.start, consumer.stop)


def open_client(settings: ConnectionSettings, **options: Any) -> AbstractAsyncContextManager[Any]:
    """A started `AIOKafkaClient`, which sends single requests."""
    client = AIOKafkaClient(**_common(settings) | options)
    return _running(settings, client, client.bootstrap, client.close)


def _common(settings: ConnectionSettings) -> dict[str, Any]:
    return {
        "bootstrap_servers": settings.bootstrap_servers,
        "client_id": settings.app_id,
        **security_options(settings),
    }


@asynccontextmanager
async def _running(
    settings: ConnectionSettings,
    client: Any,
    start: Callable[[], Awaitable[None]],
    stop: Callable[[], Awaitable[None]],
) -> AsyncIterator[Any]:
    try:
        try:
            await start()
        except KafkaConnectionError:
            raise await _diagnose(settings) from None
        yield client
    finally:
        await _close(client, stop)


async def _diagnose(settings: ConnectionSettings) -> CellgaugeError:
    """Connect once more to each broker, since aiokafka says "Unable to bootstrap" whatever the cause."""
    hosts = collect_hosts(settings.bootstrap_servers, randomize=False)
    problems = await asyncio.gather(*(_try_host(settings, host, port) for host, port, _ in hosts))
    return next((problem for problem in problems if isinstance(problem, Refused)), problems[0])


async def _try_host(settings: ConnectionSettings, host: str, port: int) -> CellgaugeError:
    options = security_options(settings)
    try:
        connection = await create_conn(host, port, request_timeout_ms=_DIAGNOSIS_TIMEOUT_MS, **options)
        try:
            await connection.send(MetadataRequest([]))
        finally:
            connection.close()
    except TRANSPORT_ERRORS as error:
        return explain_connection(error, f"{host}:{port}", settings)
    return Unavailable(f"{host}:{port} has only just begun to answer: try again")


async def _close(client: Any, stop: Callable[[], Awaitable[None]]) -> None:
    """Stop a client. Without a broker that never ends, and aiokafka has no public way to give up."""
    stopping = asyncio.ensure_future(stop())
    try:
        await asyncio.wait([stopping], timeout=_CLOSE_TIMEOUT_S)
    finally:
        if not stopping.done() or stopping.cancelled() or stopping.exception():
            await _abandon(client, stopping)


async def _abandon(client: Any, stopping: asyncio.Future[None]) -> None:
    connections = getattr(client, "client", None) or getattr(client, "_client", client)
    parts = [getattr(client, name, None) for name in ("_sender", "_coordinator", "_fetcher")]
    held = [value for part in parts if part for value in vars(part).values()]
    fetches = getattr(parts[-1], "_pending_tasks", ())
    tasks = {stopping, *fetches, *(value for value in held if isinstance(value, asyncio.Task))}
    while running := [task for task in tasks if task.cancel()]:  # some outlive their first cancellation
        await asyncio.wait(running, timeout=0.05)
    await asyncio.gather(*tasks, return_exceptions=True)
    with suppress(*TRANSPORT_ERRORS):
        await asyncio.wait_for(connections.close(), timeout=0.5)
