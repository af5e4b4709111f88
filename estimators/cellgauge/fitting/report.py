"""Say what the logs covered, how well the model follows them, and what test would improve it."""

from collections.abc import Iterator, Sequence

import numpy as np

from cellgauge.compiled import Floats
from cellgauge.fitting.error_tables import LIGHT_C_RATE, sustained_c_rate
from cellgauge.fitting.evidence import Evidence, has_open_charge_leg, is_low_rate
from cellgauge.fitting.open_loop import open_loop
from cellgauge.logs import Log
from cellgauge.models.schema import CellModel, FitReport


def report(model: CellModel, evidence: Evidence, logs: Sequence[Log], notes: Sequence[str]) -> FitReport:
    """Describe a fit. The residual is weighted as in the fit, and leaves out low-rate tests."""
    used = (evidence.weight > 0) & ~evidence.low_rate
    run = open_loop(model, evidence.step_s, evidence.current_a, evidence.temperature_c, evidence.soc)
    squares = (evidence.voltage_v - run.voltage_v) ** 2
    return FitReport(
        logs=[log.name for log in logs],
        voltage_rmse_v=round(float(np.sqrt(np.average(squares[used], weights=evidence.weight[used]))), 5),
        soc_range=_extent(evidence.soc[used].clip(0, 1), 3),
        temperature_range_c=_extent(evidence.temperature_c[used], 1),
        current_range_a=_extent(evidence.current_a[used], 2),
        notes=[*notes, *_findings(model, logs)],
        advice=_advice(evidence, used, model.capacity_ah),
    )


def _findings(model: CellModel, logs: Sequence[Log]) -> Iterator[str]:
    for log in logs:
        if is_low_rate(log, model.capacity_ah):
            unused = " Its charge does not return to full, so only its discharge is used."
            yield f"{log.name} is a low-rate test.{unused if has_open_charge_leg(log) else ''}"
    if model.empty_soc:
        yield (
            f"Against the low-rate test, the cell in the other logs is empty at {model.empty_soc:.1%} SOC. "
            "SOC keeps their scale, and a learned capacity allows for it."
        )


def _extent(values: Floats, decimals: int) -> tuple[float, float]:
    return round(float(values.min()), decimals), round(float(values.max()), decimals)


def _advice(evidence: Evidence, used: np.ndarray, capacity_ah: float) -> list[str]:
    soc, temperature_c, weight = evidence.soc[used], evidence.temperature_c[used], evidence.weight[used]
    c_rate = evidence.current_a[used] / capacity_ah
    steps = np.count_nonzero(np.abs(np.diff(c_rate)) > 0.2)
    wanted = {
        "A discharge and a charge at C/20 or slower would fix the shape of the OCV and its hysteresis.": (
            not evidence.low_rate.any()
        ),
        f"The logs reach only from {max(soc.min(), 0):.0%} to {min(soc.max(), 1):.0%} SOC. "
        "Add a drive cycle or pulse test from full to empty.": soc.min() > 0.15 or soc.max() < 0.95,
        f"Below {temperature_c.min():.0f} °C resistance is extrapolated. "
        "Add a drive cycle at the lowest temperature of use.": temperature_c.min() > 10,
        f"Above {temperature_c.max():.0f} °C resistance is extrapolated. "
        "Add a drive cycle at the highest temperature of use.": temperature_c.max() < 35,
        "The current rarely steps. Pulses or a drive cycle would separate R0 from the RC branches.": steps
        < 40,
        "There is little sustained charging. Add a CC-CV charge at the rate in use.": (
            weight[sustained_c_rate(evidence, capacity_ah)[used] < -LIGHT_C_RATE].sum() < 0.3
        ),
    }
    return [sentence for sentence, applies in wanted.items() if applies]
