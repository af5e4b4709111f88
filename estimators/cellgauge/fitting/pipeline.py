"""From logs to a cell model."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any, TypeAlias

import numpy as np

from cellgauge.compiled import Floats
from cellgauge.errors import CellgaugeError
from cellgauge.filters import DEFAULT_ESTIMATOR, find_estimator
from cellgauge.fitting.error_tables import error_tables
from cellgauge.fitting.evidence import ROOM_TEMPERATURE_C, gather, has_open_charge_leg, is_low_rate
from cellgauge.fitting.open_loop import open_loop
from cellgauge.fitting.reference import anchor, counted_from, find_capacity, steps_s
from cellgauge.fitting.report import report
from cellgauge.fitting.solver import solve
from cellgauge.fitting.tabulate import tabulate
from cellgauge.fitting.unknowns import Unknowns
from cellgauge.logs import Log, read_log
from cellgauge.models.schema import CellModel

Source: TypeAlias = str | PathLike[str] | Log

_FEWEST_ROWS = 20


def fit(
    paths: Source | Sequence[Source],
    capacity_ah: float | None = None,
    estimator: str | Sequence[str] = DEFAULT_ESTIMATOR,
    *,
    name: str = "fitted",
    credit: str = "",
    branches: int = 2,
    voltage_min_v: float | None = None,
    voltage_max_v: float | None = None,
    progress: Callable[[str], None] = lambda text: None,
) -> CellModel:
    """Fit a model to one cell's logs, given as paths or as `Log`s, and train the named estimators.

    A log without `soc_ref` is counted from its full charges. Capacity and the voltage limits come
    from the logs unless given. `model.fit` says what was concluded and what would improve the model.
    """
    methods = {
        each: find_estimator(each) for each in ([estimator] if isinstance(estimator, str) else estimator)
    }
    if branches not in (1, 2):
        raise CellgaugeError(f"branches must be 1 or 2, not {branches}")
    if capacity_ah is not None and not 0 < capacity_ah < np.inf:
        raise CellgaugeError(f"capacity_ah must be a positive number, not {capacity_ah}")
    logs = _read(paths, progress)
    limits = _voltage_limits(logs, voltage_min_v, voltage_max_v)
    notes = [
        f"{log.name} has no temperature: {ROOM_TEMPERATURE_C:.0f} °C is assumed."
        for log in logs
        if log.temperature_c is None
    ]
    if capacity_ah is None:
        capacity_ah, how = find_capacity(logs, limits["voltage_max_v"])
        notes.append(how)
    facts = {"name": name, "credit": credit, "capacity_ah": float(f"{capacity_ah:.6g}"), **limits}

    logs = _with_references(logs, facts, branches, notes, progress)
    notes += [
        f"{log.name} is a low-rate test"
        + (
            " whose charge leg does not return to full: only its discharge is used."
            if has_open_charge_leg(log)
            else "."
        )
        for log in logs
        if is_low_rate(log, capacity_ah)
    ]
    model = _fit_circuit(logs, facts, branches, notes, progress)

    trained = {}
    for each, method in methods.items():
        if method.train is not None:
            progress(f"training {each}")
            trained[each] = {
                key: list(map(float, values)) for key, values in method.train(model, logs).items()
            }
    return model.model_copy(update={"trained": trained})


def residuals(model: CellModel, log: Log) -> tuple[Floats, Floats]:
    """Return a log's SOC, found as `fit` finds it, and its measured minus the model's voltage."""
    log = anchor(log, model.capacity_ah, model.voltage_max_v)
    if log.soc_ref is None:
        log = _place(model, log)
    assert log.soc_ref is not None
    step_s = np.r_[np.inf, steps_s(log)[1:]]
    known = _bridged(log.temperature_c)
    temperature_c = np.full(len(log), ROOM_TEMPERATURE_C) if known is None else known
    soc = _bridged(log.soc_ref)
    assert soc is not None
    return soc, log.voltage_v - open_loop(model, step_s, log.current_a, temperature_c, soc).voltage_v


def _read(paths: Source | Sequence[Source], progress: Callable[[str], None]) -> list[Log]:
    logs = []
    for source in [paths] if isinstance(paths, str | PathLike | Log) else paths:
        if not isinstance(source, Log):
            progress(f"reading {source}")
            source = read_log(source)
        voltage_v = _bridged(source.voltage_v)
        if voltage_v is None or len(source) < _FEWEST_ROWS:
            raise CellgaugeError(f"{source.name} has fewer than {_FEWEST_ROWS} voltages: too few to fit")
        logs.append(
            replace(
                source,
                voltage_v=voltage_v,
                temperature_c=_bridged(source.temperature_c),
                soc_ref=_bridged(source.soc_ref),
            )
        )
    if not logs:
        raise CellgaugeError("fit needs at least one log")
    return logs


def _bridged(column: Floats | None) -> Floats | None:
    """Fill empty cells from their neighbours. A column with no value at all is None."""
    if column is None or np.isfinite(column).all():
        return column
    rows = np.flatnonzero(np.isfinite(column))
    return np.interp(np.arange(len(column)), rows, column[rows]) if len(rows) else None


def _voltage_limits(logs: Sequence[Log], lowest_v: float | None, highest_v: float | None) -> dict[str, float]:
    """Take each limit that is not given from the logs, passing over a single overshoot."""
    if lowest_v is None:
        lowest_v = float(np.median(sorted(log.voltage_v.min() for log in logs)[:3][:1]))
    if highest_v is None:
        highest_v = max(float(np.percentile(log.voltage_v, 99.9)) for log in logs)
    if not 0 < lowest_v < highest_v:
        raise CellgaugeError(
            f"the voltage limits must be positive and rising, not {lowest_v:g} to {highest_v:g} V"
        )
    return {"voltage_min_v": round(lowest_v, 2), "voltage_max_v": round(highest_v, 2)}


def _with_references(
    logs: list[Log], facts: dict[str, Any], branches: int, notes: list[str], progress: Callable[[str], None]
) -> list[Log]:
    """Give every log a `soc_ref`: its own, counted from full charges, or placed by a first fit."""
    capacity_ah = facts["capacity_ah"]
    anchored = [anchor(log, capacity_ah, facts["voltage_max_v"]) for log in logs]
    notes += [
        f"{log.name} has no soc_ref: SOC is counted from its full charges."
        for log, given in zip(anchored, logs, strict=True)
        if log is not given
    ]
    if all(log.soc_ref is None for log in anchored):
        fullest = max(range(len(logs)), key=lambda index: logs[index].voltage_v.max())
        anchored[fullest] = counted_from(logs[fullest], 1.0, capacity_ah)
        notes.append(
            f"No log shows a full charge: the fullest point of {logs[fullest].name} is taken as full."
        )
    loose = [log for log in anchored if log.soc_ref is None]
    if not loose:
        return anchored
    notes += [
        f"{log.name} has no soc_ref and no full charge: its SOC is found from its voltage." for log in loose
    ]
    first = _fit_circuit([log for log in anchored if log.soc_ref is not None], facts, branches, [], progress)
    return [_place(first, log) if log.soc_ref is None else log for log in anchored]


def _place(model: CellModel, log: Log) -> Log:
    """Return the log counted from the SOC at which the model explains it best."""
    evidence = gather([counted_from(log, 1.0, model.capacity_ah)], model.capacity_ah)

    def misfit(highest_soc: float) -> float:
        soc = evidence.soc + highest_soc - 1
        run = open_loop(model, evidence.step_s, evidence.current_a, evidence.temperature_c, soc)
        # Light loads say most about SOC, since a first fit may not know this temperature's resistance.
        doubt_v = np.hypot(0.01, 0.3 * run.resistance_ohm * evidence.current_a)
        return float(np.nansum(evidence.weight * np.abs(evidence.voltage_v - run.voltage_v) / doubt_v))

    lowest = min(1 - evidence.soc.min(), 1.0)
    best = min(np.linspace(lowest, 1, 26), key=misfit)
    best = min(np.clip(best + np.linspace(-0.04, 0.04, 41), lowest, 1), key=misfit)
    return counted_from(log, float(best), model.capacity_ah)


def _fit_circuit(
    logs: Sequence[Log],
    facts: dict[str, Any],
    branches: int,
    notes: list[str],
    progress: Callable[[str], None],
) -> CellModel:
    evidence = gather(logs, facts["capacity_ah"])
    if not evidence.weight[~evidence.low_rate].any():
        evidence = replace(evidence, low_rate=np.zeros_like(evidence.low_rate))
    if np.ptp(evidence.soc) < 0.02 or not evidence.weight.any():
        raise CellgaugeError(
            "SOC hardly moves within 0 to 1 in these logs: check the capacity, and the units of current and time"
        )
    unknowns = Unknowns(evidence, branches)
    model = CellModel(**facts, **tabulate(unknowns, solve(evidence, unknowns, progress)))
    progress("measuring the model's error")
    described = report(model, evidence, [log.name for log in logs], notes)
    return model.model_copy(update=error_tables(model, evidence) | {"fit": described})
