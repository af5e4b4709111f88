"""`cellgauge publish`"""

import asyncio
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from cellgauge import CellgaugeError, Log, load_model, read_log
from cellgauge.logs import LogOptions
from cellgauge_service.cli.console import say, working
from cellgauge_service.cli.live.display import counted
from cellgauge_service.cli.live.feeding import TICK_S, open_feed
from cellgauge_service.cli.live.running import above_zero, check_name, run_until_stopped
from cellgauge_service.cli.log_flags import with_log_flags
from cellgauge_service.cli.settings_flags import with_settings
from cellgauge_service.settings import ConnectionSettings
from cellgauge_service.wire import Format, encode_sample
from cellgauge_service.wire.measurement import TIMESTAMP_RANGE_S

_BATCH_ROWS = 2000
_UNIX_TIME_FROM_S = 1e9
"""A log that starts later than this, which is in 2001, holds Unix time and not a stopwatch's time."""


@with_settings
@with_log_flags
def command(
    log: Annotated[Path, typer.Argument(help="A cycler's export, or a table of time, current and voltage.")],
    cell_id: Annotated[str | None, typer.Option(help="The cell's id.", show_default="LOG's name")] = None,
    model: Annotated[
        str | None,
        typer.Option(help="A built-in model or a file, to name in each record.", show_default="none"),
    ] = None,
    speed: Annotated[
        float,
        typer.Option(callback=above_zero, help="Logged seconds in each second.", show_default="flat out"),
    ] = math.inf,
    start_time: Annotated[
        float | None,
        typer.Option(
            metavar="UNIX_SECONDS", help="The first row's timestamp.", show_default="the log's own, or recent"
        ),
    ] = None,
    format: Annotated[Format, typer.Option(help="The records' encoding.")] = "msgpack",
    *,
    log_options: LogOptions,
    settings: ConnectionSettings,
) -> None:
    """Send a log to the input topic, as one cell's samples."""
    cell_id = _default_id(log) if cell_id is None else cell_id
    check_name(cell_id, "--cell-id")
    model_name = load_model(model).name if model else None
    with working(f"Reading {log.name}") as show:
        rows = read_log(log, progress=show, **log_options)
    say(f"{log}:", rows.notes)

    publisher = _Publisher(rows, cell_id, _time_shift_s(rows, start_time, speed), model_name, format)
    try:
        with working(f"Publishing {log.name}") as show:
            finished = run_until_stopped(publisher.run(settings, speed, show))
    finally:
        topic = settings.topics.measurements
        say(f"Published {publisher.sent:,} of {counted(len(rows), 'row')} to {topic} as {cell_id}.")
    if not finished:
        raise KeyboardInterrupt


def _default_id(log: Path) -> str:
    """Drop the format's suffixes but not a number, which may be a channel or part of a rate."""
    name = Path(log.name)
    while name.suffix[1:].lower() in ("gz", "bz2", "xz", "csv", "tsv", "txt", "xlsx", "mpt"):
        name = Path(name.stem)
    return name.name


def _time_shift_s(log: Log, start_time: float | None, speed: float) -> float:
    """Return what to add to the log's time. A stopwatch's ends now, or starts now if it is paced."""
    first_s, last_s = float(log.time_s[0]), float(log.time_s[-1])
    if start_time is None:
        anchor_s = last_s if math.isinf(speed) else first_s
        return 0.0 if first_s > _UNIX_TIME_FROM_S else float(math.floor(time.time() - anchor_s))
    if not TIMESTAMP_RANGE_S[0] <= start_time <= TIMESTAMP_RANGE_S[1] - (last_s - first_s):
        raise CellgaugeError(f"--start-time {start_time:g} is no plausible time: give it in Unix seconds")
    return start_time - first_s


@dataclass
class _Publisher:
    log: Log
    cell_id: str
    shift_s: float
    model: str | None
    format: Format
    sent: int = 0

    async def run(self, settings: ConnectionSettings, speed: float, show: Callable[[float], None]) -> None:
        due_s = (self.log.time_s - self.log.time_s[0]) / speed
        async with open_feed(settings) as send:
            began = time.monotonic()
            while self.sent < len(self.log):
                due = int(np.searchsorted(due_s, time.monotonic() - began, side="right"))
                rows = range(self.sent, min(due, self.sent + _BATCH_ROWS))
                await send(map(self._encode, rows))
                self.sent += len(rows)
                show(self.sent / len(self.log))
                if self.sent == due:
                    await asyncio.sleep(TICK_S)

    def _encode(self, row: int) -> tuple[bytes, bytes]:
        log = self.log
        temperature_c = math.nan if log.temperature_c is None else log.temperature_c[row]
        readings = (
            None if math.isnan(value) else float(value) for value in (log.voltage_v[row], temperature_c)
        )
        voltage, temperature = readings
        timestamp, current_a = float(log.time_s[row] + self.shift_s), float(log.current_a[row])
        return encode_sample(
            self.cell_id, timestamp, current_a, voltage, temperature, self.model, self.format
        )
