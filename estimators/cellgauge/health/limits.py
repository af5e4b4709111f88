"""The largest constant current that a cell can hold for a while.

A forecast starts from the measured voltage and adds the circuit's changes, so an error of the
estimate that does not change within the horizon drops out. `side` is 1 for discharge, -1 for charge.
"""

import math
from typing import NamedTuple

from cellgauge.compiled import Record, inline
from cellgauge.health.alerts import Fault
from cellgauge.health.present import Present
from cellgauge.health.state import SENSOR_FAULTS, is_active
from cellgauge.models.circuit import SECONDS_PER_HOUR, move_hysteresis, soc_spent
from cellgauge.models.tables import Circuit, circuit_at, clip, soc_at
from cellgauge.records import UNKNOWN_SOC_STD

_SIGMAS = 2.0
_LEAST_MARGIN = 0.15
_UNTESTED_MARGIN = 1.0
_TESTED_V2 = 0.03**2
_HALVINGS = 7


class Horizon(NamedTuple):
    """A length of time, and the share of its way that each branch goes in it."""

    length_s: float
    rise1: float
    rise2: float


class Start(NamedTuple):
    """The state from which a forecast sets out."""

    soc: float
    circuit: Circuit
    capacity_ah: float


class Drops(NamedTuple):
    """How much further each part of the circuit lowers the voltage by the end of a horizon."""

    rest_v: float
    ohmic_v: float
    branch1_v: float
    branch2_v: float


@inline
def make_horizon(estimate: Record, now: Present, length_s: float) -> Horizon:
    """Work out the exponentials once for all the currents that will be tried."""
    tau1_s = estimate.tau1_s if estimate.tau1_s > 0.0 else now.circuit.tau1_s
    return Horizon(length_s, -math.expm1(-length_s / tau1_s), -math.expm1(-length_s / now.circuit.tau2_s))


@inline
def voltage_after(estimate: Record, now: Present, table: Record, horizon: Horizon, current_a: float) -> float:
    """Return the expected voltage after holding a current, with no margin."""
    start = Start(estimate.soc, now.circuit, estimate.capacity_ah)
    drops = _drops(estimate, now, start, table, horizon, current_a)
    return now.voltage_v - drops.rest_v - drops.ohmic_v - drops.branch1_v - drops.branch2_v


@inline
def power_at(estimate: Record, now: Present, table: Record, horizon: Horizon, current_a: float) -> float:
    """Return the constant power that never needs more than this current within the horizon."""
    first_v = now.voltage_v - now.r0_scale * now.circuit.r0_ohm * (current_a - now.current_a)
    return abs(current_a) * max(min(first_v, voltage_after(estimate, now, table, horizon, current_a)), 0.0)


@inline
def current_limit(
    estimate: Record,
    finding: Record,
    now: Present,
    table: Record,
    options: Record,
    horizon: Horizon,
    side: float,
    at_most_a: float,
) -> float:
    """Return the size of the largest current that stays within every bound, with margins."""
    high_a = min(at_most_a, _highest_allowed(estimate, finding, table, options, horizon, side))
    if high_a <= 0.0:
        return 0.0
    start, factor = _worst_start(estimate, now, table, side), _resistance_factor(finding, now)
    limit_v = table.voltage_min_v if side > 0.0 else table.voltage_max_v
    room_v = side * (now.voltage_v - limit_v) - _SIGMAS * now.circuit.rest_error_v

    low_a, trial_a = 0.0, high_a
    for _ in range(2 * _HALVINGS):
        if _worst_drop(_drops(estimate, now, start, table, horizon, side * trial_a), factor, side) <= room_v:
            low_a = trial_a
        else:
            high_a = trial_a
        if high_a - low_a <= high_a * 0.5**_HALVINGS:
            break
        trial_a = 0.5 * (low_a + high_a)
    return low_a


@inline
def _highest_allowed(
    estimate: Record, finding: Record, table: Record, options: Record, horizon: Horizon, side: float
) -> float:
    """Apply the bounds on current, SOC and temperature. A cell whose voltage is unseen gets nothing."""
    blind = is_active(finding, Fault.VOLTAGE_MISSING) or is_active(finding, Fault.VOLTAGE_STUCK)
    blind = blind or estimate.soc_std >= UNKNOWN_SOC_STD or estimate.capacity_ah == 0.0
    if blind or not options.min_temperature_c <= estimate.temperature_c <= options.max_temperature_c:
        return 0.0
    if side > 0.0:
        c_rate, room, inside = (
            options.max_discharge_c_rate,
            estimate.soc - options.min_soc,
            options.min_soc > 0.0,
        )
    elif options.min_charge_temperature_c <= estimate.temperature_c <= options.max_charge_temperature_c:
        c_rate, room, inside = (
            options.max_charge_c_rate,
            options.max_soc - estimate.soc,
            options.max_soc < 1.0,
        )
    else:
        return 0.0
    if inside:  # at empty and full the voltage limit is the guard, and a margin would keep a cell from them
        room -= _SIGMAS * estimate.soc_std
    return min(c_rate * table.capacity_ah, room * estimate.capacity_ah * SECONDS_PER_HOUR / horizon.length_s)


@inline
def _worst_start(estimate: Record, now: Present, table: Record, side: float) -> Start:
    """Put the cell as near the end as its uncertainty, or a voltage far from the circuit's, suggests."""
    soc, circuit = estimate.soc - side * _SIGMAS * estimate.soc_std, now.circuit
    drop_v = estimate.r0_ohm * now.current_a + estimate.u1_v + estimate.u2_v
    unexplained_v = -side * now.bias_v - _SIGMAS * (circuit.rest_error_v + circuit.load_error * abs(drop_v))
    if unexplained_v > 0.0:
        suggested = soc_at(table, circuit.ocv_v - side * unexplained_v, now.temperature)
        soc = side * min(side * soc, side * suggested)
    soc = clip(soc, 0.0, 1.0)
    capacity_ah = max(estimate.capacity_ah - _SIGMAS * estimate.capacity_std_ah, 0.5 * estimate.capacity_ah)
    return Start(soc, circuit_at(table, soc, now.temperature), capacity_ah)


@inline
def _resistance_factor(finding: Record, now: Present) -> float:
    """Return how many times its estimate the resistance may be. An untested cell may be an old one."""
    tested_v2 = 0.0 if finding.active & SENSOR_FAULTS else finding.excitation_v2
    untested = _TESTED_V2 / (_TESTED_V2 + tested_v2)
    measured = 1.0 + (1.0 - untested) * max(finding.resistance_ratio / now.r0_scale - 1.0, 0.0)
    return measured * (
        1.0 + max(_SIGMAS * now.circuit.load_error, _LEAST_MARGIN) + _UNTESTED_MARGIN * untested
    )


@inline
def _drops(
    estimate: Record, now: Present, start: Start, table: Record, horizon: Horizon, current_a: float
) -> Drops:
    spent = soc_spent(current_a, horizon.length_s, start.capacity_ah)
    first, last = start.circuit, circuit_at(table, start.soc - spent, now.temperature)
    hysteresis = move_hysteresis(table, estimate.hysteresis, spent)
    return Drops(
        first.ocv_v + estimate.hysteresis * first.hysteresis_v - last.ocv_v - hysteresis * last.hysteresis_v,
        now.r0_scale * (last.r0_ohm * current_a - first.r0_ohm * now.current_a),
        horizon.rise1 * (now.r1_scale * last.r1_ohm * current_a - estimate.u1_v),
        horizon.rise2 * (last.r2_ohm * current_a - estimate.u2_v),
    )


@inline
def _worst_drop(drops: Drops, factor: float, side: float) -> float:
    """Bound the move towards the limit at any moment: relief that takes time is not counted."""
    ohmic_v = side * drops.ohmic_v
    branches_v = max(side * drops.branch1_v, 0.0) + max(side * drops.branch2_v, 0.0)
    return max(side * drops.rest_v, 0.0) + max(ohmic_v * factor, ohmic_v / factor) + branches_v * factor
