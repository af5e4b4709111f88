import re

import pytest

from cellgauge import load_model
from cellgauge.simulation import Plant, drive_profile, record
from cellgauge_service.processing import PartitionProcessor, ProcessorOptions, Record
from cellgauge_service.wire import decode, encode_sample


def minutes(output, schedule):
    return int(re.search(rf"{schedule} +(\d+)", output)[1])


def test_the_report_sets_our_figures_beside_the_published_ones(cellgauge, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    code, output, _ = cellgauge("charger", "--step", 10)
    assert code == 0 and "…" not in output and "inf" not in output
    assert minutes(output, "three-step CC/CV") == pytest.approx(247, abs=3)
    assert re.search(r"THD to the 50th +0\.\d+% +0\.\d+% +1\.84%", output)


def test_a_lithium_pack_charges_faster_with_holds(cellgauge):
    code, output, _ = cellgauge("charger", "--model", "samsung-inr18650-20r", "--step", 10)
    assert code == 0 and "Thesis" not in output
    assert minutes(output, "three-step CC/CV") < minutes(output, "three-step CC")


def test_the_saved_lead_acid_model_is_served_by_bulk_kf(cellgauge, tmp_path):
    path = tmp_path / "lead-acid.json"
    assert cellgauge("charger", "--save-model", path)[0] == 0
    log = record(Plant(load_model(path), soc=0.7), drive_profile(600, 80))
    rows = enumerate(zip(log.time_s + 1.7e9, log.current_a, log.voltage_v, strict=True))
    records = [Record(offset, 0, *encode_sample("ups", *row)) for offset, row in rows]
    batch = PartitionProcessor(ProcessorOptions(model=str(path), estimator="bulk-kf")).process(records)
    assert batch.accepted == 600 and not batch.alerts
    assert decode(batch.soc[-1][1])["soc"] == pytest.approx(log.soc_ref[-1], abs=0.005)
