"""Send a minute of frames from eight packs as MessagePack, with confluent-kafka.

Usage: python examples/produce_packs.py [SERVERS [TOPIC]]
"""

import sys
import time

import msgpack
from confluent_kafka import KafkaError, Message, Producer


def stop_on_failure(error: KafkaError | None, _: Message) -> None:
    if error:
        sys.exit(f"a frame was not delivered: {error.str()}")


def main(servers: str = "127.0.0.1:9092", topic: str = "cellgauge.measurements") -> None:
    producer = Producer(
        {
            "bootstrap.servers": servers,
            "enable.idempotence": True,  # retries keep a pack's frames in order
            "partitioner": "murmur2_random",  # as Java and aiokafka do; the default here is CRC32
            "message.timeout.ms": 60_000,
        }
    )
    start = time.time() - 60
    for second in range(60):
        for number in range(8):
            pack_id = f"pack-{number}"
            frame = {
                "pack_id": pack_id,
                "timestamp": start + second,
                "current_a": -1.0,  # charging
                "voltage_v": [volts + 0.0002 * second for volts in (3.80, 3.81, 3.79, 3.80)],
                "temperature_c": 25.0,
            }
            producer.produce(topic, msgpack.packb(frame), key=pack_id, on_delivery=stop_on_failure)
        producer.poll(0)
    producer.flush()


if __name__ == "__main__":
    main(*sys.argv[1:])
