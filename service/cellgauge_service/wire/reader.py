"""Read a batch of records into measurements.

There are three routes, from fastest to most tolerant. Each gives the same measurement as the next, or
passes the record on:

1. A batch of nothing but plain cell samples is decoded and checked by msgspec, with no loop in Python.
2. A sample or frame with our names and units is decoded and checked directly, in one call to msgspec.
3. Anything else goes through `Mapping`, which reads it as it was meant or explains the fault.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import nan
from operator import attrgetter
from typing import Annotated, Any, Literal, NamedTuple

import msgspec

from cellgauge_service.wire.codec import decode, is_surely_shallow
from cellgauge_service.wire.fields import FieldReader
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

MAX_LISTED_CELLS = 50_000
"""Voltages in the frames of one record. It bounds the time that one record can take."""

Decoders = dict[int, Callable[[bytes], Measurement]]
"""By a record's first byte."""

_KEY = attrgetter("key")
_MSGPACK_SMALL_MAPS = range(0x80, 0x90)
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
        self._fields = FieldReader(options, bounds)
        self._mapping = Mapping(options, self._fields)
        self._models = frozenset(["", *bounds.models])
        self._plain, self._exact, self._with_extras = _direct_decoders(options, bounds)

    def read(self, records: Sequence[InputRecord], need_keys: bool) -> Readings:
        if not need_keys or all(map(_KEY, records)):
            plain = self._read_plain_samples(records)
            if plain is not None:
                return Readings(plain, list(records))
        readings = Readings()
        for record in records:
            if need_keys and not record.key:
                readings.refused.append(Refused(record, None, Reason.MISSING_KEY, _KEYING))
            elif (one := self._read_directly(record.value)) is not None:
                readings.measurements.append(one)
                readings.records.append(record)
            else:
                self._read_tolerantly(record, readings)
        return readings

    def _read_plain_samples(self, records: Sequence[InputRecord]) -> list[Measurement] | None:
        values: list[Any] = [record.value for record in records]
        try:
            samples = list(map(self._plain[values[0][0]], values))
        except (LookupError, TypeError, ValueError, msgspec.DecodeError):
            return None
        return samples if max(map(len, values)) <= self._max_bytes else None

    def _read_directly(self, value: bytes | None) -> Measurement | None:
        if not value or len(value) > self._max_bytes or not (decoder := self._exact.get(value[0])):
            return None
        try:
            try:
                one = decoder(value)
            except msgspec.ValidationError:
                if not is_surely_shallow(value):  # msgspec skips an unknown field, however deep it goes
                    return None
                one = self._with_extras[value[0]](value)
            if type(one.timestamp) is not float:
                one.timestamp = self._fields.timestamp(one.timestamp)
        except (ValueError, msgspec.DecodeError):
            return None
        if one.cell_id:
            whole = type(one.voltage_v) is type(one.temperature_c) is float and not one.pack_id
        else:
            whole = bool(one.pack_id) and _is_frame(one.voltage_v, one.temperature_c)
        return one if whole and one.model in self._models else None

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
        shared, room = self._mapping.shared(content), MAX_LISTED_CELLS
        for item, sample in enumerate(samples):
            try:
                if room <= 0:
                    raise Rejection(Reason.TOO_LARGE, f"the record holds over {MAX_LISTED_CELLS} voltages")
                one = self._mapping.measurement(sample, shared)
            except Rejection as rejection:
                readings.refuse(record, item, rejection)
            else:
                room -= len(one.voltage_v) if one.pack_id else 1
                readings.items[len(readings.measurements)] = item
                readings.measurements.append(one)
                readings.records.append(record)


def _is_frame(voltage_v: Any, temperature_c: Any) -> bool:
    return type(voltage_v) is list and (type(temperature_c) is float or len(temperature_c) == len(voltage_v))


def _direct_decoders(options: InputOptions, bounds: Bounds) -> tuple[Decoders, Decoders, Decoders]:
    """Return decoders for a plain cell sample, for a sample or frame, and for one with unknown fields."""
    for name, setting in InputOptions.model_fields.items():
        if name.endswith(("_field", "_unit")) and getattr(options, name) != setting.default:
            return {}, {}, {}
    seconds, amperes = _within(*TIMESTAMP_RANGE_S), _within(-bounds.current_a, bounds.current_a)
    volts, degrees = _within(LOWEST_VOLTAGE_V, bounds.voltage_v), _within(*TEMPERATURE_RANGE_C)
    plain = [
        ("cell_id", Annotated[str, msgspec.Meta(min_length=1)]),
        ("timestamp", seconds),
        ("current_a", amperes),
        ("voltage_v", volts),
        ("temperature_c", degrees, nan),
        ("pack_id", Literal[""], ""),
        ("model", Literal[("", *bounds.models)], ""),
    ]
    either = [
        ("timestamp", seconds | str),
        ("current_a", amperes),
        ("voltage_v", _one_or_many(volts)),
        ("temperature_c", _one_or_many(degrees), nan),
    ]
    return _decoders(plain, exact=True), _decoders(either, exact=True), _decoders(either, exact=False)


def _decoders(fields: list[Any], exact: bool) -> Decoders:
    checked: Any = msgspec.defstruct(
        "Checked", fields, bases=(Measurement,), kw_only=True, forbid_unknown_fields=exact
    )
    by_first_byte = dict.fromkeys(_MSGPACK_SMALL_MAPS, msgspec.msgpack.Decoder(checked).decode)
    return by_first_byte | {ord("{"): msgspec.json.Decoder(checked).decode}


def _within(low: float, high: float) -> Any:
    return Annotated[float, msgspec.Meta(ge=low, le=high)]


def _one_or_many(number: Any) -> Any:
    return number | Annotated[list[number], msgspec.Meta(min_length=1, max_length=MAX_FRAME_CELLS)]
