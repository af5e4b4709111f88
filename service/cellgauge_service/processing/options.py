"""The settings that decide what a partition processor makes of its records."""

from pydantic import Field, field_validator

from cellgauge.filters import DEFAULT_ESTIMATOR, ESTIMATOR_NAMES
from cellgauge.health import HealthOptions
from cellgauge_service.wire.codec import Format
from cellgauge_service.wire.options import InputOptions


class ProcessorOptions(HealthOptions, InputOptions):
    """Every replica of an application needs the same values, or a replay would give other answers."""

    model: str = Field(
        default="samsung-inr18650-20r",
        description="Cell model, as a built-in name or a file, for cells that are given no other.",
    )
    models_by_id: list[str] = Field(
        default=[],
        description="PATTERN=MODEL entries, such as bus-*=a123-26650. The first to match an id wins.",
    )
    extra_models: list[str] = Field(
        default=[], description="Further model files that a record may choose, by the name inside the file."
    )
    estimator: str = Field(default=DEFAULT_ESTIMATOR, description="SOC estimator.")
    output_format: Format = Field(default="msgpack", description="Encoding of the published messages.")
    parameters_period_s: float = Field(
        default=60.0,
        ge=0,
        description="Sample time between a cell's parameters messages. 0 sends one for every sample.",
    )
    max_cells_per_partition: int = Field(
        default=500_000,
        ge=1,
        description="Cap on cells, shared evenly by a partition's 512 buckets. Keep it at five times "
        "the real number or more.",
    )
    idle_expiry_s: float = Field(
        default=90 * 86_400.0,
        gt=0,
        le=1e10,
        description="A cell that is silent for this long, by Kafka record timestamps, is forgotten.",
    )

    @field_validator("estimator")
    @classmethod
    def _check_estimator(cls, name: str) -> str:
        if name not in ESTIMATOR_NAMES:
            raise ValueError(f"unknown estimator {name!r}: choose from {', '.join(ESTIMATOR_NAMES)}")
        return name

    @field_validator("models_by_id")
    @classmethod
    def _check_patterns(cls, entries: list[str]) -> list[str]:
        for entry in entries:
            if not all(part.strip() for part in entry.partition("=")):
                raise ValueError(f"{entry!r} must be PATTERN=MODEL, such as bus-*=a123-26650")
        return entries
