"""The circuit's voltage over the evidence, and its derivatives by every unknown."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgauge.compiled import Floats, kernel
from cellgauge.fitting.empty import sweep_curve
from cellgauge.fitting.evidence import Evidence
from cellgauge.fitting.unknowns import FINE_SOC, SWEEP_SHIFT_V, Unknowns
from cellgauge.models.circuit import hysteresis_range
from cellgauge.models.tables import clip

_SWEEP_DRIFT = 0.02


class Response:
    """Evaluates a vector of unknowns at chosen rows. The branches still run through every row."""

    def __init__(self, evidence: Evidence, unknowns: Unknowns, rows: NDArray[np.intp]) -> None:
        self._evidence, self._unknowns, self._rows = evidence, unknowns, rows
        self._bases = {
            name: surface.basis(evidence.soc, evidence.temperature_c)
            for name, surface in unknowns.surfaces.items()
        }
        low_rate = evidence.low_rate[rows, None]
        self._linear = {name: self._dense(name) for name in ("ocv", "hysteresis", "r0")}
        self._linear["ocv_shift"] = self._dense("ocv_shift") * ~low_rate
        self._linear["sweep_shift"] = self._dense("sweep_shift") * _sweep_leeway(evidence)[rows, None]

    def voltage(self, vector: Floats, jacobian: Floats | None = None) -> Floats:
        """Return the voltage at the chosen rows, and fill in `jacobian` if there is one."""
        evidence, rows, where, linear = self._evidence, self._rows, self._unknowns.where, self._linear
        span = float(np.exp(vector[where["span"]][0]))
        hysteresis = hysteresis_along(evidence.soc, evidence.step_s, span)[rows]
        half_gap_v = linear["hysteresis"] @ vector[where["hysteresis"]]
        r0_ohm = np.exp(vector[where["r0"]])
        voltage_v = hysteresis * half_gap_v - evidence.current_a[rows] * (linear["r0"] @ r0_ohm)
        for name in ("ocv", "ocv_shift", "sweep_shift"):
            voltage_v += linear[name] @ vector[where[name]]
            if jacobian is not None:
                jacobian[:, where[name]] = linear[name]
        if jacobian is not None:
            wider = hysteresis_along(evidence.soc, evidence.step_s, span * np.exp(0.02))[rows]
            jacobian[:, where["span"]] = ((wider - hysteresis) / 0.02 * half_gap_v)[:, None]
            jacobian[:, where["hysteresis"]] = linear["hysteresis"] * hysteresis[:, None]
            jacobian[:, where["r0"]] = linear["r0"] * r0_ohm * -evidence.current_a[rows, None]
        for resistance, tau in self._unknowns.branches:
            voltage_v -= self._branch(vector, resistance, tau, jacobian)
        return voltage_v

    def _branch(self, vector: Floats, resistance: str, tau: str, jacobian: Floats | None) -> Floats:
        evidence, where = self._evidence, self._unknowns.where
        knots = {name: np.exp(vector[where[name]]) for name in (resistance, tau)}
        r_ohm, tau_s = (self._bases[name].at(values) for name, values in knots.items())
        branch = run_branch(evidence.step_s, evidence.current_a, r_ohm, tau_s)
        if jacobian is not None:
            lag_v = np.r_[0.0, branch.voltage_v[:-1]] - r_ohm * evidence.current_a
            ratio = np.where(np.isfinite(evidence.step_s), evidence.step_s, 0.0) / tau_s
            for name, drive in ((resistance, branch.drive_a), (tau, branch.keep * ratio * lag_v / tau_s)):
                basis, block = self._bases[name], np.empty((len(self._rows), len(knots[name])))
                running = np.zeros(len(knots[name]))
                _lag_each_knot(branch.keep, drive, basis.knots, basis.shares, self._rows, running, block)
                jacobian[:, where[name]] = block * -knots[name]
        return branch.voltage_v[self._rows]

    def _dense(self, name: str) -> Floats:
        return self._bases[name].dense(self._rows, self._unknowns.surfaces[name].size)


def _sweep_leeway(evidence: Evidence) -> Floats:
    """Return how freely a low-rate test may depart from the OCV at each row: 1 where it is flat.

    Its count of charge drifts over the days that it takes, and at a knee that alone is 100 mV.
    """
    curve_v = sweep_curve(evidence, FINE_SOC)
    if curve_v is None:
        return evidence.low_rate.astype(float)
    drift_v = np.gradient(curve_v, FINE_SOC) * _SWEEP_DRIFT * (1 - FINE_SOC)
    return evidence.low_rate * np.interp(evidence.soc, FINE_SOC, np.hypot(1, drift_v / SWEEP_SHIFT_V))


class BranchRun(NamedTuple):
    """A branch's voltage at each row, and the terms of U ← keep·U + R·drive that made it."""

    voltage_v: Floats
    keep: Floats
    drive_a: Floats


def run_branch(step_s: Floats, current_a: Floats, r_ohm: Floats, tau_s: Floats) -> BranchRun:
    """Run one RC branch, from rest wherever the step is infinite."""
    keep = np.exp(-step_s / tau_s)
    drive_a = np.where(np.isfinite(step_s), (1 - keep) * current_a, 0.0)
    voltage_v = drive_a * r_ohm
    _lag(keep, voltage_v)
    return BranchRun(voltage_v, keep, drive_a)


def hysteresis_along(soc: Floats, step_s: Floats, span: float) -> Floats:
    """Return h at each row. Where a log begins, only being near full or empty says anything of it."""
    hysteresis = np.empty(len(soc))
    _follow_hysteresis(np.ascontiguousarray(soc), step_s, span, hysteresis)
    return hysteresis


@kernel
def _follow_hysteresis(soc: Floats, step_s: Floats, span: float, out: Floats) -> None:
    for k in range(len(soc)):
        if k == 0 or np.isinf(step_s[k]):
            out[k] = 0.5 * (hysteresis_range(soc[k])[0] + hysteresis_range(soc[k])[1])
        else:
            out[k] = out[k - 1] + 2.0 * (soc[k] - soc[k - 1]) / span
        out[k] = clip(out[k], -1.0, 1.0)


@kernel
def _lag(keep: Floats, values: Floats) -> None:
    for k in range(1, len(values)):
        values[k] += keep[k] * values[k - 1]


@kernel
def _lag_each_knot(
    keep: Floats,
    drive: Floats,
    knots: NDArray[np.intp],
    shares: Floats,
    rows: NDArray[np.intp],
    running: Floats,
    out: Floats,
) -> None:
    """Pass each knot's share of `drive` through the lag, and keep the result at `rows`."""
    kept = 0
    for k in range(rows[-1] + 1):
        for knot in range(len(running)):
            value = running[knot] * keep[k]
            running[knot] = value if abs(value) > 1e-30 else 0.0  # subnormal numbers are slow
        for corner in range(knots.shape[1]):
            running[knots[k, corner]] += drive[k] * shares[k, corner]
        if k == rows[kept]:
            for knot in range(len(running)):
                out[kept, knot] = running[knot]
            kept += 1
