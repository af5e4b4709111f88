"""The settings that say how measurements are read."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

MAX_FRAME_CELLS = 512
MAX_ID_BYTES = 128


def _path(name: str) -> Any:
    return Field(default=name, min_length=1, description=f"Name or dotted path of the field read as {name}.")


class InputOptions(BaseModel):
    """Where a producer's fields are, and what their units are."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    current_sign: Literal["discharge-positive", "charge-positive"] = Field(
        default="discharge-positive",
        description="Which direction of measured current is positive. Outputs are always discharge-positive.",
    )
    timestamp_unit: Literal["s", "ms", "us", "ns"] = Field(
        default="s", description="Unit of a numeric timestamp, counted from the Unix epoch."
    )
    current_unit: Literal["A", "mA"] = Field(default="A", description="Unit of measured current.")
    voltage_unit: Literal["V", "mV"] = Field(default="V", description="Unit of measured voltage.")
    temperature_unit: Literal["C", "K", "F"] = Field(default="C", description="Unit of measured temperature.")
    samples_field: str = Field(
        default="samples", min_length=1, description="Name or dotted path of a list of samples in one record."
    )
    cell_id_field: str = _path("cell_id")
    pack_id_field: str = _path("pack_id")
    timestamp_field: str = _path("timestamp")
    current_field: str = _path("current_a")
    voltage_field: str = _path("voltage_v")
    temperature_field: str = _path("temperature_c")
    model_field: str = _path("model")
    max_record_bytes: int = Field(
        default=1_048_576, ge=1024, description="A larger measurement record becomes a dead letter."
    )
