"""The rows that answer a filled topic as fast as they can."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from itertools import islice
from typing import NamedTuple

from benchmarks.speed.bench import Bench
from benchmarks.speed.figures import Figure, Target
from benchmarks.speed.load import FRAME_CELLS, cell_records, frame_records
from benchmarks.speed.rates import Rate, beside, drain
from benchmarks.speed.rig import Child, Rig, send, until
from cellgauge_service.kafka import open_producer
from cellgauge_service.settings import ConnectionSettings

_QUIX_SHARE = 0.125  # of the input, which takes Quix Streams past two of its checkpoints
_TURNS = 3
_FRAME_SECONDS = 1500
_REPLICA_PARTITIONS = 2


class _Contender(NamedTuple):
    """A program, and the filled input that it answers."""

    run: Callable[[ConnectionSettings], AbstractContextManager[Child]]
    source: ConnectionSettings
    records: int
    samples_each: int = 1


async def records(bench: Bench) -> list[Figure]:
    """The service, the relay and Quix Streams answer one topic of one-sample records."""
    rig, lone = await bench.rig(), await _lone_cells(bench, bench.cells)
    slow = lone._replace(run=rig.quix, records=round(_QUIX_SHARE * bench.records))
    ours, relay, quix = await _race(rig, lone, lone._replace(run=rig.relay), slow)
    work = "One-sample records, Kafka to Kafka"
    return [
        *beside(work, ours, "bare relay", relay, Target(0.7)),
        *beside(work, ours, "Quix Streams", quix, Target(5)),
    ]


async def frames(bench: Bench) -> list[Figure]:
    """About as many cells as in `records`, in packs."""
    rig, packs = await bench.rig(), round(bench.cells / FRAME_CELLS)
    source, count = await rig.new_app(), packs * _FRAME_SECONDS
    await rig.fill(source, islice(frame_records(packs), count))
    contenders = _Contender(rig.serve, source, count, FRAME_CELLS), await _lone_cells(bench, bench.cells)
    framed, lone = await _race(rig, *contenders)
    work = f"Cell samples in {FRAME_CELLS}-cell frames, Kafka to Kafka"
    return beside(work, framed, "one-sample records", lone, Target(8))


async def scale(bench: Bench) -> list[Figure]:
    """The same number of records from ten times the cells."""
    contenders = [await _lone_cells(bench, cells) for cells in (bench.cells, bench.many_cells)]
    few, many = await _race(await bench.rig(), *contenders)
    target, peer = Target(1.5, at_most=True), f"{bench.cells:,} cells"
    work = f"Cost of a sample with {bench.many_cells:,} cells"
    return [
        Figure(work, 1e6 / many.per_second, "µs", target, peer, 1e6 / few.per_second),
        Figure("… by CPU time", 1e6 / many.per_cpu_second, "µs", target, peer, 1e6 / few.per_cpu_second),
    ]


async def top_rate(bench: Bench) -> Rate:
    """The service's best on one-sample records."""
    [best] = await _race(await bench.rig(), await _lone_cells(bench, bench.cells))
    return best


async def _lone_cells(bench: Bench, cells: int) -> _Contender:
    return _Contender((await bench.rig()).serve, (await bench.served(cells)).app, bench.records)


async def _race(rig: Rig, *contenders: _Contender) -> list[Rate]:
    """Let them take turns, and keep each one's best: a shared machine can only slow a turn down."""
    rates = []
    for run, source, count, samples_each in contenders * _TURNS:
        app = await rig.new_app(source.topics.measurements)
        with run(app) as child:
            rates.append(await drain(rig, app, [child], count, samples_each))
    turns = [rates[first :: len(contenders)] for first in range(len(contenders))]
    return [max(own, key=lambda rate: rate.per_second) for own in turns]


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
