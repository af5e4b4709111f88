"""Read one field as its producer meant it, or say what is wrong with it."""

import math
import re
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from cellgauge_service.wire.measurement import (
    LOWEST_VOLTAGE_V,
    TEMPERATURE_RANGE_C,
    TIMESTAMP_RANGE_S,
    Bounds,
)
from cellgauge_service.wire.options import MAX_FRAME_CELLS, MAX_ID_BYTES, InputOptions
from cellgauge_service.wire.rejection import Reason, Rejection, shown

_PER_BASE_UNIT = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9, "A": 1, "mA": 1000, "V": 1, "mV": 1000}
_TIME_UNIT_NAMES = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_TO_CELSIUS: dict[str, Callable[[float], float]] = {
    "C": lambda degrees: degrees,
    "K": lambda kelvin: kelvin - 273.15,
    "F": lambda degrees: (degrees - 32) / 1.8,
}
_RECENT_S = (1e8, 5e10)
_NO_READING = frozenset(["", "nan", "null", "none", "n/a"])
_DECIMAL = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")
_LONGEST_TEXT = 64


class FieldReader:
    """Converts each field to our unit and checks that a cell could have produced it."""

    def __init__(self, options: InputOptions, bounds: Bounds) -> None:
        self._options = options
        self._bounds = bounds
        self._per_second = _PER_BASE_UNIT[options.timestamp_unit]
        self._per_ampere = _PER_BASE_UNIT[options.current_unit]
        self._per_volt = _PER_BASE_UNIT[options.voltage_unit]
        self._to_celsius = _TO_CELSIUS[options.temperature_unit]

    def timestamp(self, value: Any) -> float:
        name = self._options.timestamp_field
        count = _as_float(value)
        seconds = _date_in_seconds(value, name) if count is None else count / self._per_second
        if TIMESTAMP_RANGE_S[0] <= seconds <= TIMESTAMP_RANGE_S[1]:
            return seconds
        detail = f"{name} is {shown(value)}, which is no plausible time"
        for unit, word in _TIME_UNIT_NAMES.items():
            if count and _RECENT_S[0] <= count / _PER_BASE_UNIT[unit] <= _RECENT_S[1]:
                detail += f": it looks like {word}, so send seconds or set timestamp_unit to {unit}"
        raise Rejection(Reason.BAD_TIMESTAMP, detail)

    def current(self, value: Any) -> float:
        name = self._options.current_field
        amperes = _number(value, name) / self._per_ampere
        if abs(amperes) <= self._bounds.current_a:
            return amperes
        if not math.isfinite(amperes):
            raise Rejection(
                Reason.BAD_FIELD, f"{name} is {shown(value)}: charge cannot be counted without it"
            )
        raise Rejection(
            Reason.IMPLAUSIBLE_VALUE,
            f"{name} is {amperes:g} A, far more than a cell of any loaded model can carry: if it is in "
            "milliamperes, set current_unit to mA; if the cell is larger, give it a model of its own",
        )

    def voltage(self, value: Any, name: str) -> float:
        volts = _number(value, name) / self._per_volt
        if not (volts < LOWEST_VOLTAGE_V or volts > self._bounds.voltage_v):
            return volts
        if volts < 0:
            cause = "check the polarity of the sense leads"
        elif 1 <= volts / 1000 <= self._bounds.voltage_v and self._per_volt == 1:
            cause = "it looks like millivolts, so send volts or set voltage_unit to mV"
        elif volts <= 2000:
            cause = "it looks like the voltage of a whole pack, so send a frame with each cell's voltage"
        else:
            cause = "send null for a reading that failed"
        raise Rejection(Reason.IMPLAUSIBLE_VALUE, f"{name} is {volts:g} V, which no cell has: {cause}")

    def temperature(self, value: Any, name: str) -> float:
        reading = _number(value, name)
        celsius = self._to_celsius(reading)
        if not (celsius < TEMPERATURE_RANGE_C[0] or celsius > TEMPERATURE_RANGE_C[1]):
            return celsius
        kelvin = 220 <= reading <= 370
        cause = (
            "if it is in kelvin, set temperature_unit to K" if kelvin else "send null for a failed reading"
        )
        raise Rejection(Reason.IMPLAUSIBLE_VALUE, f"{name} is {celsius:g} °C, which no cell has: {cause}")

    def voltages(self, values: Any) -> list[float]:
        name = self._options.voltage_field
        if type(values) is not list:
            raise Rejection(
                Reason.BAD_FIELD,
                f"{name} of a pack frame must be a list with each cell's voltage, not {shown(values)}",
            )
        if not 1 <= len(values) <= MAX_FRAME_CELLS:
            raise Rejection(
                Reason.FRAME_SIZE, f"{name} lists {len(values)} cells, and a frame has 1 to {MAX_FRAME_CELLS}"
            )
        return _each(self.voltage, values, name)

    def temperatures(self, values: Any, cells: int) -> float | list[float]:
        name = self._options.temperature_field
        if type(values) is not list:
            return self.temperature(values, name)
        if len(values) != cells:
            raise Rejection(
                Reason.FRAME_SIZE,
                f"{name} lists {len(values)} values for {cells} cells: send one for each cell, or one number",
            )
        return _each(self.temperature, values, name)

    def model(self, value: Any) -> str:
        name = str(value) if type(value) is int and abs(value) < 2**64 else value  # such as 18650
        if type(name) is str and name in self._bounds.models:
            return name
        raise Rejection(
            Reason.UNKNOWN_MODEL,
            f"{self._options.model_field} is {shown(value)}, and the loaded models are "
            f"{', '.join(sorted(self._bounds.models))}: add its file to the extra_models setting",
        )


def identifier(value: Any, name: str) -> str:
    """Return an id as text. 7, 7.0 and "7" are the same cell."""
    if type(value) is float and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    if type(value) is int and abs(value) < 2**128:
        return str(value)
    if type(value) not in (str, bytes):
        raise Rejection(Reason.BAD_ID, f"{name} must be text or a whole number, not {shown(value)}")
    if len(value) > MAX_ID_BYTES:
        raise _too_long(value)
    # Some MessagePack libraries have no separate type for text.
    return value.decode(errors="surrogateescape") if type(value) is bytes else value


def check_id(text: str) -> None:
    """Refuse an id that could not serve as a key, a label and a word in a log."""
    if not text.isprintable() or not text.strip():
        raise Rejection(Reason.BAD_ID, f"the id {shown(text)} is blank or has unprintable characters")
    if len(text.encode()) > MAX_ID_BYTES:
        raise _too_long(text)


def _too_long(text: str | bytes) -> Rejection:
    return Rejection(Reason.BAD_ID, f"the id {shown(text)} is longer than {MAX_ID_BYTES} bytes")


def _each(read: Callable[[Any, str], float], values: list[Any], name: str) -> list[float]:
    try:
        return [read(value, name) for value in values]
    except Rejection:  # go again, to name the cell
        return [read(value, f"{name}[{index}]") for index, value in enumerate(values)]


def _number(value: Any, name: str) -> float:
    number = value if type(value) is float else _as_float(value)
    if number is None:
        hint = ": write it with a decimal point and no commas" if _is_short(value) and "," in value else ""
        raise Rejection(Reason.BAD_FIELD, f"{name} must be a number, not {shown(value)}{hint}")
    return number


def _as_float(value: Any) -> float | None:
    """Return NaN for a reading that is missing, and None for what is no number."""
    if type(value) in (float, int) or (_is_short(value) and _DECIMAL.fullmatch(value)):
        try:
            return float(value)
        except (ValueError, OverflowError):
            return None
    if value is None or (_is_short(value) and value.strip().lower() in _NO_READING):
        return math.nan
    return None


def _is_short(value: Any) -> bool:
    return type(value) is str and len(value) <= _LONGEST_TEXT


def _date_in_seconds(value: Any, name: str) -> float:
    try:
        date = datetime.fromisoformat(value.strip().upper()) if _is_short(value) else value
        return (date if date.tzinfo else date.replace(tzinfo=UTC)).timestamp()
    except (ValueError, AttributeError):
        raise Rejection(
            Reason.BAD_TIMESTAMP,
            f"{name} must be Unix seconds or ISO 8601, such as 2026-01-31T12:00:00Z, not {shown(value)}",
        ) from None
