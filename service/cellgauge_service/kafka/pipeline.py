"""The loop of one restored partition: read, process, send, commit and checkpoint."""

import asyncio
import logging
import math
import time
from collections.abc import Iterator, Sequence
from typing import Any

from aiokafka import ConsumerRecord, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from cellgauge_service.kafka.context import Context
from cellgauge_service.kafka.failures import StartAgain, Unavailable
from cellgauge_service.kafka.publisher import Publisher
from cellgauge_service.kafka.restore import Start
from cellgauge_service.kafka.sender import Sender
from cellgauge_service.metrics import Recovery
from cellgauge_service.processing import Batch

log = logging.getLogger(__name__)

# The event loop is held for one batch or one slice of a checkpoint at a time. These keep both short.
_BATCH_RECORDS = 2048
_BATCH_BYTES = 256 << 10
_SLICE_BYTES = 1 << 20
_SLICE_S = 0.01

_IDLE_WAIT_S = 0.25
"""How soon an idle worker notices a stop. A record ends the wait at once."""


class Pipeline:
    """The loop of a restored partition. The next fetch and the last send are in flight while it computes."""

    def __init__(
        self, context: Context, partition: TopicPartition, start: Start, consumer: Any, publisher: Publisher
    ) -> None:
        self.processor = start.processor
        self.stopping = False
        """Set this, and `run` commits, checkpoints and returns."""
        self._settings = context.settings
        self._metrics = context.replica.metrics
        self._partition = partition
        self._consumer = consumer
        self._publisher = publisher
        self._state_topic = context.topics[self._settings.topics.state]
        self._state = Sender(context.state_producer, partition.partition)
        self._start = start
        self._position = start.read_from
        self._heard_at = time.time()

        self._commit_interval_s = self._settings.commit_interval_s or publisher.default_interval_s
        self._commit_due = time.monotonic()
        self._checkpoint_began = time.monotonic()
        self._checkpoint_offset = self.processor.offset
        self._snapshot: Iterator[tuple[bytes, bytes]] | None = None
        """The rest of the checkpoint under way."""

    @property
    def replaying(self) -> bool:
        return self._position < self.processor.published

    async def run(self) -> None:
        self._consumer.assign([self._partition])
        self._consumer.seek(self._partition, self._position)
        self._publisher.committed = self._start.committed
        if self._start.offsets_reset:
            await self._checkpoint_now()
        try:
            while not self.stopping:
                async with self._deadline():
                    await self._step()
        except StartAgain:
            await self._hand_over()
            raise
        await self._hand_over()

    async def _step(self) -> None:
        for records in _batches(await self._fetch()):
            await self._answer(records)
        self._position = await self._consumer.position(self._partition)
        self._note_lag()

        now = time.monotonic()
        is_due = now >= self._checkpoint_began + self._settings.checkpoint_interval_s
        if is_due and not self._snapshot and self.processor.offset != self._checkpoint_offset:
            self._begin_checkpoint()
        if self._snapshot or now >= self._commit_due:
            await self._commit()
        if self._publisher.worn_out:
            raise StartAgain("a producer is near the end of its sequence numbers")

    async def _commit(self) -> None:
        """Make the work so far last. Whatever step a crash follows, nothing is claimed before it is true."""
        # 1. Take the next buckets of a checkpoint that is under way, as they stand now.
        checkpointing = self._snapshot is not None
        buckets = self._next_slice()
        # 2. Wait until Kafka has every output so far, then commit the offset: "published up to here".
        await self._publisher.commit(self._published())
        self._commit_due = time.monotonic() + self._commit_interval_s
        # 3. Only now write the buckets, since a restore will not answer again what they have seen.
        await self._state.send(self._state_topic, buckets)
        # 4. After the last of them, wait for their acknowledgement.
        if checkpointing and not self._snapshot:
            await self._state.flush()
            self._metrics.checkpointed(self._partition.partition, time.monotonic() - self._checkpoint_began)

    async def _hand_over(self) -> None:
        await self._checkpoint_now()
        async with self._deadline():
            await self._publisher.finish(self._published())
        log.info(
            "partition handed over",
            extra={"partition": self._partition.partition, "offset": self._published()},
        )

    async def _fetch(self) -> Sequence[ConsumerRecord]:
        wait_s = 0.0 if self._snapshot else _IDLE_WAIT_S
        if self._published() > self._publisher.committed:
            wait_s = min(wait_s, max(self._commit_due - time.monotonic(), 0))
        try:
            fetched = await self._consumer.getmany(timeout_ms=wait_s * 1000, max_records=_BATCH_RECORDS)
        except OffsetOutOfRangeError:
            raise StartAgain("the input no longer holds the next record") from None
        if fetched:
            self._heard_at = time.time()
            return fetched[self._partition]
        # aiokafka retries a failing fetch in silence, which looks just like an idle partition.
        answered_at = (self._consumer.last_poll_timestamp(self._partition) or 0) / 1000
        if time.time() - max(answered_at, self._heard_at) > self._settings.request_timeout_s:
            raise Unavailable(f"the leader of input partition {self._partition.partition} does not answer")
        await asyncio.sleep(0)
        return ()

    async def _answer(self, records: Sequence[ConsumerRecord]) -> None:
        began, oldest_s = time.monotonic(), records[0].timestamp / 1000

        def acknowledged() -> None:
            self._metrics.published(
                self._partition.partition, time.monotonic() - began, time.time() - oldest_s
            )

        batch = self.processor.process(records)
        if batch.replayed < len(records):
            await self._publisher.send(batch, acknowledged)
        self._count(batch)
        await asyncio.sleep(0)  # a backlog never waits for Kafka, so let the other tasks run

    def _count(self, batch: Batch) -> None:
        self._metrics.count_records(batch.accepted, batch.rejected, batch.replayed)
        self._metrics.count_samples(batch.estimates["flags"])
        if batch.expired:
            self._metrics.count_recovery(Recovery.CELLS_EXPIRED, batch.expired)
        for reason, count in batch.rejected.items():
            fields = {"partition": self._partition.partition, "reason": reason, "records": count}
            log.warning("records refused", extra=fields | {"example": batch.examples[reason]})

    def _note_lag(self) -> None:
        end = self._consumer.last_stable_offset(self._partition)
        if end is not None:
            self._metrics.set_lag(self._partition.partition, end - self._position)

    def _published(self) -> int:
        """The position may be further on than the processor, past transaction markers or expired records."""
        return max(self.processor.published, self._position)

    def _begin_checkpoint(self) -> None:
        self._snapshot = self.processor.snapshot()
        self._checkpoint_began, self._checkpoint_offset = time.monotonic(), self.processor.offset

    def _next_slice(self) -> list[tuple[bytes, bytes]]:
        buckets, size, stop_at = [], 0, time.monotonic() + _SLICE_S
        for key, value in self._snapshot or ():
            buckets.append((key, value))
            size += len(value)
            if size >= _SLICE_BYTES or time.monotonic() >= stop_at:
                return buckets
        self._snapshot = None
        return buckets

    async def _checkpoint_now(self) -> None:
        self._begin_checkpoint()
        while self._snapshot:
            async with self._deadline():
                await self._commit()
            await asyncio.sleep(0)

    def _deadline(self) -> asyncio.Timeout:
        """Without a broker, aiokafka would wait for ever."""
        return asyncio.timeout(self._settings.request_timeout_s)


def _batches(records: Sequence[ConsumerRecord]) -> Iterator[Sequence[ConsumerRecord]]:
    """Cut large records, such as pack frames, into batches that take about as long as small ones do."""
    if records:
        size = sum([record.serialized_value_size for record in records])
        length = math.ceil(len(records) / max(1, math.ceil(size / _BATCH_BYTES)))
        for first in range(0, len(records), length):
            yield records[first : first + length]
