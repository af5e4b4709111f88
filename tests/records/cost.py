"""Measure the processor's CPU time and memory, without a broker: `python -m tests.records.cost`."""

import gc
import json
import time
import tracemalloc
from functools import partial
from unittest.mock import patch

import numpy as np

from cellgauge.bank import Bank
from cellgauge_service.processing import Catalog, PartitionProcessor, ProcessorOptions, Record
from cellgauge_service.wire import encode

START_S = 1_800_000_000.0
BATCH_SAMPLES = {1: 2000, 96: 200 * 96}
ROUNDS = 9
RANDOM = np.random.default_rng(0)
TELEGRAF = {
    "cell_id_field": "tags.cell_id",
    "current_field": "fields.current_a",
    "voltage_field": "fields.voltage_v",
    "temperature_field": "fields.temperature_c",
    "timestamp_unit": "ms",
}


def sample(index, time_s, **extra):
    readings = {"current_a": 0.5, "voltage_v": RANDOM.normal(3.7, 0.001), "temperature_c": 25.0}
    return {"cell_id": f"cell-{index:06}", "timestamp": time_s} | readings | extra


def iso_sample(index, time_s):
    return sample(index, time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time_s)))


def telegraf_sample(index, time_s):
    fields = sample(index, time_s)
    tags, timestamp = {"cell_id": fields.pop("cell_id")}, int(fields.pop("timestamp") * 1000)
    return {"fields": fields, "name": "cell", "tags": tags, "timestamp": timestamp}


def frame(index, time_s, pack=np.ndarray.tolist, **extra):
    readings = {"current_a": 0.5, "voltage_v": pack(RANDOM.normal(3.7, 0.001, 96)), "temperature_c": 25.0}
    return {"pack_id": f"pack-{index:04}", "timestamp": time_s} | readings | extra


CASES = {
    "samples": (sample, 1, "msgpack", {}),
    "samples, JSON in and out": (sample, 1, "json", {"output_format": "json"}),
    "samples, ISO 8601": (iso_sample, 1, "json", {}),
    "samples, an unknown field": (partial(sample, site="north"), 1, "msgpack", {}),
    "samples, Telegraf": (telegraf_sample, 1, "json", TELEGRAF),
    "frames": (frame, 96, "msgpack", {}),
    "frames, JSON in and out": (frame, 96, "json", {"output_format": "json"}),
    "frames, an unknown field": (partial(frame, site="north"), 96, "msgpack", {}),
}


class Stopwatch:
    """Adds up the CPU time of the functions that it wraps."""

    spent_s = 0.0

    def around(self, function):
        def timed(*arguments):
            began = time.process_time()
            result = function(*arguments)
            self.spent_s += time.process_time() - began
            return result

        return timed


def second_of(message, count, second, form):
    time_s = START_S + second
    values = [encode(message(index, time_s), form) for index in range(count)]
    return [Record(second * count + k, int(time_s * 1000), b"key", value) for k, value in enumerate(values)]


def per_sample_us(message, size, form, settings, cells):
    """Return the least time of several rounds, outside the kernels and in them."""
    processor, count = PartitionProcessor(ProcessorOptions(**settings)), cells // size
    step, rounds = BATCH_SAMPLES[size] // size, []
    for second in range(ROUNDS):
        records, whole, kernels = second_of(message, count, second, form), Stopwatch(), Stopwatch()
        with patch.multiple(Bank, advance=kernels.around(Bank.advance), monitor=kernels.around(Bank.monitor)):
            for first in range(0, count, step):
                assert not whole.around(processor.process)(records[first : first + step]).dead_letters
        rounds.append((whole.spent_s - kernels.spent_s, kernels.spent_s))
    return np.min(rounds[1:], axis=0) / (count * size) * 1e6


def checkpoint_costs(cells):
    options = ProcessorOptions()
    catalog, records = Catalog(options), second_of(sample, cells, 0, "msgpack")
    tracemalloc.start()
    processor = PartitionProcessor(options, catalog)
    processor.process(records)
    memory = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    saving, loading = Stopwatch(), Stopwatch()
    state = saving.around(list)(processor.snapshot())
    assert loading.around(PartitionProcessor(options, catalog).restore)(state).cells == cells
    return {
        "cells": cells,
        "memory_bytes_a_cell": memory // cells,
        "checkpoint_bytes_a_cell": sum(len(value) for _, value in state) // cells,
        "snapshot_s": round(saving.spent_s, 2),
        "restore_s": round(loading.spent_s, 2),
    }


def main():
    Catalog(ProcessorOptions()).compile()
    gc.freeze()
    print(f"{'µs a cell sample':28}{'cells':>8}{'processor':>11}{'kernels':>9}")
    for name, case in CASES.items():
        for cells in (10_000, 100_000) if name in ("samples", "frames") else (10_000,):
            own, kernels = per_sample_us(*case, cells)
            print(f"{name:28}{cells:8}{own:11.2f}{kernels:9.2f}", flush=True)
    print(json.dumps(checkpoint_costs(100_000)))


if __name__ == "__main__":
    main()
