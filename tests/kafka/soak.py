"""Too long for every change, so pytest collects it only by name: `pytest -s tests/kafka/soak.py`."""

import asyncio
import os
import signal
from contextlib import ExitStack

import pytest

from cellgauge_service.broker import LocalBroker, free_port
from tests.kafka.kills import survive_kills
from tests.kafka.traffic import Site, assert_as_calm, feeding
from tests.support.kafka import App, started

pytestmark = [pytest.mark.kafka, pytest.mark.slow, pytest.mark.timeout(7200)]
both_modes = pytest.mark.parametrize("exactly_once", [False, True], ids=["at_least_once", "exactly_once"])


async def test_a_hundred_kills_in_each_mode_lose_and_change_no_estimate(broker, tmp_path):
    async def soak(exactly_once):
        with App(broker.address, tmp_path) as app:
            result = await survive_kills(app, kills=100, seed=2, exactly_once=exactly_once, period_s=2)
        return {"exactly_once": exactly_once} | result

    print(*await asyncio.gather(soak(False), soak(True)), sep="\n")


@pytest.fixture
def cluster(tmp_path):
    """Three brokers by node id, not yet started. Every topic has three copies, and a write needs two."""
    ports = {node: (free_port(), free_port()) for node in (1, 2, 3)}
    shared = {
        "controller.quorum.voters": ",".join(f"{node}@127.0.0.1:{port}" for node, (_, port) in ports.items()),
        "default.replication.factor": 3,
        "offsets.topic.replication.factor": 3,
        "transaction.state.log.replication.factor": 3,
        "min.insync.replicas": 2,
    }
    with ExitStack() as stack:
        brokers = {}
        for node, (port, controller) in ports.items():
            listeners = f"PLAINTEXT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller}"
            properties = shared | {"node.id": node, "listeners": listeners}
            brokers[node] = LocalBroker(port, data_dir=tmp_path / str(node), properties=properties)
            stack.callback(brokers[node].stop)
        yield brokers


@both_modes
async def test_three_brokers_lose_each_leader_in_turn(cluster, tmp_path, exactly_once):
    await asyncio.gather(*(asyncio.to_thread(started, broker) for broker in cluster.values()))
    with App(",".join(broker.address for broker in cluster.values()), tmp_path) as app:
        await app.create_topics(3)  # so each broker leads a partition of every topic
        service = await app.serve(exactly_once=exactly_once, checkpoint_interval_s=2).ready()
        async with feeding(app, Site()):
            for broker in cluster.values():
                await service.answering()
                os.kill(broker.pid, signal.SIGKILL)
                broker.stop()
                await asyncio.sleep(15)  # the controller misses a broker after 9 s
                await service.answering()
                await asyncio.to_thread(broker.start)
                await asyncio.sleep(10)  # to rejoin the in-sync replicas
        outputs, repeats = await assert_as_calm(app, repeats=not exactly_once)
        print(
            {"outputs": outputs, "repeats": repeats, "sessions": len(service.events("partitions assigned"))}
        )
