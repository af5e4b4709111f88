"""Send a minute of one cell's samples as JSON, with aiokafka.

Usage: python examples/produce_cells.py [SERVERS [TOPIC]]
"""

import asyncio
import json
import sys
import time

from aiokafka import AIOKafkaProducer


async def main(servers: str = "127.0.0.1:9092", topic: str = "cellgauge.measurements") -> None:
    start = time.time() - 60
    async with AIOKafkaProducer(bootstrap_servers=servers, enable_idempotence=True) as producer:
        for second in range(60):
            sample = {
                "cell_id": "cell-1",
                "timestamp": start + second,
                "current_a": 1.0,  # positive on discharge
                "voltage_v": 3.8 - 0.0002 * second,
                "temperature_c": 25.0,
            }
            await producer.send_and_wait(topic, json.dumps(sample).encode(), key=b"cell-1")


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
