"""What the service relies on, for each entry of the registry."""

from dataclasses import replace

import numpy as np
import pytest

import cellgauge
from cellgauge import Quality
from cellgauge.bank import Bank
from cellgauge.filters import ESTIMATOR_NAMES
from cellgauge.records import SAMPLE
from cellgauge_service.processing import PartitionProcessor, ProcessorOptions, Record
from cellgauge_service.wire import decode, encode_sample
from tests.methods.cells import drive, flagged, run

pytestmark = pytest.mark.parametrize("name", ESTIMATOR_NAMES)

CELLS = 3


def site_samples(rows):
    """Three cells in turn, with missing voltages, repeats, late samples, slow steps and gaps."""
    log, random = drive(400), np.random.default_rng(0)
    samples = np.zeros((len(log), CELLS), SAMPLE)
    steps_s = random.choice([1, 0, -1, 0.1, 30, 5000], samples.shape, p=[0.9, 0.02, 0.02, 0.03, 0.02, 0.01])
    samples["row"], samples["time_s"] = rows, 1.7e9 + np.cumsum(steps_s, axis=0)
    samples["current_a"], samples["temperature_c"] = log.current_a[:, None], 25.0
    samples["voltage_v"] = np.where(random.random(samples.shape) < 0.05, np.nan, log.voltage_v[:, None])
    return samples.ravel()


def assert_sound(estimates):
    assert all(np.isfinite(estimates[field]).all() for field in estimates.dtype.names)
    assert ((estimates["soc"] >= 0) & (estimates["soc"] <= 1)).all()
    assert ((estimates["soc_std"] > 0) & (estimates["soc_std"] <= 0.5)).all()


def test_batching_and_checkpoints_change_no_bit(trained, name):
    bank = Bank([trained], name)
    rows = bank.add(CELLS)
    samples = site_samples(rows)
    whole = bank.advance(samples.copy())
    assert_sound(whole)

    bank, parts = Bank([trained], name), []
    bank.add(CELLS)
    for batch in np.split(samples, [1, 2, 7, 8, 300, 301, 777]):
        parts.append(bank.advance(batch))
        saved, bank = bank.export(rows), Bank([trained], name)
        assert bank.load(bank.add(CELLS), saved, name)
    assert np.concatenate(parts).tobytes() == whole.tobytes()


def test_a_cell_is_not_affected_by_its_neighbours(trained, name):
    together, alone = Bank([trained], name), Bank([trained], name)
    samples = site_samples(together.add(CELLS))
    alone.add(CELLS)
    assert alone.advance(samples[1::CELLS].copy()).tobytes() == together.advance(samples)[1::CELLS].tobytes()


@pytest.mark.parametrize("share", [0.02, 1.0])
def test_hostile_input_gives_finite_output(trained, name, share):
    bank, random = Bank([trained], name), np.random.default_rng(1)
    samples = np.tile(site_samples(bank.add(CELLS)), 4)
    samples["time_s"] = np.cumsum(random.choice([1e-6, 0.3, 0.3, 0.3, 500], len(samples)))
    extremes = {
        "current_a": [0, 1e-300, 3, -3, 1e3, -1e3, 1e300],
        "voltage_v": [0, -4, 1e-300, 2.5, 4.2, 6, 1e300, np.nan],
        "temperature_c": [-273, 25, 1e6, np.nan],
    }
    for field, values in extremes.items():
        hit = random.random(len(samples)) < share
        samples[field][hit] = random.choice(values, hit.sum())
    assert_sound(bank.advance(samples))


def test_a_day_of_perfect_rest_leaves_it_able_to_follow_a_drive(trained, name):
    log, day = drive(), 86_400
    columns = [np.r_[np.full(day, column[0]), column] for column in (log.current_a, log.voltage_v)]
    out = cellgauge.estimate(trained, np.arange(day + len(log)), *columns, estimator=name)
    assert abs(out.soc[-1] - log.soc_ref[-1]) < max(0.05, 2 * out.soc_std[-1])


def test_without_voltage_charge_is_counted(trained, name):
    log = drive(900)
    out = run(trained, replace(log, voltage_v=np.where(log.time_s > 600, np.nan, log.voltage_v)), name)
    assert flagged(out, Quality.NO_VOLTAGE)[600:].all()
    assert out.soc[-1] - out.soc[599] == pytest.approx(log.soc_ref[-1] - log.soc_ref[599], rel=0.3)


def test_the_service_gives_the_offline_answer_across_a_checkpoint(trained, name, tmp_path):
    cellgauge.save_model(trained, tmp_path / "model.json")
    options, log = ProcessorOptions(model=str(tmp_path / "model.json"), estimator=name), drive(200)
    log = replace(log, time_s=log.time_s + 1.7e9)
    records = [
        Record(offset, int(1000 * row[0]), *encode_sample("cell", *row))
        for offset, row in enumerate(
            zip(log.time_s, log.current_a, log.voltage_v, log.temperature_c, strict=True)
        )
    ]
    first, second = PartitionProcessor(options), PartitionProcessor(options)
    outputs = first.process(records[:120]).soc
    restored = second.restore(first.snapshot(), committed=first.published)
    outputs += second.process(records[restored.seek :]).soc
    expected = run(trained, log, name, initial_soc=None).soc
    np.testing.assert_allclose([decode(value)["soc"] for _, value in outputs], expected, atol=1e-6)
