import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cellgauge
from cellgauge import Quality
from cellgauge.bank import Bank
from cellgauge.models import Branch
from cellgauge.models.circuit import decay
from cellgauge.records import SAMPLE
from cellgauge.simulation import REALISTIC, Plant, Sensor, drive_profile, record
from tests.library.runs import LFP, MILLIVOLT, NCA, NMC, coverage, cycles, rmse, run
from tests.support.cells import toy_model


@pytest.mark.parametrize("branches", [1, 2])
@pytest.mark.parametrize(
    "scales", [(1.5, 1.5, 1.5), (0.5, 0.5, 1.5), (1.5, 1.5, 0.5), (0.5, 1.5, 0.5), (0.5, 0.5, 0.5)]
)
def test_parameters_half_off_the_models_converge(scales, branches):
    r0_ohm, r1_ohm, c1_f = np.array([0.05, 0.02, 1000.0]) * scales
    slow = toy_model().branches[1:branches]
    cell = toy_model(r0_ohm=r0_ohm, branches=[Branch(r_ohm=r1_ohm, tau_s=r1_ohm * c1_f), *slow])
    log = record(Plant(cell, soc=0.9), drive_profile(4000, 2.0), sensor=MILLIVOLT)
    out = run(toy_model(branches=toy_model().branches[:branches]), log)
    assert out.r0_ohm[-1] == pytest.approx(r0_ohm, rel=0.05)
    assert out.r1_ohm[-1] == pytest.approx(r1_ohm, rel=0.2)
    assert out.c1_f[-1] == pytest.approx(c1_f, rel=0.2)
    assert rmse(out, log) < 0.015


@pytest.mark.parametrize("soc", [0.1, 0.5, 0.9, 1.0])
@pytest.mark.parametrize("guess", [None, 0.0, 1.0])
def test_a_rested_cell_is_found_from_its_first_voltage(soc, guess):
    log = record(Plant(toy_model(), soc=soc), np.zeros(5))
    out = run(toy_model(), log, initial_soc=guess)
    assert out.soc[0] == pytest.approx(soc, abs=0.01)
    assert out.flags[0] == Quality.START


def test_on_a_plateau_the_start_admits_what_it_does_not_know():
    model = cellgauge.load_model(LFP)
    log = record(Plant(model, soc=0.5), np.zeros(600))
    out = run(model, log)
    assert out.soc_std.min() > 0.05
    assert coverage(out, log) == 1


@pytest.mark.parametrize("spike_v", [-0.3, 0.3])
@pytest.mark.parametrize("at", [0, 1, 700])
def test_one_spike_leaves_no_mark_even_at_the_start(at, spike_v):
    log = record(Plant(toy_model(), soc=0.6), np.r_[np.zeros(5), drive_profile(900, 2.0)], sensor=MILLIVOLT)
    calm = run(toy_model(), log)
    log.voltage_v[at] += spike_v
    out = run(toy_model(), log)
    assert out.flags[max(at, 1)] & Quality.OUTLIER
    assert np.abs(out.soc - calm.soc)[at + 3 :].max() < 0.003


@pytest.mark.parametrize("first_v", [2.0, 4.6, 5.0])
def test_an_absurd_first_voltage_in_the_cold_does_not_trap_it_where_the_model_is_vague(first_v):
    model = cellgauge.load_model(NCA)
    log = record(Plant(model, soc=0.95, temperature_c=-10), np.full(600, 1.5), sensor=MILLIVOLT)
    log.voltage_v[0] = first_v
    assert rmse(run(model, log), log) < 0.05


def test_charge_that_was_never_measured_is_found_from_voltage():
    plant = Plant(toy_model(), soc=0.9)
    log = record(plant, np.r_[drive_profile(1800, 2.0), np.full(1200, 2.0), np.zeros(3600)], sensor=MILLIVOLT)
    log.current_a[1800:3000] = 0.0
    assert abs(run(toy_model(), log).soc[-1] - log.soc_ref[-1]) < 0.03


@pytest.mark.parametrize("name", [NMC, NCA, LFP])
def test_errors_stay_within_the_stated_deviation_on_a_cell_unlike_its_model(name):
    model = cellgauge.load_model(name)
    plant = Plant(model, mismatch=REALISTIC, capacity_scale=0.95, r0_scale=1.15)
    log = cycles(plant, 3, Sensor(noise_v=0.002, noise_a=0.01, offset_a=0.005), step_s=2.0)
    out = run(model, log)
    assert coverage(out, log) > 0.85
    assert rmse(out, log) < 0.015


def test_the_quick_decay_is_the_exponential():
    ratios = np.geomspace(1e-9, 50, 300)
    assert np.array([decay(ratio) for ratio in ratios]) == pytest.approx(np.exp(-ratios), rel=2e-8)


@settings(max_examples=200)
@given(
    st.lists(
        st.tuples(
            st.sampled_from([0.0, 1e-6, 0.026, -1.0, 1.0, 60.0, 1799.0, 1e5]),
            st.floats(-1e3, 1e3),
            st.floats(0, 10) | st.just(np.nan),
            st.floats(-100, 200) | st.just(np.nan),
        ),
        min_size=1,
        max_size=60,
    )
)
def test_no_input_puts_nan_in_the_state_or_forces_a_reset(rows):
    bank = Bank([toy_model()])
    samples = np.zeros(len(rows), SAMPLE)
    samples["row"] = cell = bank.add()
    steps, samples["current_a"], samples["voltage_v"], samples["temperature_c"] = np.array(rows).T
    samples["time_s"] = 1e9 + np.cumsum(steps)
    out = bank.advance(samples)
    assert ((out["soc"] >= 0) & (out["soc"] <= 1) & (out["soc_std"] > 0)).all()
    assert not (out["flags"].astype(int) & Quality.RESET).any()
    for part in bank.export(cell).values():
        assert all(np.isfinite(part[name]).all() for name in part.dtype.names)
