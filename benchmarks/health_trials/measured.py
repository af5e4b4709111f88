"""Forecasts set against what measured cells went on to do."""

from dataclasses import dataclass

import numpy as np

import cellgauge
from benchmarks.health_trials.batches import watch_log
from benchmarks.suites import CELLS, measured_log
from cellgauge.evaluation.metrics import rms
from cellgauge.health import HealthOptions

BUILT_IN = {cell.folder: name for name, cell in CELLS.items()}
AGEING_CELL = "calce_cs2_35"
TAPER_C_RATES = {AGEING_CELL: 0.044}
"""Its tester stops at 50 mA. The others go on beyond the default cut-off."""


def model_for(data, cell):
    """Return a cell's built-in model. The ageing cell has none, so it is fitted on its first three logs."""
    if cell in BUILT_IN:
        return cellgauge.load_model(BUILT_IN[cell])
    return cellgauge.fit(sorted((data / cell).glob("*.csv.gz"))[:3])


def read_cells(data):
    """Return, by folder name, each cell's model and its logs by name."""
    return {cell: (model_for(data, cell), _read_logs(data, cell)) for cell in (*BUILT_IN, AGEING_CELL)}


def _read_logs(data, cell):
    names = sorted(path.name.removesuffix(".csv.gz") for path in (data / cell).glob("*.csv.gz"))
    return {name: measured_log(data, cell, name) for name in names}


def is_fit_log(model, name):
    """Tell whether the model has seen a log."""
    return any(name in seen for seen in model.fit.logs)


def raised_alerts(model, log):
    """Return the alerts that raise a fault in a log."""
    return [alert for alert in watch_log(model, log).alerts if alert.raised]


def pulse_errors(model, log, length_s=10.0):
    """Return forecast minus measured voltage at the end of each step of current that is held that long.

    The forecast is made at the last sample before the step.
    """
    time_s, current_a, one_c = log.time_s, log.current_a, model.capacity_ah
    befores = np.flatnonzero((np.abs(np.diff(current_a)) > 0.2 * one_c) & (np.diff(time_s) < 1.5))
    pulses = []
    for before in befores:
        end = np.searchsorted(time_s, time_s[before] + length_s + 0.3) - 1
        held_a = current_a[before + 1 : end + 1]
        long_enough = time_s[end] - time_s[before] > length_s - 1.0
        if long_enough and np.abs(held_a).min() > 0.2 * one_c and np.ptp(held_a) < 0.1 * np.abs(held_a).max():
            pulses.append((before, end, held_a[-3:].mean()))
    report = watch_log(model, log)
    return np.array(
        [
            report.voltage_after([before], held_a, time_s[end] - time_s[before])[0] - log.voltage_v[end]
            for before, end, held_a in pulses
        ]
    )


def drive_errors(model, log, steps=10):
    """Return the RMS error of forecasts over a changing current, and the RMS change that they forecast.

    The circuit is linear, so a changing current is a sum of steps, each with a forecast of its own.
    """
    report, ends = watch_log(model, log), np.arange(300 + steps, len(log))
    even = np.abs(log.time_s[ends] - log.time_s[ends - steps] - steps) < 0.3
    ends = ends[even & (log.current_a[ends] != 0)]
    befores = ends - steps
    forecast_v = report.voltage_after(befores, log.current_a[befores + 1], steps)
    for done in range(1, steps):
        forecast_v += report.voltage_after(befores, log.current_a[befores + done + 1], steps - done)
        forecast_v -= report.voltage_after(befores, log.current_a[befores + done], steps - done)
    return rms(forecast_v - log.voltage_v[ends]), rms(log.voltage_v[befores] - log.voltage_v[ends])


def unforeseen_cut_offs(model, log, length_s=10.0):
    """Count the times that voltage fell to its limit within the published current limit, and in all."""
    options = HealthOptions(limit_horizons_s=[length_s], max_discharge_c_rate=100)
    low = (log.voltage_v <= model.voltage_min_v + 0.005) & (log.current_a > 0)
    ends = np.flatnonzero(low[1:] & ~low[:-1] & (np.diff(log.time_s) < length_s)) + 1
    ends = ends[np.diff(log.time_s[ends], prepend=-np.inf) > 60]  # noise at the limit is one cut-off
    befores = np.searchsorted(log.time_s, log.time_s[ends] - length_s)
    limits_a = watch_log(model, log, options=options).outlook(befores).discharge_limit_a[:, 0]
    drawn_a = np.array([log.current_a[a + 1 : b + 1].max() for a, b in zip(befores, ends, strict=True)])
    return np.array([np.sum(drawn_a <= limits_a), len(ends)])


@dataclass(frozen=True)
class Charge:
    """Forecasts of time to full, from the middle of one charge to its end."""

    length_s: float
    left_s: np.ndarray
    error_s: np.ndarray

    @property
    def at_middle(self):
        """The first forecast's error, over the time that was left."""
        return self.error_s[0] / self.left_s[0]

    @property
    def worst(self):
        """The largest error, over the length of the whole charge."""
        return np.abs(self.error_s).max() / self.length_s

    @property
    def share_within(self):
        """The share of the time for which the error was within 10% of the time left, or a minute."""
        within = np.abs(self.error_s) <= np.maximum(0.1 * self.left_s, 60)
        return np.average(within, weights=-np.diff(self.left_s, append=0))


def charge_forecasts(model, log, cell=None):
    """Return each whole CC-CV charge. It is full when its current has tapered to the cut-off."""
    options = HealthOptions(taper_c_rate=TAPER_C_RATES[cell]) if cell in TAPER_C_RATES else HealthOptions()
    report = watch_log(model, log, options=options)
    charges = []
    for first, last, full_s in _find_charges(model, log, options.taper_c_rate * model.capacity_ah):
        steps = slice(first, last)
        charged = np.cumsum(-log.current_a[steps] * np.diff(log.time_s[first - 1 : last]))
        chosen = first + np.flatnonzero((charged >= charged[-1] / 2) & (log.current_a[steps] < 0))
        chosen = chosen[log.time_s[chosen] < full_s]
        left_s = full_s - log.time_s[chosen]
        forecast_s = report.outlook(chosen).time_to_full_s
        charges.append(Charge(full_s - log.time_s[first - 1], left_s, forecast_s - left_s))
    return charges


def _find_charges(model, log, cut_off_a):
    """Yield the first sample of each charge, the one after its last, and the time at which it was full."""
    charge_a, steps_s = -log.current_a, np.diff(log.time_s, prepend=log.time_s[0])
    middle_s = log.time_s - steps_s / 2
    tapering = (log.voltage_v > model.voltage_max_v - 0.005) & (charge_a > cut_off_a)
    nearly_done = tapering & (charge_a < 2 * cut_off_a)
    discharging, previous = np.flatnonzero(charge_a < -cut_off_a), 0
    for last in np.flatnonzero(nearly_done[:-1] & (charge_a[1:] <= cut_off_a)) + 1:
        since = max(previous, discharging[discharging < last].max(initial=0))
        first, previous = since + 1 + np.argmax(charge_a[since + 1 :] > cut_off_a), last
        if np.sum((charge_a * steps_s)[first:last]) < 0.3 * 3600 * model.capacity_ah:
            continue
        if charge_a[last] < 0.5 * cut_off_a:  # the charger stopped there
            yield first, last, log.time_s[last - 1]
        else:
            around = [last, last - 1]
            yield first, last, np.interp(cut_off_a, charge_a[around], middle_s[around])


def energy_errors(model, log):
    """Return forecast minus delivered energy along a discharge to empty, over all that was delivered."""
    delivered_wh = (
        np.cumsum(log.current_a * log.voltage_v * np.diff(log.time_s, prepend=log.time_s[0])) / 3600
    )
    chosen = np.arange(300, delivered_wh.argmax(), 60)
    left_wh = delivered_wh.max() - delivered_wh[chosen]
    return (watch_log(model, log).outlook(chosen).energy_wh - left_wh) / delivered_wh.max()
