"""Find where the logged cell is empty, by laying its OCV over a low-rate discharge."""

import numpy as np

from cellgauge.compiled import Floats
from cellgauge.fitting.evidence import Evidence
from cellgauge.models.schema import CellModel

_CANDIDATES = np.arange(-0.05, 0.15, 0.001)
_LEAST_WORTH_KEEPING = 0.015
_NEEDS_SOC_BELOW = 0.12


def sweep_curve(evidence: Evidence, soc: Floats) -> Floats | None:
    """Return the voltage of the low-rate discharge at these SOCs, if there is one."""
    falling = evidence.low_rate & (evidence.current_a > 0) & (evidence.weight > 0)
    if not falling.any():
        return None
    order = np.argsort(evidence.soc[falling])
    return np.interp(soc, evidence.soc[falling][order], evidence.voltage_v[falling][order])


def find_empty_soc(model: CellModel, evidence: Evidence) -> float:
    """Return `empty_soc`. It is 0 unless the other logs reach the last knee, and meet it early."""
    lowest = evidence.soc[(evidence.weight > 0) & ~evidence.low_rate].min()
    soc = np.linspace(lowest, 0.95, 200)
    stretched_v = sweep_curve(evidence, (soc - _CANDIDATES[:, None]) / (1 - _CANDIDATES[:, None]))
    if stretched_v is None or lowest > _NEEDS_SOC_BELOW:
        return 0.0
    sweep_c = np.median(evidence.temperature_c[evidence.low_rate])
    row = np.argmin(np.abs(np.array(model.temperature_c) - sweep_c))
    gap_v = stretched_v - np.interp(
        soc, model.soc, (model.grid(model.ocv_v) - model.grid(model.hysteresis_v))[row]
    )
    best = _CANDIDATES[np.argmin(np.abs(gap_v - np.median(gap_v, axis=1, keepdims=True)).mean(axis=1))]
    return round(float(best), 3) if best >= _LEAST_WORTH_KEEPING else 0.0
