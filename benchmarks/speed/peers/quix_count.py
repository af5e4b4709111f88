"""Quix Streams keeping a count for each key, with its default state store and changelog.

It runs in an environment of its own, since Quix Streams pins older releases of what cellgauge uses.
Usage: quix_count.py BROKER INPUT OUTPUT STATE_FOLDER
"""

import sys
from typing import Any

import msgspec
from quixstreams import Application, State
from quixstreams.models import Deserializer, Serializer


class FromMessagePack(Deserializer):
    def __call__(self, value: bytes, ctx: object) -> Any:
        return msgspec.msgpack.decode(value)


class ToMessagePack(Serializer):
    def __call__(self, value: object, ctx: object) -> bytes:
        return msgspec.msgpack.encode(value)


def count(sample: dict[str, Any], state: State) -> dict[str, Any]:
    seen = state.get("count", 0) + 1
    state.set("count", seen)
    return {"cell_id": sample["cell_id"], "timestamp": sample["timestamp"], "count": seen}


def main(address: str, source: str, sink: str, folder: str) -> None:
    app = Application(address, consumer_group=sink, auto_offset_reset="earliest", state_dir=folder)
    samples = app.dataframe(app.topic(source, value_deserializer=FromMessagePack()))
    samples.apply(count, stateful=True).to_topic(app.topic(sink, value_serializer=ToMessagePack()))
    app.run()


if __name__ == "__main__":
    main(*sys.argv[1:])
