import os
import signal
import subprocess
import sys
import threading
import time

import pytest

from cellgauge_service.cli.app import main
from tests.support.kafka import app, broker  # noqa: F401


@pytest.fixture
def cellgauge(capsys):
    """Run a command in this process, and return its exit code, output and error output."""

    def run(*arguments):
        handler = signal.getsignal(signal.SIGTERM)
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        signal.signal(signal.SIGTERM, handler)
        return ended.value.code or 0, *capsys.readouterr()

    return run


class Child:
    """A command in a process group of its own, as a shell would start it."""

    def __init__(self, arguments, variables):
        self.output = ""
        self.process = subprocess.Popen(
            [sys.executable, "-m", "cellgauge_service", *map(str, arguments)],
            env=os.environ | variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        with self.process.stdout as lines:
            for line in lines:
                self.output += line

    def wait_for(self, text):
        deadline = time.monotonic() + 300
        while self._reader.is_alive() and text not in self.output and time.monotonic() < deadline:
            time.sleep(0.05)
        assert text in self.output

    def signal(self, number):
        os.killpg(self.process.pid, number)

    def exit_code(self):
        self._reader.join(300)
        return self.process.wait(60)


@pytest.fixture
def start():
    """Start commands as child processes, which are killed after the test."""
    children = []

    def start_child(*arguments, **variables):
        children.append(Child(arguments, variables))
        return children[-1]

    yield start_child
    for child in children:
        child.process.kill()
        child.process.wait()
        print(child.output)


@pytest.fixture
def kafka_flags(app):  # noqa: F811
    return "--bootstrap-servers", app.settings.bootstrap_servers, "--app-id", app.id
