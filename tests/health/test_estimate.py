import numpy as np
import pytest

from benchmarks.health_trials.faults import inject
from cellgauge import CellgaugeError, Fault, Gauge, estimate
from cellgauge.models import Branch
from tests.health.cells import MODEL, drive, run
from tests.support.cells import toy_model

GOOD = {"model": MODEL, "time_s": [0, 1, 2], "current_a": [0, 1, 1], "voltage_v": [3.7, 3.65, 3.65]}


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"time_s": [], "current_a": [], "voltage_v": []}, "time_s is empty"),
        ({"current_a": [0, 1]}, "current_a has 2 values, but time_s has 3"),
        ({"voltage_v": [3.7]}, "voltage_v has 1 values"),
        ({"temperature_c": [25, 25]}, "temperature_c has 2 values"),
        ({"voltage_v": [[3.7], [3.7], [3.7]]}, r"voltage_v must be one-dimensional.*\(3, 1\)"),
        ({"current_a": 1.0}, "current_a must be one-dimensional"),
        ({"time_s": [0, np.nan, 2]}, r"time_s\[1\] is nan"),
        ({"current_a": [0, 1, np.inf]}, r"current_a\[2\] is inf"),
        ({"current_a": [0, None, 1]}, r"current_a\[1\] is nan"),
        ({"voltage_v": [3.7, -np.inf, 3.7]}, r"voltage_v\[1\] is -inf: use NaN"),
        ({"voltage_v": ["3.7", "low", "3.7"]}, "voltage_v must hold real numbers"),
        ({"time_s": np.arange(3).astype("datetime64[s]")}, "time_s must hold real numbers"),
        ({"initial_soc": 80}, "initial_soc must be a fraction from 0 to 1, not 80"),
        ({"initial_soc": np.nan}, "initial_soc"),
        ({"capacity_ah": 2000}, "capacity_ah must be from 0.8 to 3 Ah"),
        ({"capacity_ah": "2"}, "capacity_ah"),
        ({"estimator": "kalman"}, "unknown estimator"),
        ({"model": "toy"}, "load_model"),
    ],
)
def test_bad_input_is_refused_with_its_cause(change, complaint):
    with pytest.raises(CellgaugeError, match=complaint):
        estimate(**GOOD | change)


def test_missing_readings_may_be_nan_none_or_masked():
    masked = np.ma.array([3.7, 9.9, 3.65], mask=[False, True, False])
    socs = [estimate(**GOOD | {"voltage_v": v}).soc for v in ([3.7, np.nan, 3.65], [3.7, None, 3.65], masked)]
    assert np.isfinite(socs).all() and np.ptp(socs, axis=0).max() == 0


def test_the_callers_arrays_are_left_alone():
    log = drive(100)
    for column in (log.time_s, log.current_a, log.voltage_v, log.temperature_c):
        column.flags.writeable = False
    assert len(run(log).soc) == 100


def test_derived_columns_follow_from_the_estimated_ones():
    out = estimate(**GOOD, estimator="coulomb", capacity_ah=1.6)
    assert out.c1_f == pytest.approx(20 / 0.02) and out.c2_f == pytest.approx(300 / 0.015)
    assert out.soh == pytest.approx(0.8) and out.soh_std == pytest.approx(out.capacity_std_ah / 2)


def test_a_model_with_one_branch_has_no_second_capacitance_and_still_has_limits():
    out = estimate(**GOOD | {"model": toy_model(branches=[Branch(r_ohm=0.02, tau_s=20)])})
    assert not out.c2_f.any() and out.outlook.discharge_limit_a.all()


def test_a_log_fed_in_pieces_gives_the_same_estimates_and_alerts():
    log = inject(MODEL, drive(1000), Fault.VOLTAGE_STUCK, slice(480, 700))
    whole, gauge = run(log), Gauge(MODEL)
    cuts = [slice(0, 1), slice(1, 500), slice(500, None)]
    pieces = [
        gauge.feed(log.time_s[s], log.current_a[s], log.voltage_v[s], log.temperature_c[s]) for s in cuts
    ]
    assert np.array_equal(np.concatenate([piece.soc for piece in pieces]), whole.soc)
    assert np.array_equal(np.vstack([p.outlook.charge_limit_w for p in pieces]), whole.outlook.charge_limit_w)
    assert sum((piece.alerts for piece in pieces), ()) == whole.alerts != ()


def test_a_healthy_log_has_no_warnings():
    assert run(drive()).warnings == ()


def test_samples_that_were_not_used_are_counted_in_a_warning():
    out = estimate(MODEL, [0, 5, 3, 4, 6], np.zeros(5), np.full(5, 3.7))
    assert out.warnings == ("2 of 5 samples were older than the sample before and were not used",)
