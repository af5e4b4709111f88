"""Forward JSON from the MQTT topics cells/<id> and packs/<id> to Kafka, keyed by that id.

Usage: python examples/mqtt_bridge.py [MQTT_HOST:PORT [SERVERS [TOPIC]]]
"""

import json
import sys
from contextlib import suppress

from confluent_kafka import KafkaError, Message, Producer
from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

ID_FIELDS = {"cells": "cell_id", "packs": "pack_id"}


def with_id(payload: bytes, field: str, name: str) -> bytes:
    try:
        return json.dumps(json.loads(payload) | {field: name}).encode()
    except (ValueError, TypeError, RecursionError):
        return payload  # not a JSON object: the service reads it, or explains it in a dead letter


def stop_on_failure(error: KafkaError | None, _: Message) -> None:
    if error:
        sys.exit(f"Kafka did not take a record: {error.str()}")


def main(
    mqtt: str = "127.0.0.1:1883", servers: str = "127.0.0.1:9092", topic: str = "cellgauge.measurements"
) -> None:
    producer = Producer(
        {"bootstrap.servers": servers, "enable.idempotence": True, "partitioner": "murmur2_random"}
    )

    def forward(_client: Client, _data: None, message: MQTTMessage) -> None:
        kind, name = message.topic.split("/")
        value = with_id(message.payload, ID_FIELDS[kind], name)
        producer.produce(topic, value, key=name, on_delivery=stop_on_failure)
        producer.flush()  # MQTT is acknowledged when this function returns, so Kafka must have it by then

    # With a lasting session, the MQTT broker keeps what is published while the bridge is down.
    client = Client(CallbackAPIVersion.VERSION2, client_id="cellgauge-bridge", clean_session=False)
    client.on_connect = lambda *_: client.subscribe([(f"{kind}/+", 1) for kind in ID_FIELDS])
    client.on_subscribe = lambda *_: print("subscribed", flush=True)
    client.on_message = forward
    host, port = mqtt.rsplit(":", 1)
    client.connect(host, int(port))
    client.loop_forever()


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        main(*sys.argv[1:])
