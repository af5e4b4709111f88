"""The fault monitor."""

import numpy as np

from cellgauge.compiled import Rows, kernel
from cellgauge.records import GAP, LATE, REPEAT

WATCH = np.dtype([("active", "<u2"), ("current_a", "<f8")], align=True)
TREND = np.dtype([("taper_s", "<f4")], align=True)
MOST_EVENTS_A_SAMPLE = 16


@kernel
def watch(
    watches: Rows,
    tables: Rows,
    options: Rows,
    samples: Rows,
    estimates: Rows,
    trends: Rows,
    events: Rows,
    first: int,
) -> tuple[int, int]:
    count = 0
    for k in range(first, len(samples)):
        if count + MOST_EVENTS_A_SAMPLE > len(events):
            return k, count
        sample = samples[k]
        trends[k].taper_s = 0.0
        if estimates[k].flags & (GAP | LATE | REPEAT):
            continue
        state = watches[sample.row]
        state.current_a = sample.current_a
        limit = tables[sample.model].voltage_max_v + options[0].voltage_tolerance_v
        over = sample.voltage_v > limit
        if over != (state.active == 1) and sample.voltage_v > 0:
            state.active = 1 if over else 0
            event = events[count]
            event.sample, event.fault, event.raised = k, 0, over
            event.value, event.threshold = sample.voltage_v, limit
            count += 1
    return len(samples), count
