"""Read one partition in order, with aiokafka's connections and record parser but not its consumer.

The consumer copies each record into a Python object, which costs more than estimating it does, and
it retries a failing fetch in silence, which looks just like an idle partition.
"""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager
from operator import attrgetter
from typing import Any

from aiokafka import TopicPartition, errors
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest
from aiokafka.record import MemoryRecords

from cellgauge_service.kafka.clients import cancel, open_client, retry
from cellgauge_service.processing import Record
from cellgauge_service.settings import Settings
from cellgauge_service.wire.measurement import InputRecord

# The event loop is held while one read's records are processed. These keep that short.
_READ_RECORDS = 2048
_READ_BYTES = 256 << 10

_FETCH_BYTES = 2 << 20
_FETCH_WAIT_MS = 500
_READ_COMMITTED = 1
_CONSUMER = -1
_EARLIEST, _LATEST = -2, -1
_TIMESTAMP = attrgetter("timestamp")


class Fetcher:
    """Committed records only. It holds one fetch at most, and behind a backlog has the next on its way."""

    def __init__(self, client: Any, partition: TopicPartition, timeout_s: float) -> None:
        self._client = client
        self._partition = partition
        self._timeout_s = timeout_s
        self._fetching: asyncio.Task[Any] | None = None
        self._batches: deque[Any] = deque()
        self._unread: list[InputRecord] = []
        self._fetched_to = 0
        self.position = 0
        """The offset after all that has been read or passed over."""
        self.end = 0
        """Where the partition ended at the last fetch."""

    async def bounds(self) -> tuple[int, int]:
        """Return the partition's first offset, and the one after its last."""
        return await self._list_offset(_EARLIEST), await self._list_offset(_LATEST)

    def start_at(self, offset: int) -> None:
        self.position = self._fetched_to = offset

    async def read(self, wait_s: float) -> Sequence[InputRecord]:
        """Return records as soon as there are any. Raises `OffsetOutOfRangeError` if the next is gone."""
        if not self._unread and not self._batches:
            self._fetching = self._fetching or asyncio.create_task(self._fetch())
            await asyncio.wait([self._fetching], timeout=wait_s)
            if self._fetching.done():
                self._accept(*self._fetching.result())
        await asyncio.sleep(0)  # a backlog never waits, so let the other tasks run, and the next fetch leave
        return self._take()

    async def close(self) -> None:
        await cancel([self._fetching] if self._fetching else [])

    def _accept(self, end: int, aborted: list[tuple[int, int]] | None, data: bytes) -> None:
        batches = list(_whole_batches(data))
        self._batches.extend(_committed(batches, aborted or []))
        self.end = end
        if batches:
            self._fetched_to = batches[-1].next_offset
        # With no backlog, a fetch that is sent after processing brings all that has arrived meanwhile.
        self._fetching = asyncio.create_task(self._fetch()) if self._fetched_to < end else None

    def _take(self) -> Sequence[InputRecord]:
        while self._batches and len(self._unread) < _READ_RECORDS:
            batch = self._batches.popleft()
            # A fetch starts at a batch, which may be before the offset that was asked for.
            self._unread += batch if batch.base_offset >= self.position else _from(self.position, batch)
        records = self._unread[:_READ_RECORDS]
        size = sum([len(record.value or b"") for record in records])
        if size > _READ_BYTES:
            del records[1 + len(records) * _READ_BYTES // size :]
        del self._unread[: len(records)]
        if self._unread or self._batches:
            self.position = records[-1].offset + 1
        else:
            self.position = self._fetched_to
        return _with_timestamps(records)

    async def _fetch(self) -> tuple[int, list[tuple[int, int]] | None, bytes]:
        topic, number = self._partition
        wanted = [(topic, [(number, self._fetched_to, _FETCH_BYTES)])]
        request = FetchRequest(_FETCH_WAIT_MS, 1, _FETCH_BYTES, _READ_COMMITTED, wanted)
        version, (_, stable_end, *rest) = await self._ask_leader(request)
        return stable_end, rest[-3 if version >= 11 else -2], rest[-1] or b""

    async def _list_offset(self, which: int) -> int:
        topic, number = self._partition
        _, (_, offset) = await self._ask_leader(
            OffsetRequest(_CONSUMER, _READ_COMMITTED, [(topic, [(number, which)])])
        )
        return offset

    async def _ask_leader(self, request: Any) -> tuple[int, list[Any]]:
        """Return the answer's version, and its fields about the partition."""

        async def ask() -> tuple[int, list[Any]]:
            try:
                leader = self._client.cluster.leader_for_partition(self._partition)
                if leader is None or leader < 0:
                    raise self._no_leader()
                answer = await self._client.send(leader, request)
                [(_, [(_, code, *fields)])] = answer.topics
                if code:
                    raise errors.for_code(code)(self._partition.topic)
            except errors.KafkaError:
                self._client.force_metadata_update()
                raise
            return answer.API_VERSION, fields

        async with asyncio.timeout(self._timeout_s):
            return await retry(ask)

    def _no_leader(self) -> Exception:
        denied = self._partition.topic in self._client.cluster.unauthorized_topics
        return (errors.TopicAuthorizationFailedError if denied else errors.LeaderNotAvailableError)(
            self._partition.topic
        )


@asynccontextmanager
async def open_fetcher(settings: Settings, partition: TopicPartition) -> AsyncIterator[Fetcher]:
    """A fetcher on connections of its own, so that a wait for one partition never holds up another."""
    timeout_ms = int(settings.request_timeout_s * 1000)
    # A broker that is no longer the leader still answers fetches, so the leader is looked up often.
    async with open_client(settings, request_timeout_ms=timeout_ms, metadata_max_age_ms=10_000) as client:
        await client.add_topic(partition.topic)
        fetcher = Fetcher(client, partition, settings.request_timeout_s)
        try:
            yield fetcher
        finally:
            await fetcher.close()


def _whole_batches(data: bytes) -> Iterator[Any]:
    """A fetch may end in the middle of a batch, which the next one brings whole."""
    batches = MemoryRecords(data)
    while batches.has_next():
        batch = batches.next_batch()
        if not batch.validate_crc():
            raise errors.CorruptRecordException(f"the batch at offset {batch.base_offset} is damaged")
        yield batch


def _committed(batches: list[Any], aborted: list[tuple[int, int]]) -> Iterator[Any]:
    """Leave out markers, and each aborted transaction from its first offset to its producer's next marker."""
    upcoming = sorted(aborted, key=lambda transaction: transaction[1], reverse=True)
    aborting = set()
    for batch in batches:
        while upcoming and upcoming[-1][1] < batch.next_offset:
            aborting.add(upcoming.pop()[0])
        if batch.is_control_batch:
            aborting.discard(batch.producer_id)
        elif not (batch.is_transactional and batch.producer_id in aborting):
            yield batch


def _from(offset: int, batch: Any) -> list[InputRecord]:
    return [record for record in batch if record.offset >= offset]


def _with_timestamps(records: list[InputRecord]) -> Sequence[InputRecord]:
    """Some producers send no timestamp, which Kafka stores as -1 and aiokafka reads as None."""
    if None not in map(_TIMESTAMP, records):
        return records
    return [Record(one.offset, -1, one.key, one.value) if one.timestamp is None else one for one in records]
