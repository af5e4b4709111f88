"""`cellgauge broker`, and the fetching of its jars."""

import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from cellgauge import CellgaugeError
from cellgauge_service.broker import BrokerUnavailable, LocalBroker, free_port, jars, missing_prerequisite
from tests.support.kafka import App, started
from tests.support.kafka_service import until


@pytest.fixture
def tools(tmp_path, monkeypatch):
    """An empty cache and a PATH with nothing on it. Call it to put a shell script there."""
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("JAVA_HOME", raising=False)
    monkeypatch.setattr(jars, "user_cache_path", lambda name: tmp_path / "cache")

    def install(name, script):
        (tmp_path / name).write_text(f"#!/bin/sh\nPATH=/usr/bin:/bin\n{script}\n")
        (tmp_path / name).chmod(0o755)

    return install


def java_banner(version):
    return f"echo 'openjdk version \"{version}\"' >&2"


def test_without_java_it_says_what_to_install(tools):
    with pytest.raises(BrokerUnavailable, match=r"Java 17.*no Java was found.*apt-get install"):
        LocalBroker().start()


@pytest.mark.parametrize(("version", "said"), [("1.8.0_392", "Java 8 was"), ("11.0.2", "Java 11 was")])
def test_an_old_java_is_named(tools, version, said):
    tools("java", java_banner(version))
    assert said in missing_prerequisite()


def test_maven_is_needed_only_until_the_jars_are_cached(tools):
    tools("java", java_banner("21"))
    assert "`mvn` was not found" in missing_prerequisite()
    jars.jar_folder().mkdir(parents=True)
    assert missing_prerequisite() is None


def test_concurrent_first_starts_fetch_once_and_see_a_complete_folder(tools, tmp_path):
    tools("java", java_banner("17.0.1"))
    tools("mvn", f"echo run >> '{tmp_path}/runs'; mkdir jars; touch jars/a; sleep 0.3; touch jars/b")
    with ThreadPoolExecutor(4) as pool:
        counts = list(pool.map(lambda _: len(list(jars.fetch_jars().iterdir())), range(4)))
    assert counts == [2] * 4
    assert (tmp_path / "runs").read_text() == "run\n"


def test_a_failed_fetch_is_explained_and_not_cached(tools):
    tools("java", java_banner("17.0.1"))
    tools("mvn", "mkdir jars; echo 'no route'; exit 1")
    with pytest.raises(BrokerUnavailable, match="no route"):
        jars.fetch_jars()
    assert not jars.jar_folder().exists()


def test_a_taken_port_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(CellgaugeError, match="another port"):
        LocalBroker(taken.getsockname()[1]).start()


@pytest.mark.kafka
def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(CellgaugeError, match="choose an empty folder"):
        started(LocalBroker(data_dir=tmp_path))
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def listens(host, port):
    with socket.socket() as probe:
        return probe.connect_ex((host, port)) == 0


@pytest.mark.kafka
@pytest.mark.slow
@pytest.mark.usefixtures("broker")  # skips where there is no Java
@pytest.mark.parametrize(("end", "exit_code"), [(signal.SIGTERM, 0), (signal.SIGKILL, -signal.SIGKILL)])
async def test_the_command_serves_on_loopback_and_leaves_nothing_behind(tmp_path, end, exit_code):
    port = free_port()
    scratch = tmp_path / "zellen prüfen"
    scratch.mkdir()
    command = [sys.executable, "-m", "cellgauge_service", "broker", "--port", str(port)]
    environment = os.environ | {"TMPDIR": str(scratch)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        try:
            assert f"ready on 127.0.0.1:{port}" in process.stdout.readline()
            app = App(f"127.0.0.1:{port}", tmp_path)
            await app.create_topics()
            await app.publish([(b"key", b"value")])
            assert [record.value for record in await app.read(app.topics.measurements)] == [b"value"]
            assert not listens("127.0.0.2", port)
        finally:
            process.send_signal(end)
    assert process.returncode == exit_code
    await until(lambda: not any(scratch.iterdir()))
    assert not listens("127.0.0.1", port)
