"""Print every SOC estimate until interrupted, with aiokafka.

Usage: python examples/subscribe.py [SERVERS [TOPIC]]
"""

import asyncio
import json
import sys
from contextlib import suppress

import msgspec
from aiokafka import AIOKafkaConsumer


def show(cell_id: str, soc: float, soc_std: float, flags: list[str]) -> None:
    print(f"{cell_id}: {soc:.1%} +- {soc_std:.1%}", *flags, flush=True)


async def main(servers: str = "127.0.0.1:9092", topic: str = "cellgauge.soc") -> None:
    async with AIOKafkaConsumer(
        topic, bootstrap_servers=servers, auto_offset_reset="earliest", isolation_level="read_committed"
    ) as consumer:
        async for record in consumer:
            decode = json.loads if record.value.startswith(b"{") else msgspec.msgpack.decode
            answer = decode(record.value)
            if "pack_id" in answer:
                cells = zip(answer["soc"], answer["soc_std"], answer["flags"], strict=True)
                for index, cell in enumerate(cells):
                    show(f"{answer['pack_id']}/{index}", *cell)
            else:
                show(answer["cell_id"], answer["soc"], answer["soc_std"], answer["flags"])


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        asyncio.run(main(*sys.argv[1:]))
