"""Find the samples in a record of any shape, and our fields in each sample."""

from typing import Any

from cellgauge_service.wire.fields import FieldReader, identifier
from cellgauge_service.wire.measurement import Bounds, Measurement
from cellgauge_service.wire.options import InputOptions
from cellgauge_service.wire.rejection import Reason, Rejection, shown

MAX_SAMPLES = 10_000
"""In one record."""

_ABSENT = object()
_NAMES_SHOWN = 12


class Mapping:
    """Turns decoded content into measurements, as the settings describe it."""

    def __init__(self, options: InputOptions, bounds: Bounds) -> None:
        self._options = options
        self._read = FieldReader(options, bounds)

    def listed(self, content: Any) -> list[Any] | None:
        """Return the record's list of samples, or None if it is one sample."""
        samples = content if type(content) is list else _find(content, self._options.samples_field)
        if type(samples) is not list:
            return None
        if samples is not content and _find(content, self._options.voltage_field) is not _ABSENT:
            return None  # a whole sample, with an unknown field that happens to have that name
        if len(samples) > MAX_SAMPLES:
            raise Rejection(
                Reason.TOO_LARGE, f"the record lists {len(samples)} samples, and the limit is {MAX_SAMPLES}"
            )
        if not samples:
            raise Rejection(Reason.MISSING_FIELD, "the record's list of samples is empty")
        return samples

    def measurement(self, sample: Any, shared: Any = None) -> Measurement:
        """Read one sample. A field that it lacks is taken from `shared`, the record around it."""
        if type(sample) is not dict:
            raise Rejection(Reason.UNREADABLE, f"a sample must be an object with fields, not {shown(sample)}")
        options, read = self._options, self._read

        def field(path: str, setting: str = "") -> Any:
            """Return a field's value. One that is given with its setting is required."""
            value = _find(sample, path)
            if value is _ABSENT and (value := _find(shared, path)) is _ABSENT:
                if setting:
                    raise _missing(sample, path, setting)
                return None
            return value

        cell_id, pack_id = field(options.cell_id_field), field(options.pack_id_field)
        if cell_id in (None, "") and pack_id in (None, ""):
            names = f"{options.cell_id_field} or {options.pack_id_field}"
            raise _missing(sample, names, "cell_id_field or pack_id_field")
        timestamp = read.timestamp(field(options.timestamp_field, "timestamp_field"))
        current = read.current(field(options.current_field, "current_field"))
        voltage = field(options.voltage_field, "voltage_field")
        temperature = field(options.temperature_field)
        model = read.model(field(options.model_field))

        if cell_id in (None, "") or (type(voltage) is list and pack_id not in (None, "")):
            voltage = read.voltages(voltage)
            temperature = read.temperatures(temperature, len(voltage))
            pack_id = identifier(pack_id, options.pack_id_field)
            return Measurement(timestamp, current, voltage, temperature, "", pack_id, model)
        voltage = read.voltage(voltage, options.voltage_field)
        temperature = read.temperature(temperature, options.temperature_field)
        cell_id = identifier(cell_id, options.cell_id_field)
        return Measurement(timestamp, current, voltage, temperature, cell_id, "", model)


def _find(content: Any, path: str) -> Any:
    """Follow a dotted path through objects and lists. A name that itself has dots is tried first."""
    while True:
        if type(content) is dict and path in content:
            return content[path]
        step, dot, path = path.partition(".")
        if type(content) is dict and step in content:
            content = content[step]
        elif type(content) is list and step.isdecimal() and int(step) < len(content):
            content = content[int(step)]
        else:
            return _ABSENT
        if not dot:
            return content


def _missing(sample: dict[Any, Any], path: str, setting: str) -> Rejection:
    present = ", ".join(map(shown, list(sample)[:_NAMES_SHOWN])) or "no fields"
    return Rejection(
        Reason.MISSING_FIELD,
        f"{path} is missing, and the sample has {present}: if it goes by another name, set {setting}",
    )
