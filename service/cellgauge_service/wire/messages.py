"""The messages that the service publishes. The JSON Schemas are generated from these classes."""

from typing import Annotated

from msgspec import Meta, Struct

from cellgauge_service.wire.rejection import Reason

Timestamp = Annotated[float, Meta(description="Of the measurement, in Unix seconds.")]
Soc = Annotated[float, Meta(ge=0, le=1, description="State of charge, as a fraction.")]
SocStd = Annotated[float, Meta(ge=0, description="Standard deviation of the SOC's error.")]
Flags = Annotated[tuple[str, ...], Meta(description="Names of quality flags. Empty when all is well.")]


class CellSoc(Struct, gc=False):
    """The answer to a cell sample."""

    cell_id: str
    timestamp: Timestamp
    soc: Soc
    soc_std: SocStd
    flags: Flags


class PackSoc(Struct, gc=False):
    """The answer to a pack frame. Each list is in the order of the frame's voltages."""

    pack_id: str
    timestamp: Timestamp
    soc: list[Soc]
    soc_std: list[SocStd]
    flags: list[Flags]


class DeadLetter(Struct):
    """A measurement record that could not be used, in whole or in part."""

    reason: Reason
    detail: Annotated[str, Meta(description="The cause and the fix, for people. The wording may change.")]
    topic: str
    partition: int
    offset: int
    timestamp: Annotated[float, Meta(description="Of the Kafka record, in Unix seconds.")]
    key: bytes | None
    value: Annotated[bytes, Meta(description="The record as it came.")] | None
    truncated: Annotated[bool, Meta(description="Whether key or value was cut short to fit.")]
    items: Annotated[
        list[int],
        Meta(description="Places of the refused samples in the record's list. Empty for the whole record."),
    ]
