"""The default estimator with part of its tuning changed, for ablations. The product has one tuning."""

from dataclasses import replace
from unittest import mock

from cellgauge import CellModel
from cellgauge.bank import Bank
from cellgauge.filters import sr_ahckf


def retuned(**changes: float):
    """Return a context in which new banks, and so `estimate`, use the changed tuning."""
    tuning = sr_ahckf.Tuning(**changes).record()
    return mock.patch.object(
        sr_ahckf, "ESTIMATOR", replace(sr_ahckf.ESTIMATOR, constants=lambda model: tuning)
    )


def tuned_bank(model: CellModel, **changes: float) -> Bank:
    with retuned(**changes):
        return Bank([model])
