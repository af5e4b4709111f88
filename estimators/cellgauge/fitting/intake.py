"""Read the logs that a fit is given, and settle the cell's voltage limits."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any, TypeAlias, Unpack

import numpy as np

from cellgauge.compiled import Floats
from cellgauge.errors import CellgaugeError
from cellgauge.fitting.evidence import ROOM_TEMPERATURE_C
from cellgauge.fitting.reference import mean_current_a
from cellgauge.logs import Log, LogOptions, read_chunks

Source: TypeAlias = str | PathLike[str] | Log

_FEWEST_ROWS = 20
_MOST_ROWS = 2_000_000
_COLUMNS = ("time_s", "current_a", "voltage_v", "temperature_c", "soc_ref")
_SHORTENED = (
    "The log is very long, so rows within the same second are merged.",
    f"Only the first {_MOST_ROWS:,} of those rows are fitted.",
)
_LEAST_VOLTAGE_SPAN = 0.01
_WHOLE_VOLTAGE_SPAN = 0.2
"""Both are shares of the highest voltage."""


def read_sources(
    paths: Source | Sequence[Source], notes: list[str], progress: Callable[[str], None]
) -> list[Log]:
    """Return the logs with no empty cells."""
    logs = []
    for source in [paths] if isinstance(paths, str | PathLike | Log) else paths:
        if not isinstance(source, Log):
            progress(f"reading {source}")
            source = read_for_fit(source)
            notes += [f"{source.name}: {note}" for note in source.notes if note in _SHORTENED]
        voltage_v, temperature_c = bridged(source.voltage_v), bridged(source.temperature_c)
        if voltage_v is None or len(source) < _FEWEST_ROWS:
            raise CellgaugeError(f"{source.name} has fewer than {_FEWEST_ROWS} voltages: too few to fit")
        if temperature_c is None:
            notes.append(f"{source.name} has no temperature: {ROOM_TEMPERATURE_C:.0f} °C is assumed.")
        logs.append(
            replace(source, voltage_v=voltage_v, temperature_c=temperature_c, soc_ref=bridged(source.soc_ref))
        )
    if not logs:
        raise CellgaugeError("fit needs at least one log")
    return logs


def read_for_fit(
    path: str | PathLike[str], progress: Callable[[float], None] | None = None, **options: Unpack[LogOptions]
) -> Log:
    """Read a log as `read_log` does, but in bounded memory. Its notes say if it had to be shortened."""
    parts: list[Log] = []
    shortened = 0
    for part in read_chunks(path, progress=progress, **options):
        parts.append(_a_row_a_second(part) if shortened else part)
        if sum(map(len, parts)) > _MOST_ROWS and not shortened:
            parts, shortened = [_a_row_a_second(each) for each in parts], 1
        if sum(map(len, parts)) > _MOST_ROWS:
            shortened = 2
            break
    present = [name for name in _COLUMNS if getattr(parts[0], name) is not None]
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(each, name) for each in parts])[:_MOST_ROWS] for name in present
    }
    return replace(parts[0], **columns, notes=parts[0].notes + _SHORTENED[:shortened])


def _a_row_a_second(log: Log) -> Log:
    """Keep the last row of each second, with the mean current since the row kept before it."""
    rows = np.flatnonzero(np.diff(np.floor(log.time_s), append=np.inf))
    kept: dict[str, Any] = {
        name: getattr(log, name)[rows] for name in _COLUMNS if getattr(log, name) is not None
    }
    kept["current_a"] = mean_current_a(log, rows)
    return replace(log, **kept)


def bridged(column: Floats | None) -> Floats | None:
    """Fill empty cells from their neighbours. A column with no value at all is None."""
    if column is None or np.isfinite(column).all():
        return column
    rows = np.flatnonzero(np.isfinite(column))
    return np.interp(np.arange(len(column)), rows, column[rows]) if len(rows) else None


def voltage_limits(
    logs: Sequence[Log], lowest_v: float | None, highest_v: float | None, notes: list[str]
) -> tuple[float, float]:
    """Take each limit that is not given from the logs, passing over one log's overshoot."""
    minima = np.array([log.voltage_v.min() for log in logs])
    bottom_v = float(np.median(minima[minima <= minima.min() + 0.06 * abs(minima.min())]))
    top_v = max(float(np.percentile(log.voltage_v, 99.9)) for log in logs)
    seen = f"voltage runs only from {bottom_v:.3f} to {top_v:.3f} V in these logs"
    if top_v - bottom_v <= _LEAST_VOLTAGE_SPAN * top_v:
        raise CellgaugeError(f"{seen}: a fit needs a discharge or a charge over most of the cell's range")
    if lowest_v is None and top_v - bottom_v < _WHOLE_VOLTAGE_SPAN * top_v:
        notes.append(
            f"The {seen}, which may be part of a cell's range: give its capacity and voltage limits."
        )
    lowest_v = _tidy(bottom_v) if lowest_v is None else lowest_v
    highest_v = _tidy(top_v) if highest_v is None else highest_v
    if not 0 < lowest_v < highest_v < np.inf:
        raise CellgaugeError(
            f"the voltage limits must be positive and rising, not {lowest_v:g} to {highest_v:g} V"
        )
    return lowest_v, highest_v


def _tidy(voltage_v: float) -> float:
    """Return the round figure that a cycler was set to, if there is one nearby."""
    nearest_v = round(voltage_v * 20) / 20
    return nearest_v if abs(nearest_v - voltage_v) < 0.015 else round(voltage_v, 2)
