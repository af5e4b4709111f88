"""Limits, energy and time to full."""

import math

from cellgauge.compiled import Floats, Rows, kernel
from cellgauge.models.tables import ocv_at, place_temperature


@kernel
def look_ahead(
    tables: Rows,
    options: Rows,
    horizons_s: Floats,
    samples: Rows,
    estimates: Rows,
    limits: Floats,
    totals: Floats,
) -> None:
    for k in range(len(samples)):
        sample, estimate, table = samples[k], estimates[k], tables[samples[k].model]
        temperature = place_temperature(table, estimate.temperature_c)
        rest_v = ocv_at(table, estimate.soc, temperature)
        for h in range(len(horizons_s)):
            ohm = estimate.r0_ohm + estimate.r1_ohm + estimate.r2_ohm + 1e-9
            charge = min(
                (table.voltage_max_v - rest_v) / ohm, options[0].max_charge_c_rate * table.capacity_ah
            )
            out = min(
                (rest_v - table.voltage_min_v) / ohm, options[0].max_discharge_c_rate * table.capacity_ah
            )
            limits[0, k, h], limits[1, k, h] = max(charge, 0.0), max(out, 0.0)
            limits[2, k, h] = limits[0, k, h] * (rest_v + ohm * charge)
            limits[3, k, h] = limits[1, k, h] * (rest_v - ohm * out)
        totals[0, k] = estimate.soc * estimate.capacity_ah * ocv_at(table, estimate.soc / 2, temperature)
        missing_as = (1 - estimate.soc) * estimate.capacity_ah * 3600
        totals[1, k] = missing_as / -sample.current_a if sample.current_a < 0 else math.nan
