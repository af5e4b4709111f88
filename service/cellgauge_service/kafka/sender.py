"""Send records in whole batches, and keep track of what Kafka has acknowledged."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from cellgauge_service.kafka.cluster import Topic


class Sender:
    """Sends what comes of one input partition to the same-numbered partition of each topic.

    `send` waits while one batch is in flight and the next is queued, which bounds memory.
    """

    def __init__(self, producer: Any, partition: int) -> None:
        self._producer = producer
        self._partition = partition
        self._waiting: deque[asyncio.Future[Any]] = deque()
        self.records_sent = 0

    async def send(
        self,
        topic: Topic,
        records: Iterable[tuple[bytes | None, bytes | None]],
        headers: Sequence[tuple[str, bytes]] = (),
    ) -> None:
        """Queue (key, value) pairs. Raises if an earlier batch has failed."""
        now_ms = int(time.time() * 1000)
        headers = list(headers)
        batch = self._producer.create_batch()
        for key, value in records:
            while batch.append(timestamp=now_ms, key=key, value=value, headers=headers) is None:
                await self._queue(topic, batch)
                batch = self._producer.create_batch()
        if batch.record_count():
            await self._queue(topic, batch)

    def when_acknowledged(self, callback: Callable[[], None]) -> None:
        """Call back when all that is queued so far has been written."""

        def call_unless_failed(batches: asyncio.Future[Any]) -> None:
            if not batches.cancelled() and not batches.exception():
                callback()

        asyncio.gather(*self._waiting).add_done_callback(call_unless_failed)

    async def flush(self) -> None:
        """Wait for every batch, and raise if any has failed. The producer's own `flush` would not."""
        while self._waiting:
            await self._waiting.popleft()

    async def _queue(self, topic: Topic, batch: Any) -> None:
        while self._waiting and self._waiting[0].done():
            self._waiting.popleft().result()
        partition = self._partition % topic.partitions
        self._waiting.append(await self._producer.send_batch(batch, topic.name, partition=partition))
        self.records_sent += batch.record_count()
