"""The Kafka side of the service.

    service     keeps a session going, and answers for health
    session     one connection to the cluster: group membership, and a worker for each partition
    worker      one partition: restore, then read, process, send, commit and checkpoint

The names below are what other commands need in order to talk to the same cluster.
"""

from cellgauge_service.kafka.clients import open_consumer, open_producer
from cellgauge_service.kafka.failures import Refused, Unavailable
from cellgauge_service.kafka.topics import prepare_topics

__all__ = ["Refused", "Unavailable", "open_consumer", "open_producer", "prepare_topics"]
