"""A real Apache Kafka on loopback, for trials and tests."""

from cellgauge_service.broker.jars import BrokerUnavailable, missing_prerequisite
from cellgauge_service.broker.local import LocalBroker, free_port

__all__ = ["BrokerUnavailable", "LocalBroker", "free_port", "missing_prerequisite"]
