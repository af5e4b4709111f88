"""The rows that answer a filled topic as fast as they can."""

from contextlib import ExitStack
from itertools import islice

from benchmarks.speed.bench import Bench
from benchmarks.speed.figures import Figure, Target
from benchmarks.speed.load import FRAME_CELLS, cell_records, frame_records
from benchmarks.speed.rates import Rate, beside, drain
from benchmarks.speed.rig import send, until
from cellgauge_service.kafka import open_producer

_QUIX_SHARE = 0.125  # of the input, which takes Quix Streams past two of its checkpoints
_FRAME_SECONDS = 1500
_REPLICA_PARTITIONS = 2


async def records(bench: Bench) -> list[Figure]:
    """The service, the relay and Quix Streams take turns on one topic of one-sample records."""
    rig, served = await bench.rig(), await bench.served(bench.cells)
    app = await rig.new_app(served.app.topics.measurements)
    with rig.relay(app) as peer:
        relay = await drain(rig, app, [peer], bench.records)
    app = await rig.new_app(served.app.topics.measurements)
    with rig.quix(app) as peer:
        quix = await drain(rig, app, [peer], round(_QUIX_SHARE * bench.records))
    work = "One-sample records, Kafka to Kafka"
    return [
        *beside(work, served.rate, "bare relay", relay, Target(0.7)),
        *beside(work, served.rate, "Quix Streams", quix, Target(5)),
    ]


async def frames(bench: Bench) -> list[Figure]:
    """About as many cells as in `records`, in packs."""
    rig, lone = await bench.rig(), await bench.served(bench.cells)
    packs = round(bench.cells / FRAME_CELLS)
    app = await rig.new_app()
    await rig.fill(app, islice(frame_records(packs), packs * _FRAME_SECONDS))
    with rig.serve(app) as service:
        rate = await drain(rig, app, [service], packs * _FRAME_SECONDS, FRAME_CELLS)
    work = f"Cell samples in {FRAME_CELLS}-cell frames, Kafka to Kafka"
    return beside(work, rate, "one-sample records", lone.rate, Target(8))


async def scale(bench: Bench) -> list[Figure]:
    """The same number of records from ten times the cells."""
    few, many = (await bench.served(bench.cells)).rate, (await bench.served(bench.many_cells)).rate
    target, peer = Target(1.5, at_most=True), f"{bench.cells:,} cells"
    work = f"Cost of a sample with {bench.many_cells:,} cells"
    return [
        Figure(work, 1e6 / many.per_second, "µs", target, peer, 1e6 / few.per_second),
        Figure("… by CPU time", 1e6 / many.per_cpu_second, "µs", target, peer, 1e6 / few.per_cpu_second),
    ]


async def replicas(bench: Bench) -> list[Figure]:
    """Two replicas against one, on two partitions. The broker needs a third core for a fair figure."""
    one, two = await _replicas_rate(bench, 1), await _replicas_rate(bench, 2)
    return beside("Two replicas, one-sample records", two, "one replica", one, None)


async def _replicas_rate(bench: Bench, count: int) -> Rate:
    rig = await bench.rig()
    app = await rig.new_app(partitions=_REPLICA_PARTITIONS)
    with ExitStack() as stack:
        services = [stack.enter_context(rig.serve(app, core=-1 - number)) for number in range(count)]

        async def have_their_shares() -> bool:
            owned = [len(await service.metric("cellgauge_lag_records")) for service in services]
            return owned == [_REPLICA_PARTITIONS // count] * count

        # One transaction hides the input until it is all written and the group has settled.
        options = {"transactional_id": app.app_id, "transaction_timeout_ms": 600_000}
        async with open_producer(app, **options) as producer, producer.transaction():
            await send(producer, app, islice(cell_records(bench.cells), bench.records))
            await until(have_their_shares, interval_s=0.5)
        return await drain(rig, app, services, bench.records)
