"""Field faults added to a measured log, and the score of an estimator under each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

import cellgauge
from cellgauge import CellModel, Log
from cellgauge.evaluation.metrics import score

_COLUMNS = ("time_s", "current_a", "voltage_v", "temperature_c", "soc_ref")


@dataclass(frozen=True)
class Run:
    log: Log
    capacity_ah: float
    initial_soc: float | None

    def changed(self, **columns) -> "Run":
        return replace(self, log=replace(self.log, **columns))

    def rows(self, keep) -> "Run":
        return self.changed(**{name: getattr(self.log, name)[keep] for name in _COLUMNS})

    def estimate(self, model: CellModel) -> cellgauge.Estimates:
        columns = (getattr(self.log, name) for name in _COLUMNS[:4])
        return cellgauge.estimate(model, *columns, initial_soc=self.initial_soc, capacity_ah=self.capacity_ah)


@dataclass(frozen=True)
class Result:
    """Means over the logs, in points."""

    rmse: dict[str, float]
    coverage: float
    sigma: float


def scenarios(log: Log, capacity_ah: float, seed: int) -> Iterator[tuple[str, Run]]:
    """Yield the log under each fault, both ways where it has a sign. No run starts from the truth."""
    run = Run(log, capacity_ah, float(log.soc_ref[0] + (-0.2 if log.soc_ref[0] > 0.6 else 0.2)))
    random, count, amps, volts = np.random.default_rng(seed), len(log), log.current_a, log.voltage_v
    yield "clean", run
    noisy_a = amps + random.normal(0, 0.01 * capacity_ah, count)
    yield "noise", run.changed(current_a=noisy_a, voltage_v=volts + random.normal(0, 0.01, count))
    yield "skewed", run.changed(voltage_v=volts + random.exponential(0.01, count) - 0.01)
    hit = random.random(count) < 0.02
    yield "spikes", run.changed(voltage_v=volts + hit * random.normal(0, 0.3, count))
    for sign in (1, -1):
        yield "bias", run.changed(current_a=amps + sign * 0.01 * capacity_ah)
        yield "capacity", replace(run, capacity_ah=capacity_ah * (1 + sign * 0.05))
    yield "aged", run.changed(voltage_v=volts - amps * 0.04 / capacity_ah)
    yield "midway", replace(run.rows(slice(count // 3, None)), initial_soc=None)
    yield "lossy", run.rows(np.r_[True, random.random(count - 1) > 0.1])


def gross_faults(log: Log, capacity_ah: float, seed: int) -> Iterator[tuple[str, Run]]:
    """Yield the log under faults far beyond what the tuning expects."""
    run, blind_a = Run(log, capacity_ah, None), log.current_a.copy()
    blind_a[len(log) // 3 :][: len(log) // 8] = 0.0
    yield "capacity +25%", replace(run, capacity_ah=1.25 * capacity_ah)
    yield "bias 0.05C", run.changed(current_a=log.current_a + 0.05 * capacity_ah)
    yield "blind", run.changed(current_a=blind_a)
    silent_s = log.time_s - log.time_s[len(log) // 8]
    yield "away", run.rows((silent_s < 0) | (silent_s > 1900))


def score_logs(model: CellModel, logs: Sequence[Log], faults=scenarios) -> Result:
    scores = {}
    for seed, log in enumerate(logs):
        for name, run in faults(log, model.capacity_ah, seed):
            out = run.estimate(model)
            scores.setdefault(name, []).append(score(run.log.time_s, out.soc, out.soc_std, run.log.soc_ref))
    every = [each for group in scores.values() for each in group]
    return Result(
        {name: 100 * float(np.mean([each.rmse for each in group])) for name, group in scores.items()},
        float(np.mean([each.coverage for each in every])),
        100 * float(np.mean([each.sigma for each in every])),
    )
