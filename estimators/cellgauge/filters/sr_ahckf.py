"""The default estimator."""

import math
from dataclasses import asdict, dataclass

import numpy as np

from cellgauge.compiled import Record, Rows, inline, kernel, scratch
from cellgauge.filters.base import Estimator, each_sample
from cellgauge.filters.square_root import bound_first_state, correct, cubature, triangularise
from cellgauge.identification.tracker import R0, R1, TAU1, TRACKER_FIELDS, high_pass, start_tracker, track
from cellgauge.models.circuit import move_hysteresis, soc_spent
from cellgauge.models.tables import Circuit, Place, circuit_at, clip, place_temperature, rest_voltage_at
from cellgauge.records import GAP, NO_VOLTAGE, OUTLIER, UNKNOWN_SOC_STD

SOC, U2, ERROR, OFFSET, FADE = range(5)
SIZE = 5
WIDE = 2 * SIZE


@dataclass(frozen=True)
class Tuning:
    gamma: float = 100.0
    start_noise_v: float = 0.01
    start_load_c: float = 0.5
    start_rest_c: float = 0.2
    start_carry: float = 0.5
    noise_floor_v: float = 0.001
    noise_weight: float = 0.02
    noise_load: float = 0.3
    colour_s: float = 5.0
    error_span: float = 0.3
    error_life_s: float = 1e5
    error_rest: float = 1.0
    error_load: float = 1.0
    u2_noise: float = 1.0
    soc_noise: float = 1e-5
    soc_noise_max: float = 3e-5
    unseen: float = 0.3
    offset_std_c: float = 0.007
    offset_life_s: float = 1e6
    fade_std: float = 0.8
    fade_noise: float = 0.004
    corner_s: float = 30.0
    memory_s: float = 1000.0
    tracker_colour_s: float = 10.0
    excitation_c: float = 0.1
    scale_std: tuple[float, float, float] = (0.3, 0.3, 0.3)
    std_floor: float = 0.001

    def record(self) -> Rows:
        values = asdict(self)
        layout = [(name, "<f8", np.shape(value)) for name, value in values.items()]
        return np.array([tuple(values.values())], layout)


STATE = np.dtype(
    [
        ("mean", "<f8", SIZE),
        ("factor", "<f8", (SIZE, SIZE)),
        ("branch_v", "<f8"),
        ("branch_slope_v", "<f8"),
        ("branch_doubt_v", "<f8"),
        ("hysteresis_low", "<f8"),
        ("hysteresis_high", "<f8"),
        ("slow_current_a", "<f8"),
        ("last_current_a", "<f8"),
        ("last_voltage_v", "<f8"),
        ("last_step_s", "<f8"),
        ("ocv_slope_v", "<f8"),
        ("noise", "<f8"),
        ("soc_noise", "<f8"),
        ("surprise", "<f8"),
        ("age", "<f8"),
        *TRACKER_FIELDS,
    ],
    align=True,
)


@inline
def error_scale(state: Record, circuit: Circuit, tuning: Record) -> float:
    load_v = (circuit.r0_ohm + circuit.r1_ohm + circuit.r2_ohm) * state.slow_current_a
    hysteresis_v = 0.4 * (state.hysteresis_high - state.hysteresis_low) * circuit.hysteresis_v
    return math.sqrt(
        (tuning.error_rest * circuit.rest_error_v) ** 2
        + (tuning.error_load * circuit.load_error * load_v) ** 2
        + hysteresis_v**2
    )


@inline
def assume(state: Record, soc: float, sample: Record, table: Record, circuit: Circuit, tuning: Record):
    """Set what the cell's past would be if it were at this SOC; return voltage and doubts."""
    current_a, one_c = sample.current_a, table.capacity_ah
    state.hysteresis_low = move_hysteresis(table, 1.0, 1.0 - soc)
    state.hysteresis_high = move_hysteresis(table, -1.0, -soc)
    if state.hysteresis_low > state.hysteresis_high:
        state.hysteresis_low = state.hysteresis_high = 0.5 * (state.hysteresis_low + state.hysteresis_high)
    most_a = (1.005 - soc) * 3600 * one_c / circuit.tau2_s
    state.slow_current_a = clip(tuning.start_carry * current_a, -one_c, min(one_c, most_a))
    loaded = abs(current_a) > 0.02 * one_c
    doubt_a = min((tuning.start_load_c if loaded else tuning.start_rest_c) * one_c, most_a)
    state.branch_v = circuit.r1_ohm * state.slow_current_a
    state.branch_doubt_v = circuit.r1_ohm * math.sqrt(doubt_a**2 + 0.25 * current_a**2)
    state.mean[U2] = circuit.r2_ohm * state.slow_current_a
    hysteresis = 0.5 * (state.hysteresis_low + state.hysteresis_high)
    drop_v = state.scale[R0] * circuit.r0_ohm * current_a
    voltage_v = circuit.ocv_v + hysteresis * circuit.hysteresis_v - drop_v
    voltage_v -= state.scale[R1] * state.branch_v + state.mean[U2]
    white = tuning.start_noise_v**2 + state.branch_doubt_v**2 + (tuning.scale_std[R0] * drop_v) ** 2
    return voltage_v, circuit.r2_ohm * doubt_a + 1e-5, error_scale(state, circuit, tuning), white


@inline
def start(state: Record, estimate: Record, sample: Record, table: Record, tuning: Record) -> None:
    temperature = place_temperature(table, estimate.temperature_c)
    fresh = state.mean[FADE] == 0.0
    start_tracker(state, tuning)
    prior_std = 0.3 if estimate.flags & GAP else max(estimate.soc_std, 0.002)
    known = estimate.soc_std < UNKNOWN_SOC_STD
    total = s1 = s2 = m1 = m2 = sm = 0.0
    best = -np.inf
    for point in range(401):
        soc = point / 400
        circuit = circuit_at(table, soc, temperature)
        voltage_v, u2_std, scale, white = assume(state, soc, sample, table, circuit, tuning)
        variance = u2_std**2 + scale**2 + white
        miss = sample.voltage_v - voltage_v
        log_weight = -0.5 * (miss * miss / variance + math.log(variance))
        if known:
            log_weight -= 2.0 * math.log1p(((soc - estimate.soc) / prior_std) ** 2 / 3.0)
        if log_weight > best:
            shrink, best = math.exp(best - log_weight), log_weight
            total, s1, s2, m1, m2, sm = total * shrink, s1 * shrink, s2 * shrink, m1 * shrink, m2 * shrink, sm * shrink
        weight = math.exp(log_weight - best)
        miss = clip(miss / math.sqrt(variance), -3.0, 3.0)
        total += weight
        s1 += weight * soc
        s2 += weight * soc * soc
        m1 += weight * miss
        m2 += weight * miss * miss
        sm += weight * soc * miss
    soc, miss = s1 / total, m1 / total
    soc_std = math.sqrt(max(s2 / total - soc * soc, 0.0) + 0.002**2)
    along = (sm / total - soc * miss) / soc_std
    left = clip(m2 / total - miss * miss - along * along, 0.0, 1.0)
    circuit = circuit_at(table, soc, temperature)
    voltage_v, u2_std, scale, white = assume(state, soc, sample, table, circuit, tuning)
    root = math.sqrt(u2_std**2 + scale**2 + white)
    a, b = -u2_std / root, scale / root

    mean, factor = state.mean, state.factor
    if fresh:
        mean[FADE] = table.capacity_ah / estimate.capacity_ah
        mean[OFFSET] = estimate.current_offset_a * mean[FADE]
        fade_std = tuning.fade_std * mean[FADE] * estimate.capacity_std_ah / estimate.capacity_ah
        offset_std = tuning.offset_std_c * table.capacity_ah
    else:
        fade_std, offset_std = deviation(factor, FADE), deviation(factor, OFFSET)
    for i in range(SIZE):
        for j in range(SIZE):
            factor[i, j] = 0.0
    mean[SOC], mean[ERROR] = soc, b * miss
    mean[U2] += u2_std * a * miss
    factor[SOC, SOC], factor[U2, SOC], factor[ERROR, SOC] = soc_std, u2_std * a * along, b * along
    first = math.sqrt(1.0 - (1.0 - left) * a * a)
    factor[U2, U2], factor[ERROR, U2] = u2_std * first, -(1.0 - left) * a * b / first
    factor[ERROR, ERROR] = math.sqrt(max(1.0 - (1.0 - left) * b * b - factor[ERROR, U2] ** 2, 1e-6))
    factor[OFFSET, OFFSET], factor[FADE, FADE] = offset_std, fade_std
    state.branch_slope_v = state.surprise = state.soc_noise = state.ocv_slope_v = state.age = 0.0
    state.noise = tuning.start_noise_v**2
    state.last_current_a, state.last_voltage_v, state.last_step_s = sample.current_a, sample.voltage_v, 60.0
    report(state, estimate, table, circuit, tuning)


@inline
def deviation(factor: Record, row: int) -> float:
    square = 0.0
    for j in range(row + 1):
        square += factor[row, j] * factor[row, j]
    return math.sqrt(square)


@inline
def report(state: Record, estimate: Record, table: Record, circuit: Circuit, tuning: Record) -> None:
    mean, scale = state.mean, state.scale
    estimate.soc = clip(mean[SOC], 0.0, 1.0)
    estimate.soc_std = math.sqrt(state.factor[SOC, SOC] ** 2 + tuning.std_floor**2)
    estimate.r0_ohm = scale[R0] * circuit.r0_ohm
    estimate.r1_ohm, estimate.tau1_s = scale[R1] * circuit.r1_ohm, scale[TAU1] * circuit.tau1_s
    estimate.r2_ohm, estimate.tau2_s = circuit.r2_ohm, circuit.tau2_s
    estimate.u1_v, estimate.u2_v = scale[R1] * state.branch_v, mean[U2]
    estimate.hysteresis = 0.5 * (state.hysteresis_low + state.hysteresis_high)
    per_fade = 1.0 / mean[FADE]
    estimate.capacity_ah = table.capacity_ah * per_fade
    estimate.capacity_std_ah = estimate.capacity_ah * per_fade * deviation(state.factor, FADE)
    estimate.current_offset_a = mean[OFFSET] * per_fade


@inline
def step(state: Record, estimate: Record, sample: Record, table: Record, tuning: Record) -> None:
    mean, factor, scale = state.mean, state.factor, state.scale
    step_s = sample.step_s
    current_a = sample.current_a - estimate.current_offset_a
    temperature = place_temperature(table, estimate.temperature_c)

    per_amp = soc_spent(1.0, step_s, table.capacity_ah)
    spent = per_amp * (sample.current_a * mean[FADE] - mean[OFFSET])
    mean[SOC] -= spent
    circuit = circuit_at(table, mean[SOC], temperature)
    ratio = step_s / (scale[TAU1] * circuit.tau1_s)
    keep1, keep2 = math.exp(-ratio), math.exp(-step_s / circuit.tau2_s)
    lag_v = state.branch_v - circuit.r1_ohm * current_a
    branch_change = (keep1 - 1.0) * lag_v
    slope_change = (keep1 - 1.0) * state.branch_slope_v + keep1 * ratio * lag_v
    state.branch_v += branch_change
    state.branch_slope_v += slope_change
    state.branch_doubt_v = state.branch_doubt_v * keep1 if state.branch_doubt_v > 1e-9 else 0.0
    u2_change = (1.0 - keep2) * (circuit.r2_ohm * current_a - mean[U2])
    mean[U2] += u2_change
    state.slow_current_a += (current_a - state.slow_current_a) * step_s / (step_s + 60.0)
    state.hysteresis_low = move_hysteresis(table, state.hysteresis_low, spent)
    state.hysteresis_high = move_hysteresis(table, state.hysteresis_high, spent)
    hysteresis = 0.5 * (state.hysteresis_low + state.hysteresis_high)
    travel = abs(per_amp * state.slow_current_a)
    keep_error = 1.0 / (1.0 + travel / tuning.error_span + step_s / tuning.error_life_s)
    mean[ERROR] *= keep_error

    wide = scratch((SIZE, WIDE))
    for j in range(SIZE):
        wide[SOC, j] = factor[SOC, j] + per_amp * (factor[OFFSET, j] - sample.current_a * factor[FADE, j])
        wide[U2, j] = keep2 * factor[U2, j]
        wide[ERROR, j] = keep_error * factor[ERROR, j]
        wide[OFFSET, j] = factor[OFFSET, j]
        wide[FADE, j] = factor[FADE, j]
        for i in range(SIZE):
            wide[i, SIZE + j] = 0.0
    current_change = sample.current_a - state.last_current_a
    soc_noise = clip(state.soc_noise, tuning.soc_noise**2 * step_s, tuning.soc_noise_max**2 * step_s)
    wide[SOC, SIZE + SOC] = math.sqrt(soc_noise + (tuning.unseen * per_amp * current_change) ** 2)
    load_v = (circuit.r0_ohm + circuit.r1_ohm + circuit.r2_ohm) * state.slow_current_a
    wide[U2, SIZE + U2] = (tuning.u2_noise * circuit.load_error * abs(load_v) + 1e-5) * math.sqrt(1.0 - keep2 * keep2)
    wide[ERROR, SIZE + ERROR] = math.sqrt(1.0 - keep_error * keep_error)
    wide[OFFSET, SIZE + OFFSET] = tuning.offset_std_c * table.capacity_ah * math.sqrt(step_s / tuning.offset_life_s)
    wide[FADE, SIZE + FADE] = tuning.fade_noise * math.sqrt(travel)
    triangularise(wide, factor)

    ohmic_v = scale[R0] * circuit.r0_ohm * current_a
    rest_v = circuit.ocv_v + hysteresis * circuit.hysteresis_v
    reach = math.sqrt(SIZE) * factor[SOC, SOC]
    ahead = rest_voltage_at(table, mean[SOC] + reach, temperature, hysteresis)
    behind = rest_voltage_at(table, mean[SOC] - reach, temperature, hysteresis)
    expected_v, soc_slope, curvature = cubature(rest_v, ahead, behind, SIZE)
    error_v = error_scale(state, circuit, tuning)
    circuit_v = expected_v - ohmic_v - scale[R1] * state.branch_v - mean[U2]
    predicted_v = circuit_v + error_v * mean[ERROR]
    slopes = scratch((SIZE,))
    gain = scratch((SIZE,))
    doubt = 0.0
    for j in range(SIZE):
        slopes[j] = error_v * factor[ERROR, j] - factor[U2, j] + (soc_slope if j == SOC else 0.0)
        doubt += slopes[j] * slopes[j]
    ohmic_change = circuit.r0_ohm * current_change
    rest_change = (hysteresis - estimate.hysteresis) * circuit.hysteresis_v - spent * soc_slope / factor[SOC, SOC]
    keep = tuning.corner_s / (tuning.corner_s + step_s)
    changes = (ohmic_change, branch_change, slope_change)

    if estimate.flags & NO_VOLTAGE:
        voltage_v = state.last_voltage_v + rest_change - u2_change - scale[R0] * ohmic_change - scale[R1] * branch_change
        high_pass(state, keep, current_change, state.last_voltage_v - voltage_v + rest_change - u2_change, changes)
    else:
        innovation = sample.voltage_v - predicted_v
        estimate.residual_v = sample.voltage_v - circuit_v
        drop_v = ohmic_v + scale[R1] * state.branch_v
        modelled = tuning.noise_floor_v**2 + (tuning.noise_load * circuit.load_error * drop_v) ** 2
        modelled += state.branch_doubt_v**2 + state.spread[R0, R0] * (circuit.r0_ohm * current_a) ** 2
        noise = state.noise + modelled
        limit = 3.0 * math.sqrt(noise + doubt + curvature)
        clipped = clip(innovation, -limit, limit)
        variance = (noise + curvature) * max(1.0, tuning.colour_s / step_s)
        if clipped != innovation:
            estimate.flags |= OUTLIER
            variance = (variance + doubt) * (innovation / limit) ** 2 - doubt
        correct(mean, factor, slopes, variance, innovation, gain)
        bound_first_state(factor, step_s / tuning.gamma if factor[SOC, SOC] < 0.25 else 0.0)
        state.noise += tuning.noise_weight * (clipped * clipped * noise / (noise + doubt) - state.noise)
        state.soc_noise = gain[SOC] * gain[SOC] * (state.noise + doubt)
        inside = clip(mean[SOC], 0.0, 1.0)
        if inside != mean[SOC]:
            shift = (inside - mean[SOC]) / factor[SOC, SOC]
            for i in range(SIZE):
                mean[i] += shift * factor[i, SOC]
        mean[FADE] = clip(mean[FADE], 0.6, 2.5)

        voltage_v = predicted_v + clipped
        high_pass(state, keep, current_change, state.last_voltage_v - voltage_v + rest_change - u2_change, changes)
        if abs(state.excitation_a) > tuning.excitation_c * table.capacity_ah and state.branch_doubt_v < 0.003:
            track(state, tuning, step_s)
        state.age += 1
        far = abs(innovation) > max(1.3 * limit, 0.03)
        state.surprise = state.surprise + 1 if far else 0.0
    state.last_current_a, state.last_voltage_v = sample.current_a, voltage_v
    estimate.resistance_growth += (scale[R0] - estimate.resistance_growth) * travel / (travel + 0.2)
    report(state, estimate, table, circuit, tuning)
    if state.surprise >= 2 and state.surprise >= state.age - 1:
        estimate.soc_std = UNKNOWN_SOC_STD
        start(state, estimate, sample, table, tuning)


@kernel
def advance(
    clocks: Rows, latest: Rows, states: Rows, tables: Rows, constants: Rows, samples: Rows, estimates: Rows
) -> None:
    each_sample(start, step, clocks, latest, states, tables, constants, samples, estimates)


ESTIMATOR = Estimator(
    "Square-root adaptive H∞ cubature filter with FFRLS", STATE, advance, lambda model: Tuning().record()
)
