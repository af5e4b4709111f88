"""Fitted on DST and run on FUDS at 25 °C, from a guess 20 points wrong."""

import numpy as np
import pytest

import cellgauge
from cellgauge import Quality
from tests.methods.cells import CIRCUIT_FILTERS, LAG_FILTERS, LEARNERS, flagged, rmse, run

LIMITS = (
    dict.fromkeys([*CIRCUIT_FILTERS, "ocv"], 0.02)
    | dict.fromkeys(LAG_FILTERS, 0.05)
    | dict.fromkeys(LEARNERS, 0.06)
)


@pytest.fixture(scope="module", params=[["dst_25C_80_full"], ["ocv_25C", "dst_25C_80_full"]], ids="+".join)
def fitted(request, data):
    paths = [data / "samsung_20r" / f"{name}.csv.gz" for name in request.param]
    return cellgauge.fit(paths, capacity_ah=2.1569, estimator=list(LIMITS))


@pytest.mark.parametrize("name", LIMITS)
def test_the_error_on_fuds_is_within_its_limit_and_soc_std_covers_it(data, fitted, name):
    log = cellgauge.read_log(data / "samsung_20r" / "fuds_25C_80.csv.gz")
    out = run(fitted, log, name, initial_soc=log.soc_ref[0] - 0.2)
    assert rmse(out, log) <= LIMITS[name]
    assert np.mean(np.abs(out.soc - log.soc_ref) <= 2 * out.soc_std) >= 0.85
    assert np.median(out.soc_std) <= 1.5 * LIMITS[name]
    assert not flagged(out, Quality.RESET).any()
