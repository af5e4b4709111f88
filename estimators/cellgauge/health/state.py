"""What the monitor remembers of a cell, what it notes at each sample, and how it debounces."""

import numpy as np

from cellgauge.compiled import Record, inline
from cellgauge.health.alerts import CLEAR_AFTER_S, RAISE_AFTER_S, Fault

OCTAVES = 8
SOC_BANDS = 10

WATCH = np.dtype(
    [
        ("time_s", "<f8"),  # of the last sample that was used
        ("active", "<u2"),  # bit `1 << fault` of each raised fault
        ("pending", "<u2"),  # the same for faults whose evidence disagrees with `active`
        ("jumped", "?"),  # the last sample came after a jump of the clock
        ("has_temperature", "?"),
        ("pending_s", "<f4", len(Fault)),  # for how long it has disagreed
        # The last sample.
        ("current_a", "<f4"),
        ("voltage_v", "<f4"),  # 0 when there was none
        # The samples since the last review, and the model's resistance over one step as it was then.
        ("window_s", "<f4"),
        ("window_as", "<f4"),
        ("step_ohm", "<f4"),
        ("mean_current_a", "<f4"),  # over the window before
        ("mean_span_s", "<f4"),
        # sensors.py
        ("still_current_a", "<f4"),  # when the voltage reading last changed, or should have
        ("still_as", "<f4"),  # charge since then
        ("misses", "<f4"),  # fading count of the times that it should have
        ("missed_v", "<f4"),  # the largest of them
        ("noise_v", "<f4"),
        ("settling_v", "<f4"),  # fading sum of the drops that recent steps of current began
        ("excess_v", "<f4"),  # of the last change of voltage, over what current explained
        ("jump_v", "<f4"),  # the last excess that the step after it did not explain either
        ("reversals", "<f4"),  # fading count of such jumps that undid the one before
        ("still_reversals", "<f4"),  # those since the current reading last changed
        ("temperature_c", "<f4"),  # the last plausible reading
        ("temperature_age_s", "<f4"),
        # response.py
        ("polarity", "<f4"),  # near 1 if voltage falls on discharge, near -1 if it rises
        ("resistance_ratio", "<f4"),  # measured at steps of current, over the model's
        ("excitation_v2", "<f4"),  # sum of the squared steps behind that ratio
        ("steps", "<f4"),  # and their number
        ("leg_voltage_v", "<f4"),  # at the start of this stretch of steady current
        ("leg_current_a", "<f4"),
        ("leg_as", "<f4"),
        # misfit.py
        ("misfit", "<f4"),
        # peers.py
        ("depth", "<f4", SOC_BANDS),  # the least that SOC has lain below the pack's; 0 for an unseen band
        # energy.py
        ("load_a", "<f4"),
        ("peak_a", "<f4"),
        ("load_as", "<f4"),  # the charge behind those two
        # taper.py
        ("taper_current_a", "<f4"),  # where the fall that is being timed began
        ("taper_voltage_v", "<f4"),
        ("taper_age_s", "<f4"),
        ("tau_s", "<f4"),  # 0 unless the current is tapering
        ("held_s", "<f4"),  # since it began to
        ("tail_tau_s", "<f4", OCTAVES),  # as remembered; 0 for a current that has not been seen
        ("tail_scale", "<f4"),  # this taper's τ over the remembered one
        ("tail_s", "<f4"),  # what the memory gives for a taper from the present current
        ("tail_as", "<f4"),
    ],
    align=True,
)

FINDING = np.dtype(
    [
        ("event", "<i2"),  # 0, or fault + 1 when it was raised at this sample and minus that when cleared
        ("active", "<u2"),
        ("value", "<f4"),  # the event's evidence
        ("threshold", "<f4"),
        ("current_a", "<f4"),  # these are copies from `WATCH`, for the outlook
        ("voltage_v", "<f4"),
        ("resistance_ratio", "<f4"),
        ("excitation_v2", "<f4"),
        ("mean_current_a", "<f4"),
        ("load_a", "<f4"),
        ("peak_a", "<f4"),
        ("lag_s", "<f4"),  # since the middle of the window behind that mean
        ("tau_s", "<f4"),
        ("held_s", "<f4"),
        ("tail_s", "<f4"),
        ("tail_as", "<f4"),
    ],
    align=True,
)

SENSOR_FAULTS = sum(
    1 << fault
    for fault in (
        Fault.VOLTAGE_MISSING,
        Fault.VOLTAGE_STUCK,
        Fault.CURRENT_STUCK,
        Fault.VOLTAGE_IMPLAUSIBLE,
        Fault.CURRENT_REVERSED,
    )
)
"""While one of these stands, voltage and current say nothing about the cell."""

NEARLY_EMPTY_SOC = 0.15
"""Below this, resistance climbs and voltage falls so steeply that a small error of SOC looks like a fault."""

TESTED_V2 = 0.05**2
"""The `excitation_v2` from which the measured resistance counts as evidence."""

_LITHIUM_V = 4.2
_LONGEST_CREDIT_S = 120.0


@inline
def volt_scale(table: Record) -> float:
    """Return the factor for thresholds that are stated in volts of a single lithium cell."""
    return max(1.0, table.voltage_max_v * (1.0 / _LITHIUM_V))


@inline
def is_active(state: Record, fault: Fault) -> bool:
    """Tell whether a fault stands raised in a `WATCH` or a `FINDING`."""
    return state.active & (1 << fault.value) != 0


@inline
def judge(
    state: Record, finding: Record, fault: Fault, present: bool, value: float, threshold: float, step_s: float
) -> None:
    """Raise or clear a fault once the evidence has been against its state for long enough.

    That takes two samples at least, and one long step counts for little. A sample carries one event,
    so a second fault that falls due at the same sample waits for the next.
    """
    bit = 1 << fault.value
    if not (state.active ^ (bit * present) | state.pending) & bit:  # the usual case, in one test
        return
    if present == is_active(state, fault):
        state.pending ^= bit
    elif not state.pending & bit:
        state.pending |= bit
        state.pending_s[fault.value] = 0.0
    else:
        state.pending_s[fault.value] += min(step_s, _LONGEST_CREDIT_S)
        wait_s = RAISE_AFTER_S[fault.value] if present else CLEAR_AFTER_S[fault.value]
        if state.pending_s[fault.value] >= wait_s and finding.event == 0:
            state.active ^= bit
            state.pending ^= bit
            finding.event = fault.value + 1 if present else -fault.value - 1
            finding.value, finding.threshold = value, threshold
