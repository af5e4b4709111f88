"""Measurements of simulated cells that drive and charge, each at its own point of the cycle."""

import time
from collections.abc import Iterator
from itertools import count

import msgspec
import numpy as np

from cellgauge import load_model
from cellgauge.compiled import Floats
from cellgauge.simulation import REALISTIC, Plant, drive_profile

MODEL = load_model("samsung-inr18650-20r")
FRAME_CELLS = 96

Records = Iterator[tuple[bytes, bytes]]

_HISTORY_S = 60 * 86_400  # simulated time runs ahead of the clock, and must not reach the future
_encode = msgspec.msgpack.Encoder().encode


def seconds(strings: int, cells_each: int = 1) -> Iterator[tuple[float, Floats, Floats, Floats]]:
    """Yield the time, each string's current, and each cell's voltage and temperature, for ever."""
    rng = np.random.default_rng(0)
    drive_a = drive_profile(1200, MODEL.capacity_ah)
    cycle_a = np.r_[drive_a, np.full(len(drive_a), -drive_a.mean())]
    phases = rng.integers(len(cycle_a), size=strings)
    soc = np.repeat(rng.uniform(0.35, 0.75, strings), cells_each)
    plant = Plant(MODEL, len(soc), soc=soc, mismatch=REALISTIC, spread=0.01)
    start_s = float(int(time.time()) - _HISTORY_S)
    for second in count():
        current_a = cycle_a[(phases + second) % len(cycle_a)]
        voltage_v = plant.step(np.repeat(current_a, cells_each)) + rng.normal(0, 1e-3, len(soc))
        yield start_s + second, current_a, voltage_v, plant.temperature_c


def cell_records(cells: int) -> Records:
    """Yield a record a second for each cell."""
    ids = [f"cell-{number:06}" for number in range(cells)]
    keys = [name.encode() for name in ids]
    for time_s, *columns in seconds(cells):
        for key, name, *values in zip(keys, ids, *(column.tolist() for column in columns), strict=True):
            yield key, _message("cell_id", name, time_s, *values)


def frame_records(packs: int) -> Records:
    """Yield a frame a second for each pack, with a voltage for each cell and one temperature."""
    for time_s, current_a, voltage_v, temperature_c in seconds(packs, FRAME_CELLS):
        columns = current_a, voltage_v.reshape(packs, -1), temperature_c[::FRAME_CELLS]
        for number, values in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
            name = f"pack-{number:04}"
            yield name.encode(), _message("pack_id", name, time_s, *values)


def _message(
    kind: str, name: str, time_s: float, current_a: float, voltage_v: object, celsius: float
) -> bytes:
    fields = {"current_a": current_a, "voltage_v": voltage_v, "temperature_c": celsius}
    return _encode({kind: name, "timestamp": time_s, **fields})
