"""The loops that forecast for chosen cells and packs. A lone cell is a string of one."""

import math

import numpy as np

from cellgauge.compiled import Floats, Record, Rows, inline, kernel
from cellgauge.health.charging import time_to_full
from cellgauge.health.energy import deliverable_ah, energy_of
from cellgauge.health.limits import (
    allowed_current,
    make_horizon,
    make_suspect,
    power_at,
    safe_current,
    voltage_after,
)
from cellgauge.health.present import has_started, take_present
from cellgauge.models.tables import clip

STRING = np.dtype(
    [
        ("first", "<i8"),  # given: the index of its first sample, its size and its model
        ("cells", "<i8"),
        ("model", "<i8"),
        ("energy_wh", "<f8"),
        ("time_to_full_s", "<f8"),
        ("usable_soc", "<f8"),
        ("usable_capacity_ah", "<f8"),
        ("soc_spread", "<f8"),
        ("weakest_cell", "<i8"),
    ]
)

_SIDES = (-1.0, 1.0)


@kernel
def look_ahead(
    tables: Rows,
    options: Rows,
    horizons_s: Floats,
    estimates: Rows,
    findings: Rows,
    strings: Rows,
    limits: Floats,
) -> None:
    """Fill in each string, and `limits[amperes or watts, charge or discharge, string, horizon]`.

    The amperes arrive infinite and the watts zero.
    """
    for n in range(len(strings)):
        string = strings[n]
        table, cells = tables[string.model], slice(string.first, string.first + string.cells)
        _measure_balance(string, estimates[cells], table, options[0])
        _find_ends(string, estimates[cells], findings[cells], table, options[0])
        currents_a, powers_w = limits[0, :, n], limits[1, :, n]
        for k in range(string.first, string.first + string.cells):
            _tighten(currents_a, estimates[k], findings[k], table, options[0], horizons_s)
        for k in range(string.first, string.first + string.cells):
            _add_power(powers_w, currents_a, estimates[k], findings[k], table, horizons_s)


@kernel
def predict_voltages(
    tables: Rows,
    samples: Rows,
    estimates: Rows,
    findings: Rows,
    currents_a: Floats,
    length_s: float,
    out: Floats,
) -> None:
    """Write the voltage that each sample's cell would have after holding a current."""
    for k in range(len(samples)):
        table, estimate = tables[samples[k].model], estimates[k]
        now = take_present(estimate, findings[k], table)
        out[k] = voltage_after(estimate, now, table, make_horizon(estimate, now, length_s), currents_a[k])


@inline
def _tighten(
    currents_a: Floats, estimate: Record, finding: Record, table: Record, options: Record, horizons_s: Floats
) -> None:
    """Lower a string's current limits to what one of its cells allows."""
    now = take_present(estimate, finding, table)
    suspects = (
        make_suspect(estimate, finding, now, table, -1.0),
        make_suspect(estimate, finding, now, table, 1.0),
    )
    for h in range(len(horizons_s)):
        horizon = make_horizon(estimate, now, horizons_s[h])
        for direction, side in enumerate(_SIDES):
            limit_a = allowed_current(estimate, finding, table, options, horizon.length_s, side)
            limit_a = min(limit_a, currents_a[direction, h])
            for suspect in suspects:
                limit_a = safe_current(estimate, now, suspect, table, horizon, side, limit_a)
            currents_a[direction, h] = limit_a


@inline
def _add_power(
    powers_w: Floats, currents_a: Floats, estimate: Record, finding: Record, table: Record, horizons_s: Floats
) -> None:
    """Add one cell's share of a string's power limits."""
    now = take_present(estimate, finding, table)
    for h in range(len(horizons_s)):
        horizon = make_horizon(estimate, now, horizons_s[h])
        for direction, side in enumerate(_SIDES):
            if currents_a[direction, h] > 0.0:
                powers_w[direction, h] += power_at(
                    estimate, now, table, horizon, side * currents_a[direction, h]
                )


@inline
def _measure_balance(string: Record, estimates: Rows, table: Record, options: Record) -> None:
    """A string stops when its first cell is empty or full."""
    empty_soc = max(options.min_soc, table.empty_soc)
    held_ah, room_ah, lowest, highest = math.inf, math.inf, math.inf, -math.inf
    for k in range(len(estimates)):
        soc, span_ah = estimates[k].soc, estimates[k].soc_span_ah
        if has_started(estimates[k]):
            if (soc - empty_soc) * span_ah < held_ah:
                held_ah, string.weakest_cell = (soc - empty_soc) * span_ah, k
            room_ah = min(room_ah, (options.max_soc - soc) * span_ah)
            lowest, highest = min(lowest, soc), max(highest, soc)
    if lowest <= highest:
        string.soc_spread, string.usable_capacity_ah = highest - lowest, max(held_ah + room_ah, 0.0)
        string.usable_soc = clip(held_ah / string.usable_capacity_ah, 0.0, 1.0) if held_ah > 0.0 else 0.0


@inline
def _find_ends(string: Record, estimates: Rows, findings: Rows, table: Record, options: Record) -> None:
    """Fill in the time until the first cell is full, and the energy until the first is empty."""
    charge_ah, string.time_to_full_s = math.inf, math.nan
    for k in range(len(estimates)):
        if has_started(estimates[k]):
            now = take_present(estimates[k], findings[k], table)
            charge_ah = min(charge_ah, deliverable_ah(estimates[k], findings[k], now, table, options))
            left_s = time_to_full(estimates[k], findings[k], now, table, options)
            if left_s < string.time_to_full_s or math.isnan(string.time_to_full_s):
                string.time_to_full_s = left_s
    for k in range(len(estimates)):
        if has_started(estimates[k]):
            now = take_present(estimates[k], findings[k], table)
            string.energy_wh += energy_of(estimates[k], findings[k], now, table, charge_ah)
