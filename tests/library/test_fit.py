"""Fits of a simulated cell whose true tables are known."""

from dataclasses import replace

import numpy as np
import pytest

import cellgauge
from cellgauge import CellgaugeError
from cellgauge.fitting import evidence, intake, residuals
from cellgauge.fitting.response import Response
from cellgauge.fitting.unknowns import Unknowns
from cellgauge.simulation import Plant, cc_cv_profile, drive_profile, join, record
from tests.library.runs import MILLIVOLT, coverage, rmse, run
from tests.support.cells import toy_model

CELL = toy_model(temperature_c=[0.0, 25.0], r0_ohm=[[0.1] * 21, [0.05] * 21], hysteresis_v=0.008)
INNER = np.linspace(0.15, 0.95, 17)


def drive(celsius=25.0, soc=1.0, to_soc=0.03, seed=0, charge=True):
    plant = Plant(CELL, soc=soc, temperature_c=celsius)
    plant.cells["hysteresis"] = float(soc == 1)
    currents = drive_profile(9000, 2.0, seed=seed)
    currents = currents[: np.argmax(np.cumsum(currents) / 7200 > soc - to_soc)]
    logs = [record(plant, np.r_[np.zeros(60), currents, np.zeros(1200)], sensor=MILLIVOLT, seed=seed)]
    if charge:
        logs.append(record(plant, cc_cv_profile(plant, voltage_v=4.19, end_c=0.002), sensor=MILLIVOLT))
    return join(logs)


def table_at(model, table, celsius):
    return np.array(
        [
            np.interp(
                celsius, model.temperature_c, [np.interp(soc, model.soc, row) for row in model.grid(table)]
            )
            for soc in INNER
        ]
    )


@pytest.fixture(scope="module")
def logs():
    return [drive(25.0), drive(0.0, seed=1)]


@pytest.fixture(scope="module")
def model(logs):
    return cellgauge.fit(logs, 2.0)


@pytest.mark.parametrize("celsius", [0.0, 25.0])
def test_the_true_tables_are_recovered_with_no_low_rate_test(model, celsius):
    assert table_at(model, model.ocv_v, celsius) == pytest.approx(
        table_at(CELL, CELL.ocv_v, celsius), abs=0.005
    )
    assert table_at(model, model.r0_ohm, celsius) == pytest.approx(
        table_at(CELL, CELL.r0_ohm, celsius), rel=0.03
    )
    assert table_at(model, model.branches[0].r_ohm, celsius) == pytest.approx(0.02, rel=0.15)
    assert table_at(model, model.branches[0].tau_s, celsius) == pytest.approx(20.0, rel=0.15)
    assert table_at(model, model.hysteresis_v, celsius) == pytest.approx(0.008, abs=0.004)


def test_the_report_gives_the_residual_the_ranges_and_what_is_missing(model, logs):
    assert 0.0009 < model.fit.voltage_rmse_v < 0.002
    assert model.fit.soc_range == pytest.approx((0.03, 1.0), abs=0.005)
    assert model.fit.temperature_range_c == (0.0, 25.0)
    assert "C/20" in model.fit.advice[0]
    assert np.std(residuals(model, logs[0])[1]) < 0.002


def test_one_temperature_and_one_branch_extrapolate_soundly_with_wider_errors(logs):
    model = cellgauge.fit(logs[0], 2.0, branches=1)
    assert len(model.branches) == 1
    assert (table_at(model, model.r0_ohm, -10.0) > 1.5 * table_at(model, model.r0_ohm, 25.0)).all()
    assert (table_at(model, model.load_error, -10.0) > 2 * table_at(model, model.load_error, 25.0)).all()
    assert coverage(run(model, logs[1]), logs[1]) > 0.85


def test_light_loads_alone_leave_the_slow_branch_in_doubt(model):
    currents = np.tile(np.r_[np.full(10, 2.0), np.zeros(190)], 320)
    light = cellgauge.fit(record(Plant(CELL, soc=1.0), currents, sensor=MILLIVOLT), 2.0)
    assert (table_at(light, light.load_error, 25.0) > 0.12).all()
    assert (table_at(model, model.load_error, 25.0) < 0.12).all()
    assert any("sustained charging" in sentence for sentence in light.fit.advice)


def test_one_steady_discharge_leaves_the_ocv_in_doubt(model):
    currents = np.r_[np.zeros(60), np.full(3400, 2.0), np.zeros(600)]
    steady = cellgauge.fit(record(Plant(CELL, soc=1.0), currents, sensor=MILLIVOLT), 2.0)
    assert np.median(table_at(steady, steady.rest_error_v, 25.0)) > 0.03
    assert np.median(table_at(model, model.rest_error_v, 25.0)) < 0.005


def test_a_low_rate_test_does_not_raise_resistance_where_no_load_was_tested():
    knee = CELL.model_copy(update={"hysteresis_v": (0.008 + 0.1 * np.exp(-20 * np.array(CELL.soc))).tolist()})
    sweep = record(Plant(knee, soc=1.0), np.repeat([0.1, -0.1], 1190), 60.0, MILLIVOLT)
    model = cellgauge.fit([sweep, drive(to_soc=0.3, charge=False)], 2.0)
    slow_ohm = model.grid(model.branches[1].r_ohm)[model.temperature_c.index(20.0)]
    assert slow_ohm[0] == pytest.approx(np.interp(0.3, model.soc, slow_ohm), rel=0.3)


def test_without_soc_ref_logs_are_anchored_on_full_charges_or_placed_by_voltage(logs):
    partial = drive(soc=0.7, to_soc=0.2, seed=2, charge=False)
    model = cellgauge.fit([replace(log, soc_ref=None, temperature_c=None) for log in (logs[0], partial)], 2.0)
    assert residuals(model, replace(partial, soc_ref=None))[0] == pytest.approx(partial.soc_ref, abs=0.01)
    assert rmse(run(model, held_out := drive(soc=0.9, seed=3)), held_out) < 0.006
    assert sum("no soc_ref" in note for note in model.fit.notes) == 2


@pytest.mark.parametrize(("with_reference", "capacity_ah"), [(True, 2.0), (False, 1.94)])
def test_capacity_comes_from_the_reference_or_the_deepest_discharge(logs, with_reference, capacity_ah):
    model = cellgauge.fit(logs[0] if with_reference else replace(logs[0], soc_ref=None))
    assert model.capacity_ah == pytest.approx(capacity_ah, rel=0.005)
    assert model.fit.notes[0].startswith("Capacity")


def test_a_reference_counted_against_too_much_charge_does_not_inflate_the_learned_capacity(logs):
    sweep = record(Plant(CELL), np.r_[0.0, np.full(1199, 0.1)], 60.0, MILLIVOLT)
    overstated = replace(logs[0], soc_ref=1 - (1 - logs[0].soc_ref) * 2.0 / 2.1)
    model = cellgauge.fit([sweep, overstated], 2.1)
    assert model.empty_soc == pytest.approx(1 - 2.0 / 2.1, abs=0.005)
    out = run(model, drive(seed=4))
    assert out.capacity_ah[0] == pytest.approx(2.1)
    assert out.capacity_ah[-1] == pytest.approx(2.0, rel=0.015)


def test_a_very_long_log_is_fitted_from_stretches_of_it(logs, monkeypatch):
    monkeypatch.setattr(evidence, "_MAX_ROWS", 12_000)
    monkeypatch.setattr(evidence, "_STRETCH_ROWS", 4000)
    many = [logs[0]] * 5
    assert len(evidence.gather(many, 2.0).soc) == 12_000
    model = cellgauge.fit(many, 2.0)
    assert table_at(model, model.r0_ohm, 25.0) == pytest.approx(0.05, rel=0.03)


@pytest.mark.parametrize(("most_rows", "rows", "notes"), [(5000, 3000, 0), (1000, 300, 1), (200, 200, 2)])
def test_a_very_long_file_is_merged_and_then_cut_with_a_note(tmp_path, monkeypatch, most_rows, rows, notes):
    log = record(Plant(CELL, soc=0.8), drive_profile(300, 2.0, step_s=0.1), 0.1)
    time_s = 0.05 + 0.1 * np.arange(3000)
    columns = np.column_stack([time_s, log.current_a, log.voltage_v])
    np.savetxt(tmp_path / "log.csv", columns, delimiter=",", header="time_s,current_a,voltage_v", comments="")
    monkeypatch.setattr(intake, "_MOST_ROWS", most_rows)
    read = intake.read_for_fit(tmp_path / "log.csv")
    assert len(read) in (rows, rows + 1)  # a second may straddle two chunks
    assert len(read.notes) - len(cellgauge.read_log(tmp_path / "log.csv").notes) == notes
    between = (time_s > read.time_s[0]) & (time_s <= read.time_s[-1])
    assert read.current_a[1:] @ np.diff(read.time_s) == pytest.approx(0.1 * log.current_a[between].sum())


def test_the_jacobian_equals_finite_differences(logs):
    found = evidence.gather(logs, 2.0)
    unknowns = Unknowns(found, 2)
    response = Response(found, unknowns, np.arange(50, len(found.soc), 97))
    random = np.random.default_rng(0)
    vector = unknowns.first_guess(found, 0.05) + 0.01 * random.normal(size=unknowns.size)
    jacobian = np.empty((len(response.voltage(vector)), unknowns.size))
    response.voltage(vector, jacobian)
    for name in unknowns.where.keys() - {"span"}:  # whose derivative is itself a difference
        nudge = np.zeros(unknowns.size)
        nudge[unknowns.where[name]] = 1e-6 * random.normal(size=unknowns.surfaces[name].size)
        change = (response.voltage(vector + nudge) - response.voltage(vector - nudge)) / 2
        assert jacobian @ nudge == pytest.approx(change, abs=1e-12)


@pytest.mark.parametrize(
    ("spoil", "options", "complaint"),
    [
        (lambda log: replace(log, current_a=-log.current_a), {"capacity_ah": 2.0}, "positive on discharge"),
        (lambda log: replace(log, current_a=0 * log.current_a, soc_ref=None), {}, "no charge flows"),
        (lambda log: replace(log, current_a=0 * log.current_a + 1), {"capacity_ah": 2.0}, "never steps"),
        (lambda log: replace(log, voltage_v=0 * log.voltage_v + 3.7), {}, "most of the cell's range"),
        (lambda log: replace(log, voltage_v=np.nan * log.voltage_v), {}, "too few"),
        (lambda log: replace(log, soc_ref=None), {"capacity_ah": 2000.0}, "check the capacity"),
        (lambda log: [], {}, "at least one log"),
        (lambda log: log, {"capacity_ah": -1}, "positive number"),
        (lambda log: log, {"branches": 3}, "1 or 2"),
        (lambda log: log, {"estimator": "magic"}, "unknown estimator"),
    ],
)
def test_a_fit_that_cannot_work_says_why(logs, spoil, options, complaint):
    with pytest.raises(CellgaugeError, match=complaint):
        cellgauge.fit(spoil(logs[0]), **options)
