"""What an operator allows a cell to do. The voltage limits are the cell model's."""

from typing import Annotated, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from cellgauge.compiled import Rows

_RANGES = (
    ("min_soc", "max_soc"),
    ("min_temperature_c", "max_temperature_c"),
    ("min_charge_temperature_c", "max_charge_temperature_c"),
)


class HealthOptions(BaseModel):
    """The bounds behind limits and alerts. A C-rate is a current over the model's capacity."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    limit_horizons_s: tuple[Annotated[float, Field(gt=0, le=3600)], ...] = Field(
        default=(10.0, 60.0),
        min_length=1,
        max_length=8,
        description="For how long each published current and power limit can be held.",
    )
    max_charge_c_rate: float = Field(default=1.0, gt=0, le=1000, description="Highest charge limit.")
    max_discharge_c_rate: float = Field(default=3.0, gt=0, le=1000, description="Highest discharge limit.")
    min_soc: float = Field(default=0.0, ge=0, le=1, description="Discharge limits and energy end here.")
    max_soc: float = Field(default=1.0, ge=0, le=1, description="Charge limits and time to full end here.")
    min_temperature_c: float = Field(default=-30.0, description="Colder raises an alert; limits are zero.")
    max_temperature_c: float = Field(default=60.0, description="Hotter raises an alert; limits are zero.")
    min_charge_temperature_c: float = Field(default=0.0, description="Colder, the charge limit is zero.")
    max_charge_temperature_c: float = Field(default=50.0, description="Hotter, the charge limit is zero.")
    taper_c_rate: float = Field(
        default=0.05, gt=0, le=1, description="The current at which the charger ends its constant voltage."
    )
    voltage_tolerance_v: float = Field(
        default=0.05, ge=0, description="How far voltage may pass the model's limits without an alert."
    )

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        for low, high in _RANGES:
            if getattr(self, low) >= getattr(self, high):
                raise ValueError(f"{low} must be below {high}")
        return self


_NUMBERS = [name for name in HealthOptions.model_fields if name != "limit_horizons_s"]
OPTIONS = np.dtype([(name, "<f8") for name in _NUMBERS])


def pack_options(options: HealthOptions) -> Rows:
    """Return one `OPTIONS` record, for kernels."""
    return np.array([tuple(getattr(options, name) for name in _NUMBERS)], OPTIONS)
