"""The gauges of single cells and packs, up to a cap."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.samples import Sample

from cellgauge.compiled import Floats
from cellgauge.health import Fault
from cellgauge_service.metrics.survey import Mask, Survey, choose

_JOULES_PER_WH = 3600
_MEANINGS = {
    "cell_soc_ratio": "State of charge.",
    "cell_soc_std_ratio": "Standard deviation of the state of charge.",
    "cell_soh_ratio": "Learned capacity over the model's.",
    "cell_soh_std_ratio": "Standard deviation of the state of health.",
    "cell_resistance_ohms": "Series resistance, R0.",
    "cell_resistance_growth_ratio": "R0 over the model's at the same SOC and temperature.",
    "cell_temperature_celsius": "The last temperature measured, or 25 if there was none.",
    "cell_voltage_residual_volts": "Measured minus modelled voltage at the latest sample.",
    "cell_charge_limit_amperes": "The charge current that can be held for the horizon.",
    "cell_discharge_limit_amperes": "The discharge current that can be held for the horizon.",
    "cell_time_to_full_seconds": "Time until full. Absent unless the cell is charging.",
    "cell_fault": "1 for each fault that stands raised.",
    "pack_soc_ratio": "Usable state of charge of the string.",
    "pack_soc_spread_ratio": "Highest minus lowest SOC among the pack's cells.",
    "pack_lowest_soh_ratio": "Lowest state of health among the pack's cells.",
    "pack_weakest_cell_index": "Index of the cell that would be empty first.",
    "pack_energy_joules": "Energy that the string can still deliver.",
    "pack_charge_limit_amperes": "The charge current that the string can hold for the horizon.",
    "pack_discharge_limit_amperes": "The discharge current that the string can hold for the horizon.",
    "pack_charge_limit_watts": "The charge power that the string can hold for the horizon.",
    "pack_discharge_limit_watts": "The discharge power that the string can hold for the horizon.",
    "pack_time_to_full_seconds": "Time until the first cell is full. Absent unless the pack is charging.",
    "unlisted_cells": "Active cells without series of their own, for lack of room under the cap.",
    "unlisted_packs": "Active packs without series of their own, for lack of room under the cap.",
}
_CELL_ESTIMATES = {
    "cell_soc_ratio": "soc",
    "cell_soc_std_ratio": "soc_std",
    "cell_resistance_ohms": "r0_ohm",
    "cell_resistance_growth_ratio": "resistance_growth",
    "cell_temperature_celsius": "temperature_c",
    "cell_voltage_residual_volts": "residual_v",
}

_Labels = Sequence[dict[str, str]]


class Listing:
    """A copy of the listed cells' and packs' values. Batches may run while its families are made."""

    def __init__(self, surveys: Sequence[Survey], max_cells: int, max_packs: int) -> None:
        self._columns: dict[str, list[tuple[_Labels, Floats]]] = defaultdict(list)
        unlisted_cells = unlisted_packs = 0
        cells = choose(surveys, [survey.sizes for survey in surveys], max_cells)
        packs = choose(surveys, [survey.is_pack.astype(np.intp) for survey in surveys], max_packs)
        for survey, with_cells, as_packs in zip(surveys, cells, packs, strict=True):
            self._add_cells(survey, with_cells)
            self._add_packs(survey, as_packs)
            unlisted_cells += survey.sizes[~with_cells].sum()
            unlisted_packs += survey.is_pack[~as_packs].sum()
        self._add("unlisted_cells", [{}], [unlisted_cells])
        self._add("unlisted_packs", [{}], [unlisted_packs])
        # Faults have room of their own, so that a pack too large to list still names its bad cell.
        faults = list(islice(_raised_faults(surveys, max_cells), max_cells))
        self._add("cell_fault", faults, np.ones(len(faults)))

    def families(self) -> Iterator[Metric]:
        for name, meaning in _MEANINGS.items():
            family = GaugeMetricFamily(f"cellgauge_{name}", meaning)
            family.samples = [
                Sample(family.name, one, value)
                for labels, values in self._columns[name]
                for one, value in zip(labels, values.tolist(), strict=True)
                if not math.isnan(value)
            ]
            yield family

    def _add_cells(self, survey: Survey, members: Mask) -> None:
        places = survey.places(members)
        labels = [{"cell_id": cell, "pack_id": pack} for cell, pack in survey.ids(places)]
        for name, field in _CELL_ESTIMATES.items():
            self._add(name, labels, survey.estimate(field, places))
        self._add("cell_soh_ratio", labels, survey.soh(places))
        self._add("cell_soh_std_ratio", labels, survey.soh(places, "capacity_std_ah"))
        outlook = survey.review(places).outlook(np.arange(len(places)))
        self._add("cell_time_to_full_seconds", labels, outlook.time_to_full_s)
        self._add_limit("cell_charge_limit_amperes", survey, labels, outlook.charge_limit_a)
        self._add_limit("cell_discharge_limit_amperes", survey, labels, outlook.discharge_limit_a)

    def _add_packs(self, survey: Survey, members: Mask) -> None:
        places, sizes = survey.places(members), survey.sizes[members]
        firsts = np.cumsum(sizes) - sizes
        labels = [{"pack_id": pack} for _, pack in survey.ids(survey.firsts[members])]
        state = survey.review(places).packs(firsts)
        self._add("pack_soc_ratio", labels, state.usable_soc)
        self._add("pack_soc_spread_ratio", labels, state.soc_spread)
        self._add("pack_lowest_soh_ratio", labels, np.fmin.reduceat(survey.soh(places), firsts))
        self._add("pack_weakest_cell_index", labels, state.weakest_cell)
        self._add("pack_energy_joules", labels, state.energy_wh * _JOULES_PER_WH)
        self._add("pack_time_to_full_seconds", labels, state.time_to_full_s)
        self._add_limit("pack_charge_limit_amperes", survey, labels, state.charge_limit_a)
        self._add_limit("pack_discharge_limit_amperes", survey, labels, state.discharge_limit_a)
        self._add_limit("pack_charge_limit_watts", survey, labels, state.charge_limit_w)
        self._add_limit("pack_discharge_limit_watts", survey, labels, state.discharge_limit_w)

    def _add_limit(self, name: str, survey: Survey, labels: _Labels, limits: Floats) -> None:
        # A horizon that is set twice must not give two series of one name, which Prometheus refuses.
        columns = {
            f"{horizon_s:g}": column for horizon_s, column in zip(survey.horizons_s, limits.T, strict=True)
        }
        for horizon, column in columns.items():
            self._add(name, [one | {"horizon_s": horizon} for one in labels], column)

    def _add(self, name: str, labels: _Labels, values: ArrayLike) -> None:
        self._columns[name].append((labels, np.asarray(values, float)))


def _raised_faults(surveys: Sequence[Survey], most: int) -> Iterator[dict[str, str]]:
    """Yield the labels of raised faults, critical ones first."""
    for fault in sorted(Fault, key=lambda fault: fault.severity != "critical"):
        for survey in surveys:
            for cell, pack in survey.ids(np.flatnonzero(survey.faults & (1 << fault))[:most]):
                yield {"cell_id": cell, "pack_id": pack, "fault": fault.label, "severity": fault.severity}
