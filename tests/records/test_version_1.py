"""What the first release stored must load in every later one. Never change the files in version_1/."""

import json
from pathlib import Path

import pytest

from cellgauge import load_model
from cellgauge_service.processing import Record
from cellgauge_service.wire import decode, encode
from tests.records.streams import T0_MS, Outputs, processor, sample

FOLDER = Path(__file__).parent / "version_1"
EXPECTED = json.loads((FOLDER / "expected.json").read_bytes())


def restored():
    gauge = processor(model=str(FOLDER / "model.json"), partitions=2)
    return gauge, gauge.restore(decode((FOLDER / "state.msgpack").read_bytes()), topic_id="first-topic")


def test_the_model_file_loads():
    model = load_model(FOLDER / "model.json")
    assert (model.name, model.capacity_ah, model.temperature_c) == ("version-1", 2.0, [0, 40])
    assert model.grid(model.r0_ohm)[1, 0] == 0.04 and [one.tau_s for one in model.branches] == [20, 300]


def test_the_checkpoint_gives_back_its_offset_ids_soc_and_capacity():
    gauge, found = restored()
    assert (found.corrupt, found.seek, found.input_recreated) == ([], EXPECTED["offset"], False)
    cells = gauge.cells()
    assert cells.pack_ids == ["bus-7"]
    names = [*cells.cell_ids, *(f"bus-7/{index}" for index in range(6))]
    latest = cells.bank.latest[cells.rows]
    kept = [{"soc": cell["soc"], "capacity_ah": cell["capacity_ah"]} for cell in latest]
    assert dict(zip(names, kept, strict=True)) == EXPECTED["cells"]


def test_a_restored_cell_carries_on_from_its_soc():
    gauge, found = restored()
    value = encode(sample(600, cell_id="zelle-ä", current_a=0, voltage_v=None))
    [answer] = Outputs(gauge.process([Record(found.seek, T0_MS + 600_000, b"key", value)])).soc
    assert answer["soc"] == pytest.approx(EXPECTED["cells"]["zelle-ä"]["soc"], abs=0.01)
