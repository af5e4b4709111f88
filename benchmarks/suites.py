"""The measured cells: which logs make each built-in model, and which are held out to score it."""

import argparse
import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import cellgauge


@dataclass(frozen=True)
class Cell:
    folder: str
    capacity_ah: float
    fit: tuple[str, ...]
    credit: str


@dataclass(frozen=True)
class Suite:
    """Logs that no built-in model was fitted on. Targets are SOC RMSE in points."""

    cell: str
    logs: tuple[str, ...]
    clean: float
    faulty: float
    midway: float | None = None

    def target(self, scenario: str) -> float:
        return {"clean": self.clean, "midway": self.midway}.get(scenario) or self.faulty


CELLS = {
    "samsung-inr18650-20r": Cell(
        "samsung_20r",
        2.1569,
        ("ocv_25C", "dst_0C_80_full", "dst_25C_80_full", "dst_45C_80_full"),
        "Fitted on data measured by the CALCE battery group, University of Maryland "
        "(open access, with citation).",
    ),
    "panasonic-18650pf": Cell(
        "panasonic_18650pf",
        2.9973,
        (
            *("ocv_25C", "hppc_25C", "seq-cycle234_25C", "seq-cycle34_10C", "cycle3_0C", "cycle4_0C"),
            *("cycle3_-10C", "cycle4_-10C", "cycle3_-20C", "cycle4_-20C"),
        ),
        "Fitted on data measured by P. Kollmeyer, University of Wisconsin-Madison, "
        "doi:10.17632/wykht8y7tg.1 (CC BY 4.0, by a third party's account).",
    ),
    "a123-26650": Cell(
        "a123_26650",
        2.5776,
        ("ocv_25C", "dyn20_25C_81_full", "dyn10_5C_81_full", "dyn10_45C_81_full", "cccv1c_25C", "cccv3c_25C"),
        "Fitted on data measured by A. Kawakita de Souza, University of Colorado Colorado Springs, "
        "doi:10.17632/p8kf893yv3.1 (CC BY 4.0).",
    ),
}
NMC, NCA, LFP = CELLS

SUITES = {
    "nmc-us06": Suite(NMC, ("us06_25C_80",), 0.4, 0.8),
    "nmc-fuds": Suite(NMC, ("fuds_25C_80",), 0.4, 0.8),
    "nmc-hot-cold": Suite(NMC, ("fuds_0C_80", "us06_0C_80", "fuds_45C_80", "us06_45C_80"), 0.6, 1.0),
    "nca-warm": Suite(NCA, ("us06_25C", "hwfeta_25C", "us06_10C", "hwfet_10C"), 0.7, 1.2, 1.5),
    "nca-cold": Suite(NCA, ("us06_0C", "hwfet_0C", "us06_-10C", "hwfet_-10C"), 1.0, 2.0, 3.0),
    "nca-drive-charge": Suite(NCA, ("seq-us06-hwfet_25C",), 0.8, 1.5, 2.0),
    "lfp-drive": Suite(LFP, ("udds_25C_52_full", "dyn10_15C_81_full"), 1.5, 3.0, 6.0),
    "lfp-charge": Suite(LFP, ("cccv2c_25C", "cccv4c_25C"), 0.5, 2.5),
}


@cache
def measured_log(data: Path, folder: str, name: str) -> cellgauge.Log:
    return cellgauge.read_log(data / folder / f"{name}.csv.gz")


def fit_cell(data: Path, name: str, logs: tuple[str, ...] | None = None) -> cellgauge.CellModel:
    """Fit a cell as its built-in model is fitted, with no hint beyond its capacity."""
    cell = CELLS[name]
    chosen = [measured_log(data, cell.folder, log) for log in logs or cell.fit]
    return cellgauge.fit(chosen, cell.capacity_ah, name=name, credit=cell.credit)


def data_parser(description: str | None) -> argparse.ArgumentParser:
    """Return a command line parser with `--data`, the folder of measured logs."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    default = os.environ.get("CELLGAUGE_DATA")
    parser.add_argument(
        "--data", type=Path, default=default, required=not default, help="default: CELLGAUGE_DATA"
    )
    return parser
