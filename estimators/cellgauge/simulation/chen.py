"""The polymer Li-ion cell of Chen and Rincón-Mora, "Accurate Electrical Battery Model Capable of
Predicting Runtime and I-V Performance" (2006)."""

import numpy as np

from cellgauge.models.schema import MAX_SOC_KNOTS, Branch, CellModel

_LOWEST_SOC = 0.02
"""Below about 0.011 the published capacitances turn negative, so R and C hold their values here."""


def chen_rincon_mora() -> CellModel:
    """Return the cell's published curves as a model, on knots that crowd where they bend."""
    soc = np.linspace(0, 1, MAX_SOC_KNOTS) ** 2
    ocv_v = -1.031 * np.exp(-35 * soc) + 3.685 + 0.2156 * soc - 0.1178 * soc**2 + 0.3201 * soc**3
    z = np.maximum(soc, _LOWEST_SOC)
    short_ohm, short_f = 0.3208 * np.exp(-29.14 * z) + 0.04669, -752.9 * np.exp(-13.51 * z) + 703.6
    long_ohm, long_f = 6.603 * np.exp(-155.2 * z) + 0.04984, -6056 * np.exp(-27.12 * z) + 4475
    return CellModel(
        name="chen-rincon-mora",
        credit="Chen and Rincón-Mora, 2006",
        capacity_ah=0.85,
        voltage_min_v=2.65,
        voltage_max_v=4.1,
        soc=soc.tolist(),
        ocv_v=ocv_v.tolist(),
        r0_ohm=(0.1562 * np.exp(-24.37 * z) + 0.07446).tolist(),
        branches=[
            Branch(r_ohm=short_ohm.tolist(), tau_s=(short_ohm * short_f).tolist()),
            Branch(r_ohm=long_ohm.tolist(), tau_s=(long_ohm * long_f).tolist()),
        ],
    )
