"""Read a batch of records into measurements.

A record with just our fields, in our units and within bounds, is decoded and checked in one call to
msgspec. Any other takes the tolerant route through `Mapping`, which gives the same measurement or
explains the fault.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from math import nan
from typing import Annotated, Any, NamedTuple

import msgspec

from cellgauge_service.wire.codec import decode
from cellgauge_service.wire.mapping import Mapping
from cellgauge_service.wire.measurement import (
    LOWEST_VOLTAGE_V,
    TEMPERATURE_RANGE_C,
    TIMESTAMP_RANGE_S,
    Bounds,
    InputRecord,
    Measurement,
)
from cellgauge_service.wire.options import MAX_FRAME_CELLS, InputOptions
from cellgauge_service.wire.rejection import Reason, Rejection

_KEYING = (
    "the record has no key, and the topic has several partitions: key every record by its cell_id or "
    "pack_id, so that a cell's samples stay in one partition and in order"
)


class Refused(NamedTuple):
    """What goes into a dead letter."""

    record: InputRecord
    item: int | None
    """The sample's place in the record's list, if it has one."""
    reason: Reason
    detail: str


@dataclass
class Readings:
    """The measurements of a batch in order, each beside its record, and what could not be used."""

    measurements: list[Measurement] = field(default_factory=list)
    records: list[InputRecord] = field(default_factory=list)
    refused: list[Refused] = field(default_factory=list)
    items: dict[int, int] = field(default_factory=dict)
    """For a measurement that came from a list: its index here, to its place there."""

    def refuse(self, record: InputRecord, item: int | None, rejection: Rejection) -> None:
        self.refused.append(Refused(record, item, rejection.reason, rejection.detail))


class Reader:
    """Decodes and checks records. It keeps no state, and no record can make it raise."""

    def __init__(self, options: InputOptions, bounds: Bounds) -> None:
        self._max_bytes = options.max_record_bytes
        self._mapping = Mapping(options, bounds)
        self._models = frozenset(["", *bounds.models])
        self._decoders: list[Callable[[bytes], Measurement] | None] = [None] * 256
        """By a record's first byte."""
        if _is_native(options):
            native = _native_type(bounds)
            self._decoders[0x80:0x90] = [msgspec.msgpack.Decoder(native).decode] * 16
            self._decoders[ord("{")] = msgspec.json.Decoder(native).decode

    def read(self, records: Iterable[InputRecord], need_keys: bool) -> Readings:
        readings = Readings()
        measurements, origins = readings.measurements, readings.records
        decoders, models, max_bytes = self._decoders, self._models, self._max_bytes
        for record in records:
            value = record.value
            if need_keys and not record.key:
                readings.refused.append(Refused(record, None, Reason.MISSING_KEY, _KEYING))
                continue
            if value and len(value) <= max_bytes and (decoder := decoders[value[0]]):
                try:
                    one = decoder(value)
                except (ValueError, msgspec.DecodeError):
                    pass
                else:
                    is_sample = type(one.voltage_v) is type(one.temperature_c) is float and one.cell_id
                    if ((is_sample and not one.pack_id) or _is_frame(one)) and one.model in models:
                        measurements.append(one)
                        origins.append(record)
                        continue
            self._read_tolerantly(record, readings)
        return readings

    def _read_tolerantly(self, record: InputRecord, readings: Readings) -> None:
        value = record.value or b""
        try:
            if len(value) > self._max_bytes:
                raise Rejection(
                    Reason.TOO_LARGE,
                    f"the record has {len(value)} bytes, and max_record_bytes is {self._max_bytes}",
                )
            content = decode(value)
            samples = self._mapping.listed(content)
            if samples is None:
                readings.measurements.append(self._mapping.measurement(content))
                readings.records.append(record)
                return
        except Rejection as rejection:
            readings.refuse(record, None, rejection)
            return
        for item, sample in enumerate(samples):
            try:
                measurement = self._mapping.measurement(sample, None if content is samples else content)
            except Rejection as rejection:
                readings.refuse(record, item, rejection)
            else:
                readings.items[len(readings.measurements)] = item
                readings.measurements.append(measurement)
                readings.records.append(record)


def _is_native(options: InputOptions) -> bool:
    """Whether producers use our names and units."""
    mapped = [name for name in InputOptions.model_fields if name.endswith(("_field", "_unit"))]
    return all(getattr(options, name) == InputOptions.model_fields[name].default for name in mapped)


def _is_frame(one: Measurement) -> bool:
    if one.cell_id or not one.pack_id or type(one.voltage_v) is not list:
        return False
    return type(one.temperature_c) is float or len(one.temperature_c) == len(one.voltage_v)


def _native_type(bounds: Bounds) -> type[Measurement]:
    def within(low: float, high: float) -> Any:
        return Annotated[float, msgspec.Meta(ge=low, le=high)]

    def one_or_many(number: Any) -> Any:
        return number | Annotated[list[number], msgspec.Meta(min_length=1, max_length=MAX_FRAME_CELLS)]

    fields: list[Any] = [
        ("timestamp", within(*TIMESTAMP_RANGE_S)),
        ("current_a", within(-bounds.current_a, bounds.current_a)),
        ("voltage_v", one_or_many(within(LOWEST_VOLTAGE_V, bounds.voltage_v))),
        ("temperature_c", one_or_many(within(*TEMPERATURE_RANGE_C)), nan),
    ]
    # An unknown field could hide nesting of any depth, so it takes the tolerant route.
    return msgspec.defstruct("Native", fields, bases=(Measurement,), forbid_unknown_fields=True)  # type: ignore[return-value]
