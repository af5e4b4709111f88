"""A producer's sequence numbers end at 2³¹, which a busy partition reaches within days."""

import asyncio
import logging

import pytest
from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from cellgauge_service.kafka import open_producer, publisher
from cellgauge_service.kafka.service import serve
from cellgauge_service.settings import Settings
from tests.kafka.traffic import Site, assert_as_calm, feeding
from tests.support.kafka_service import until

pytestmark = [pytest.mark.kafka, pytest.mark.slow]


async def test_the_broker_refuses_aiokafkas_wrapped_numbers(app):
    """When this fails, aiokafka wraps to 0 as Kafka expects, and producers need no renewing."""
    await app.create_topics()
    topic = app.topics.soc
    await app.publish([(None, b"an empty partition would insist on starting at 0")], topic)
    async with open_producer(app.settings) as producer:
        producer._txn_manager.increment_sequence_number(TopicPartition(topic, 0), 2**31 - 1)
        await producer.send_and_wait(topic, b"the last number")
        with pytest.raises(KafkaError):
            await producer.send_and_wait(topic, b"wrapped")


@pytest.mark.parametrize("exactly_once", [False, True])
async def test_a_worn_producer_is_renewed_with_no_repeats(app, monkeypatch, caplog, exactly_once):
    monkeypatch.setattr(publisher, "RECORDS_PER_PRODUCER", 300)
    caplog.set_level(logging.INFO, "cellgauge_service")
    await app.create_topics()
    stop = asyncio.Event()
    service = asyncio.create_task(
        serve(Settings(**app.connection, http_port=0, exactly_once=exactly_once), stop)
    )
    try:
        async with feeding(app, Site()):
            await until(lambda: caplog.messages.count("starting a new session") >= 2)
        await assert_as_calm(app, repeats=False)
    finally:
        stop.set()
        await service
