"""Cell samples a second, by the clock and by CPU time."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from benchmarks.speed.figures import Figure, Target
from benchmarks.speed.rig import Child, Rig, until
from cellgauge_service.settings import ConnectionSettings

_WARM_UP_SHARE = 0.2
_POLL_S = 0.05


@dataclass(frozen=True)
class Rate:
    """Work, and the time that it took."""

    samples: float
    wall_s: float
    cpu_s: float

    @property
    def per_second(self) -> float:
        return self.samples / self.wall_s

    @property
    def per_cpu_second(self) -> float:
        return self.samples / self.cpu_s


def beside(work: str, ours: Rate, peer_name: str, peer: Rate, target: Target | None) -> list[Figure]:
    """Compare two rates by both clocks."""
    return [
        Figure(work, ours.per_second, "/s", target, peer_name, peer.per_second),
        Figure("… by CPU time", ours.per_cpu_second, "/s", target, peer_name, peer.per_cpu_second),
    ]


async def drain(
    rig: Rig, app: ConnectionSettings, children: Sequence[Child], records: int, samples_each: int = 1
) -> Rate:
    """Time the answers to the first `records` of a filled input, leaving out the first fifth."""
    marks: list[tuple[int, float, float]] = []

    async def has_finished() -> bool:
        answered = await rig.count(app.topics.soc, app.partitions)
        mark = answered, time.perf_counter(), sum(child.cpu_s() for child in children)
        if answered >= _WARM_UP_SHARE * records:
            marks.append(mark)
        return answered >= records

    await until(has_finished, _POLL_S)
    await rig.check_nothing_refused(app)
    if len(marks) < 3:
        raise RuntimeError("the input was answered too quickly to time: raise --size")
    answered, wall_s, cpu_s = (last - first for first, last in zip(marks[0], marks[-1], strict=True))
    return Rate(answered * samples_each, wall_s, cpu_s)
