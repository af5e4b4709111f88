"""A small made-up cell that never changes, for tests that must not depend on the built-in fits."""

import numpy as np

from cellgauge import CellModel
from cellgauge.models import Branch


def toy_model(**changes):
    soc = np.linspace(0, 1, 21)
    fields = {
        "name": "toy",
        "capacity_ah": 2.0,
        "voltage_min_v": 2.5,
        "voltage_max_v": 4.2,
        "soc": soc.tolist(),
        "ocv_v": (3.45 + 0.45 * soc + 0.28 * soc**2 - 0.5 * np.exp(-20 * soc)).round(5).tolist(),
        "r0_ohm": 0.05,
        "branches": [Branch(r_ohm=0.02, tau_s=20.0), Branch(r_ohm=0.015, tau_s=300.0)],
    }
    return CellModel(**fields | changes)
