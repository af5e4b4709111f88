"""Model files, and starter models."""

import numpy as np
import pytest

from benchmarks.starter import CASES, measure
from cellgauge import CellgaugeError, estimate, load_model, read_log, save_model
from cellgauge.models.starter import CHEMISTRIES, starter_model
from tests.support.cells import toy_model


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_a_model_file_reads_the_same_in_any_encoding(tmp_path, encoding):
    model, path = toy_model(credit="Zoë, at 25 °C"), tmp_path / "model.json"
    save_model(model, path)
    path.write_bytes(path.read_text(encoding="utf-8").replace("\n", "\r\n").encode(encoding))
    assert load_model(path) == model


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 99', "upgrade cellgauge"),
        ('"capacity_ah": 2.0', '"capacity_ah": 2,0', "not a cell model in JSON.*line"),
        ('"capacity_ah": 2.0', '"capacity_ah": -2', "capacity_ah"),
        ('"capacity_ah": 2.0', '"capacity_ah": 2, "capacity_ah": 3', "'capacity_ah' is given twice"),
    ],
)
def test_a_faulty_model_file_names_its_fault(tmp_path, old, new, message):
    path = tmp_path / "model.json"
    save_model(toy_model(), path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(CellgaugeError, match=message):
        load_model(path)


@pytest.mark.parametrize("chemistry", CHEMISTRIES)
def test_a_starter_scales_its_resistance_with_capacity(chemistry):
    small, large = starter_model(chemistry, 2.0), starter_model(chemistry.upper(), 200.0)
    np.testing.assert_allclose(small.grid(small.r0_ohm), 100 * large.grid(large.r0_ohm), rtol=1e-3)
    given = starter_model(chemistry, 2.0, r0_ohm=0.02)
    assert given.grid(given.r0_ohm)[given.temperature_c.index(25), -1] == pytest.approx(0.02, rel=0.01)


@pytest.mark.parametrize(
    ("chemistry", "low_v", "high_v"),
    [("nmc", 3.0, 4.1), ("nca", 2.5, 4.2001), ("lco", 3.4, 4.4), ("lfp", 2.5, 3.65), ("lfp", 2.8, 3.45)],
)
def test_a_starters_curve_spans_the_given_limits(chemistry, low_v, high_v):
    model = starter_model(chemistry, 3.0, voltage_min_v=low_v, voltage_max_v=high_v)
    assert model.ocv_v[0] == pytest.approx(low_v)
    assert high_v - 0.05 < model.ocv_v[-1] < high_v


@pytest.mark.parametrize(
    ("chemistry", "arguments", "message"),
    [
        ("lfp", {"voltage_max_v": 4.2}, "check the chemistry"),
        ("nmc", {"voltage_min_v": 36}, "rather than a pack's"),
        ("nmc", {"voltage_max_v": float("nan")}, "voltage_max_v"),
        ("nmc", {"r0_ohm": 0}, "r0_ohm must be a positive"),
    ],
)
def test_a_starter_refuses_figures_that_no_such_cell_has(chemistry, arguments, message):
    with pytest.raises(CellgaugeError, match=message):
        starter_model(chemistry, 3.0, **arguments)


def test_a_starter_owns_up_to_knowing_less_than_the_true_model(bench):
    log = read_log("drive.csv")
    rough, true = (
        estimate(model, log.time_s[400:], log.current_a[400:], log.voltage_v[400:])
        for model in (starter_model("nmc", 2.0), toy_model())
    )
    assert np.mean(rough.soc_std) > 2 * np.mean(true.soc_std)
    assert np.mean(np.abs(rough.soc - log.soc_ref[400:]) < 2 * rough.soc_std) > 0.85


@pytest.mark.parametrize("case", [case for case in CASES if case.right_chemistry], ids=lambda case: case.cell)
def test_a_starters_error_bars_cover_its_error_on_measured_cells(data, case):
    rmse, _, coverage = measure(case, data)
    assert rmse.mean() < 0.08
    assert coverage.mean() >= 0.85
