"""Solve for all the tables at once, by damped Gauss-Newton steps on a robust voltage error."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from cellgauge.compiled import Floats
from cellgauge.errors import CellgaugeError
from cellgauge.fitting.evidence import Evidence
from cellgauge.fitting.response import Response
from cellgauge.fitting.unknowns import Unknowns

_ROWS = 12_000
_MAX_STEPS = 25
_LONGEST_LOG_STEP = 1.0
_OBSERVATIONS_PER_SWEEP = 300.0
"""Model errors are far from independent, so a full discharge counts as this many measurements."""
_REST_ERROR_V = 0.003
_LOAD_ERROR = 0.07
_FLOOR_STIFFNESS = 1 / 2e-5


def solve(evidence: Evidence, unknowns: Unknowns, progress: Callable[[str], None]) -> Floats:
    """Return the vector of unknowns that best explains the evidence."""
    rows, share = _choose_rows(evidence.weight)
    response, measured_v = Response(evidence, unknowns, rows), evidence.voltage_v[rows]
    r0_ohm = _typical_resistance(evidence)
    vector = unknowns.first_guess(evidence, r0_ohm)
    beliefs, expected = unknowns.beliefs(vector)
    floors, lowest = unknowns.floors()
    prior = beliefs.T @ beliefs
    volts = np.abs(evidence.voltage_v).max() / 4.0  # errors are stated for one lithium cell
    error_v = np.hypot(_REST_ERROR_V * max(volts, 1.0), _LOAD_ERROR * r0_ohm * evidence.current_a[rows])
    count = _OBSERVATIONS_PER_SWEEP * share

    def cost(vector: Floats, voltage_v: Floats) -> float:
        misfit = count @ (2 * np.hypot(1, (measured_v - voltage_v) / error_v))
        below = _FLOOR_STIFFNESS * np.minimum(floors @ vector - lowest, 0)
        return float(misfit + np.sum((beliefs @ vector - expected) ** 2) + below @ below)

    jacobian = np.empty((len(rows), unknowns.size))
    damping = np.zeros(unknowns.size)
    damping[unknowns.where["span"].start :] = 1.0  # only the logarithms make the problem nonlinear
    strength = 30.0
    for step in range(_MAX_STEPS):
        progress(f"fitting the circuit, step {step + 1}")
        voltage_v = response.voltage(vector, jacobian)
        before, miss = cost(vector, voltage_v), (measured_v - voltage_v) / error_v
        root_weight = np.sqrt(count / np.hypot(1, miss))
        jacobian *= (root_weight / error_v)[:, None]
        normal = jacobian.T @ jacobian + prior
        pull = jacobian.T @ (root_weight * miss) + beliefs.T @ (expected - beliefs @ vector)
        for _ in range(8):
            move = _step_above_floors(
                normal + np.diag(strength * damping), pull, floors, lowest - floors @ vector
            )
            trial = vector + np.where(damping > 0, np.clip(move, -_LONGEST_LOG_STEP, _LONGEST_LOG_STEP), move)
            after = cost(trial, response.voltage(trial))
            if after < before:
                vector, strength = trial, strength / 3
                break
            strength *= 10
        if not before - after > 3e-4 * before:
            break
    return vector


def _choose_rows(weight: Floats) -> tuple[NDArray[np.intp], Floats]:
    """Draw rows in proportion to their weight, and return the weight that each then stands for."""
    total = np.cumsum(weight)
    # Jitter keeps the draw from locking on to a repeating drive cycle.
    marks = (np.arange(_ROWS) + np.random.default_rng(0).random(_ROWS)) * total[-1] / _ROWS
    rows, times = np.unique(np.searchsorted(total, marks), return_counts=True)
    return rows, times * total[-1] / _ROWS


def _typical_resistance(evidence: Evidence) -> float:
    """Return the usual fall of voltage per ampere over the larger steps of current.

    It looks across two rows, since some cyclers log a step's first row before the voltage has moved.
    """
    change_a = evidence.current_a[2:] - evidence.current_a[:-2]
    change_v = evidence.voltage_v[2:] - evidence.voltage_v[:-2]
    within = np.isfinite(evidence.step_s[2:] + evidence.step_s[1:-1])
    large = within & (np.abs(change_a) > 0.2 * np.percentile(np.abs(evidence.current_a), 95))
    if not large.any():
        raise CellgaugeError(
            "the current never steps in these logs, so resistance cannot be told from OCV: "
            "add a log with pulses, a drive cycle, or a rest after a load"
        )
    resistance = float(np.percentile(-change_v[large] / change_a[large], 60))
    if resistance <= 0:
        raise CellgaugeError(
            "voltage rises with discharge current in these logs: current must be positive on discharge "
            "(see --current-sign)"
        )
    return resistance


def _step_above_floors(normal: Floats, pull: Floats, floors: Floats, needed: Floats) -> Floats:
    """Solve normal·move = pull, with a stiff spring on each floor that the move would break."""
    active = needed > 0
    for _ in range(12):
        springs = _FLOOR_STIFFNESS * floors[active]
        move = np.linalg.solve(
            normal + springs.T @ springs, pull + springs.T @ (_FLOOR_STIFFNESS * needed[active])
        )
        broken = floors @ move < needed
        if np.array_equal(broken, active):
            break
        active = broken
    return move.astype(np.float64)
