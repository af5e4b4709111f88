"""Start and stop one Kafka process that is both broker and controller."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Self

from cellgauge import CellgaugeError
from cellgauge_service.broker.jars import fetch_jars, java

_HOST = "127.0.0.1"
_CLUSTER_ID = "Y2VsbGdhdWdlLWxvY2FsIQ"
_START_TIMEOUT_S = 240
_STARTED = "Kafka Server started"
_QUICK_JVM = ("-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData")
_LOGGING = (
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
    "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info",
)
_SMALL_BROKER = {
    "node.id": 1,
    "process.roles": "broker,controller",
    "controller.listener.names": "CONTROLLER",
    "offsets.topic.num.partitions": 1,
    "offsets.topic.replication.factor": 1,
    "transaction.state.log.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "log.cleaner.dedupe.buffer.size": 8 << 20,
    "log.index.size.max.bytes": 1 << 20,
    "num.network.threads": 2,
    "num.io.threads": 2,
    "background.threads": 2,
}


def free_port() -> int:
    """A loopback port that nothing listens on just now."""
    with socket.create_server((_HOST, 0)) as probe:
        return probe.getsockname()[1]


class LocalBroker:
    """Apache Kafka on loopback, which ends with this process at the latest. A context manager.

    Without `data_dir` its topics are deleted when it stops. `properties` are added to the broker's
    configuration, and `format_options` to the command that formats its storage.
    """

    def __init__(
        self,
        port: int | None = None,
        *,
        data_dir: Path | None = None,
        properties: Mapping[str, object] | None = None,
        format_options: Sequence[str] = (),
        jvm_options: Sequence[str] = _QUICK_JVM,
    ) -> None:
        self.port = port or free_port()
        self.address = f"{_HOST}:{self.port}"
        self.pid = 0
        """The process id of the Java process, once started."""
        self._data_dir = data_dir
        self._properties = properties or {}
        self._format_options = format_options
        self._jvm_options = jvm_options
        self._tether: subprocess.Popen[str] | None = None
        self._last_lines: deque[str] = deque(maxlen=30)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        """Return when the broker takes requests. The first start on a machine fetches Kafka."""
        self._check_port()
        jvm = [java(), *self._jvm_options, *_LOGGING, "-cp", str(fetch_jars() / "*")]
        scratch = Path(tempfile.mkdtemp(prefix="cellgauge-kafka-"))
        try:
            self._launch([*jvm, "kafka.Kafka", self._prepare_storage(jvm, scratch)], scratch)
        except BaseException:
            self.stop()
            shutil.rmtree(scratch, ignore_errors=True)
            raise

    def stop(self) -> None:
        """Stop the broker and wait for it. It can be started again."""
        if self._tether and self._tether.stdin:
            with suppress(OSError), self._tether.stdin as line:
                line.write("\n")  # closing is not enough if a forked child holds the pipe too
            self._tether.wait()
        self._tether = None

    def wait(self) -> None:
        """Block while the broker runs, and raise if it ends without being told to."""
        if self._tether:
            self._tether.wait()
            raise self._failure("ended")

    def _check_port(self) -> None:
        try:
            socket.create_server((_HOST, self.port)).close()
        except OSError as error:
            reason = os.strerror(error.errno or 0)
            raise CellgaugeError(f"cannot listen on {self.address} ({reason}): choose another port") from None

    def _prepare_storage(self, jvm: list[str], scratch: Path) -> str:
        """Write the configuration, format the storage if it is new, and return the configuration's path."""
        data_dir = (self._data_dir or scratch / "data").resolve()
        controller = f"{_HOST}:{free_port()}"
        properties = {
            **_SMALL_BROKER,
            "listeners": f"PLAINTEXT://{self.address},CONTROLLER://{controller}",
            "controller.quorum.voters": f"1@{controller}",
            "log.dirs": data_dir.as_posix(),
            **self._properties,
        }
        path = scratch / "server.properties"
        text = "".join(f"{name}={value}\n" for name, value in properties.items())
        path.write_bytes(_escape(text))
        if not (data_dir / "meta.properties").exists():
            if data_dir.is_dir() and any(data_dir.iterdir()):
                raise CellgaugeError(f"{data_dir} holds files that are not Kafka's: choose an empty folder")
            tool = ["kafka.tools.StorageTool", "format", "-t", _CLUSTER_ID, "-c", str(path)]
            done = subprocess.run([*jvm, *tool, *self._format_options], capture_output=True, text=True)
            if done.returncode:
                raise CellgaugeError(f"Kafka could not format {data_dir}:\n{done.stdout}{done.stderr}")
        return str(path)

    def _launch(self, command: list[str], scratch: Path) -> None:
        self._last_lines.clear()
        self._tether = subprocess.Popen(
            [sys.executable, "-I", str(Path(__file__).with_name("tether.py")), str(scratch), *command],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
            start_new_session=True,  # Ctrl-C is for the parent, which may still need the broker
        )
        assert self._tether.stdout
        with self._tether.stdout as output:
            self.pid = int(output.readline() or 0)
        started, settled = threading.Event(), threading.Event()
        threading.Thread(
            target=self._follow, args=[self._tether.stderr, started, settled], daemon=True
        ).start()
        settled.wait(_START_TIMEOUT_S)
        if not started.is_set():
            raise self._failure("did not start")

    def _follow(self, log: IO[str], started: threading.Event, settled: threading.Event) -> None:
        with log:
            for line in log:
                if not line.startswith("\t"):  # leave out stack traces
                    self._last_lines.append(line)
                if _STARTED in line:
                    started.set()
                    settled.set()
        settled.set()

    def _failure(self, what: str) -> CellgaugeError:
        return CellgaugeError(f"Kafka {what}. Its last words:\n{''.join(self._last_lines.copy())}")


def _escape(text: str) -> bytes:
    """Encode a Java properties file, which spells other characters than ASCII as UTF-16 escapes."""
    units = memoryview(text.encode("utf-16")).cast("H")[1:]
    return "".join(chr(unit) if unit < 128 else f"\\u{unit:04x}" for unit in units).encode()
