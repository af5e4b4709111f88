"""Turn the solved unknowns into a model's tables, continued to temperatures that were not tested."""

from typing import Any

import numpy as np

from cellgauge.compiled import Floats
from cellgauge.fitting.unknowns import (
    FINE_SOC,
    LEAST_OCV_RISE_V,
    LOG_RESISTANCE_PER_STEP,
    TEMPERATURE_STEP_C,
    Unknowns,
)
from cellgauge.models.schema import MAX_TEMPERATURE_KNOTS, Branch

_COLDEST_C, _HOTTEST_C = -30.0, 60.0


def rounded(values: Floats, digits: int = 4) -> Any:
    """Return nested lists with this many significant digits, which keeps a model file readable."""
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"))(values).tolist()


def tabulate(unknowns: Unknowns, vector: Floats) -> dict[str, Any]:
    """Return the fields of a `CellModel` that describe its circuit."""
    fitted_c = unknowns.temperature_c
    knots_c = np.arange(min(fitted_c[0], _COLDEST_C), max(fitted_c[-1], _HOTTEST_C) + 1, TEMPERATURE_STEP_C)
    knots_c = knots_c[:MAX_TEMPERATURE_KNOTS]

    def table(name: str, logarithm: bool = False) -> Floats:
        values = vector[unknowns.where[name]]
        return unknowns.surfaces[name].resample(np.exp(values) if logarithm else values, FINE_SOC, knots_c)

    def resistance(name: str) -> Any:
        logarithm = vector[unknowns.where[name]].reshape(len(fitted_c), -1).mean(axis=1)
        # Resistance rises ever faster in the cold and levels off in the heat.
        cold_slope = np.clip(
            logarithm[1] - logarithm[0], 3 * LOG_RESISTANCE_PER_STEP, LOG_RESISTANCE_PER_STEP
        )
        hot_slope = 0.5 * np.clip(logarithm[-1] - logarithm[-2], LOG_RESISTANCE_PER_STEP, 0.0)
        beyond = (knots_c - np.clip(knots_c, fitted_c[0], fitted_c[-1])) / TEMPERATURE_STEP_C
        return rounded(
            table(name, True) * np.exp(beyond * np.where(beyond < 0, cold_slope, hot_slope))[:, None]
        )

    return {
        "soc": FINE_SOC.tolist(),
        "temperature_c": knots_c.tolist(),
        "ocv_v": _rising(table("ocv") + table("ocv_shift")).round(6).tolist(),
        "hysteresis_v": np.maximum(table("hysteresis")[0], 0).round(5).tolist(),
        "hysteresis_span": rounded(np.exp(vector[unknowns.where["span"]]))[0],
        "r0_ohm": resistance("r0"),
        "branches": [
            Branch(r_ohm=resistance(r), tau_s=rounded(table(tau, True), 3)) for r, tau in unknowns.branches
        ],
    }


def _rising(ocv_v: Floats) -> Floats:
    """Flatten any dip, midway between raising what follows it and lowering what precedes it."""
    least_v = np.r_[0.0, np.cumsum(LEAST_OCV_RISE_V)]
    excess = ocv_v - least_v
    raised = np.maximum.accumulate(excess, axis=1)
    lowered = np.minimum.accumulate(excess[:, ::-1], axis=1)[:, ::-1]
    return (raised + lowered) / 2 + least_v
