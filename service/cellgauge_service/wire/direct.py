"""The fast ways to read records that have our names and units. They return None for all else."""

from collections.abc import Callable
from math import nan
from typing import Annotated, Any, Literal

import msgspec

from cellgauge_service.wire.codec import is_surely_shallow, read_float_lists
from cellgauge_service.wire.fields import FieldReader
from cellgauge_service.wire.measurement import (
    LOWEST_VOLTAGE_V,
    TEMPERATURE_RANGE_C,
    TIMESTAMP_RANGE_S,
    Bounds,
    Measurement,
)
from cellgauge_service.wire.options import MAX_FRAME_CELLS, InputOptions

Decoders = dict[int, Callable[[bytes], Measurement]]
"""By a record's first byte."""

_MSGPACK_SMALL_MAPS = range(0x80, 0x90)
"""The first bytes of maps, by their number of fields."""
_REQUIRED_FIELDS = 4
_ID = Annotated[str, msgspec.Meta(min_length=1)]


class DirectReader:
    """Has msgspec check the types and bounds as it decodes."""

    def __init__(self, options: InputOptions, bounds: Bounds, fields: FieldReader) -> None:
        self._max_bytes = options.max_record_bytes
        self._highest_v = bounds.voltage_v
        self._models = frozenset(["", *bounds.models])
        self._fields = fields
        self._sample, self._frame, self._exact, self._with_extras = _direct_decoders(options, bounds)

    def read_batch(self, values: list[Any]) -> list[Measurement] | None:
        """Read values that are all plain cell samples, or all plain frames in MessagePack."""
        found = _decode_all(self._sample, values) or self._read_frames(values)
        return found if found and max(map(len, values)) <= self._max_bytes else None

    def read_one(self, value: bytes | None) -> Measurement | None:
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
            whole = bool(one.pack_id) and type(one.voltage_v) is list and _fits(one, len(one.voltage_v))
        return one if whole and one.model in self._models else None

    def _read_frames(self, values: list[Any]) -> list[Measurement] | None:
        """The voltages are left as bytes by msgspec, and then read and checked as one column."""
        frames = _decode_all(self._frame, values)
        if not frames or not (lists := read_float_lists([one.voltage_v for one in frames], MAX_FRAME_CELLS)):
            return None
        (voltage_v, counts), first = lists, 0
        if not LOWEST_VOLTAGE_V <= voltage_v.min() <= voltage_v.max() <= self._highest_v:
            return None
        for one, value, count in zip(frames, values, counts, strict=True):
            # More fields than were read means a repeated one, whose earlier value may be unchecked.
            fields = _REQUIRED_FIELDS + (one.temperature_c is not nan) + bool(one.model)
            if value[0] != _MSGPACK_SMALL_MAPS[fields] or not _fits(one, count):
                return None
            one.voltage_v = voltage_v[first : first + count]
            first += count
        return frames


def _decode_all(decoders: Decoders, values: list[Any]) -> list[Measurement] | None:
    try:
        return list(map(decoders[values[0][0]], values))
    except (LookupError, TypeError, ValueError, RecursionError, msgspec.DecodeError):
        return None


def _fits(frame: Measurement, cells: int) -> bool:
    return type(frame.temperature_c) is float or len(frame.temperature_c) == cells


def _has_our_names(options: InputOptions) -> bool:
    return all(
        getattr(options, name) == setting.default
        for name, setting in InputOptions.model_fields.items()
        if name.endswith(("_field", "_unit"))
    )


def _direct_decoders(options: InputOptions, bounds: Bounds) -> tuple[Decoders, Decoders, Decoders, Decoders]:
    """Return decoders for a plain sample, a plain frame, any sample or frame, and one with unknown fields."""
    if not _has_our_names(options):
        return {}, {}, {}, {}
    seconds, amperes = _within(*TIMESTAMP_RANGE_S), _within(-bounds.current_a, bounds.current_a)
    volts, degrees = _within(LOWEST_VOLTAGE_V, bounds.voltage_v), _within(*TEMPERATURE_RANGE_C)
    plain = [("timestamp", seconds), ("current_a", amperes), ("model", Literal[("", *bounds.models)], "")]
    sample = [
        ("cell_id", _ID),
        ("voltage_v", volts),
        ("temperature_c", degrees, nan),
        ("pack_id", Literal[""], ""),
    ]
    frame = [
        ("pack_id", _ID),
        ("voltage_v", msgspec.Raw),
        ("temperature_c", _one_or_many(degrees), nan),
        ("cell_id", Literal[""], ""),
    ]
    either = [
        ("timestamp", seconds | str),
        ("current_a", amperes),
        ("voltage_v", _one_or_many(volts)),
        ("temperature_c", _one_or_many(degrees), nan),
    ]
    return (
        _decoders(plain + sample),
        _decoders(plain + frame, json=False),
        _decoders(either),
        _decoders(either, exact=False),
    )


def _decoders(fields: list[Any], exact: bool = True, json: bool = True) -> Decoders:
    checked: Any = msgspec.defstruct(
        "Checked", fields, bases=(Measurement,), kw_only=True, forbid_unknown_fields=exact
    )
    by_first_byte = dict.fromkeys(_MSGPACK_SMALL_MAPS, msgspec.msgpack.Decoder(checked).decode)
    return by_first_byte | ({ord("{"): msgspec.json.Decoder(checked).decode} if json else {})


def _within(low: float, high: float) -> Any:
    return Annotated[float, msgspec.Meta(ge=low, le=high)]


def _one_or_many(number: Any) -> Any:
    return number | Annotated[list[number], msgspec.Meta(min_length=1, max_length=MAX_FRAME_CELLS)]
