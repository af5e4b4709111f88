"""`cellgauge broker`"""

import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from cellgauge_service.broker import LocalBroker
from cellgauge_service.broker.jars import jar_folder, missing_prerequisite


def command(
    port: Annotated[int, typer.Option(min=1, max=65535, help="The loopback port to listen on.")] = 9092,
    data_dir: Annotated[
        Path | None,
        typer.Option(file_okay=False, help="Keep the topics here. Otherwise they are deleted at the end."),
    ] = None,
) -> None:
    """Run a local Apache Kafka for trials and tests, until Ctrl-C. Needs Java 17 and Maven."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if not jar_folder().is_dir() and not missing_prerequisite():
        print(f"Fetching Apache Kafka into {jar_folder()}, this once.", file=sys.stderr)
    with suppress(KeyboardInterrupt), LocalBroker(port, data_dir=data_dir) as broker:
        print(f"Kafka is ready on {broker.address}. Stop it with Ctrl-C.", flush=True)
        broker.wait()
