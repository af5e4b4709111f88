"""The least that an aiokafka service can do: decode each record, encode an answer, and send batches.

It has cellgauge's event loop, codec, batch sizes and acknowledgements, and no state, checks or commits.
Usage: relay.py BROKER INPUT OUTPUT
"""

import sys
import time

import msgspec
import uvloop
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer


async def relay(address: str, source: str, sink: str) -> None:
    decode, encode = msgspec.msgpack.Decoder().decode, msgspec.msgpack.Encoder().encode
    consumer = AIOKafkaConsumer(source, bootstrap_servers=address, auto_offset_reset="earliest")
    producer = AIOKafkaProducer(bootstrap_servers=address, enable_idempotence=True, max_batch_size=512 << 10)
    async with consumer, producer:
        while True:
            for records in (await consumer.getmany(timeout_ms=250, max_records=2048)).values():
                batch, now_ms = producer.create_batch(), int(1000 * time.time())
                for record in records:
                    sample = decode(record.value)
                    answer = {
                        "cell_id": sample["cell_id"],
                        "timestamp": sample["timestamp"],
                        "soc": sample["voltage_v"],
                        "soc_std": sample["current_a"],
                        "flags": (),
                    }
                    if batch.append(timestamp=now_ms, key=record.key, value=encode(answer)) is None:
                        raise OverflowError("the answers to one fetch do not fit in a batch")
                await producer.send_batch(batch, sink, partition=0)


if __name__ == "__main__":
    uvloop.run(relay(*sys.argv[1:]))
