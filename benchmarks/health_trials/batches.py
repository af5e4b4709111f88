"""Samples for several cells at once, as the service would hand them to a bank."""

import numpy as np

from cellgauge.bank import Bank
from cellgauge.records import SAMPLE


def make_samples(rows, time_s, current_a, voltage_v, temperature_c=25.0, *, frames=False):
    """Interleave readings that have a row for each time and a column for each cell."""
    samples = np.zeros((len(time_s), len(rows)), SAMPLE)
    samples["row"], samples["frame_cells"] = rows, len(rows) * frames
    samples["time_s"] = np.reshape(time_s, (-1, 1))
    samples["current_a"] = np.reshape(current_a, (len(time_s), -1))
    samples["voltage_v"], samples["temperature_c"] = voltage_v, temperature_c
    return samples.ravel()


def pack_samples(rows, logs):
    """Return the frames of a series string from a log of each of its cells."""
    voltage_v = np.column_stack([log.voltage_v for log in logs])
    temperature_c = np.column_stack([log.temperature_c for log in logs])
    return make_samples(rows, logs[0].time_s, logs[0].current_a, voltage_v, temperature_c, frames=True)


def feed(bank, samples):
    """Advance and monitor one batch, and return its report."""
    return bank.monitor(samples, bank.advance(samples))


def watch_pack(model, logs, **bank_arguments):
    """Return the report on a whole recording of a pack."""
    bank = Bank([model], **bank_arguments)
    return feed(bank, pack_samples(bank.add(len(logs)), logs))


def watch_log(model, log, **bank_arguments):
    """Return the report on one cell's log."""
    bank = Bank([model], **bank_arguments)
    voltage_v, temperature_c = log.voltage_v[:, None], log.temperature_c[:, None]
    return feed(bank, make_samples(bank.add(), log.time_s, log.current_a, voltage_v, temperature_c))
