"""A cell's measurements over time."""

from dataclasses import dataclass

from cellgauge.compiled import Floats


@dataclass(frozen=True)
class Log:
    """Columns of equal length, in order of time.

    Current is positive on discharge and applies to the interval that ends at its row.
    """

    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats | None = None
    soc_ref: Floats | None = None
    name: str = "log"
    notes: tuple[str, ...] = ()
    """What the reader concluded about the file: its format, units and the current's sign."""

    def __len__(self) -> int:
        return len(self.time_s)
