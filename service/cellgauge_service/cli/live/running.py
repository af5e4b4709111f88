"""Ending a long-running command cleanly, and the flags that such commands share."""

import asyncio
import signal
from collections.abc import Coroutine
from contextlib import suppress
from typing import Annotated, Any

import typer

from cellgauge import CellgaugeError
from cellgauge.simulation.site import FAULT_ONSET_S, InjectedFault
from cellgauge_service.wire import Rejection
from cellgauge_service.wire.fields import check_id


def above_zero(value: float | None) -> float | None:
    """Check a flag. Typer's own ranges let zero and NaN through."""
    if value is not None and not value > 0:
        raise typer.BadParameter("it must be above zero")
    return value


def check_name(name: str, flag: str) -> None:
    """Refuse at once an id that would turn every record into a dead letter."""
    try:
        check_id(name)
    except Rejection as error:
        raise CellgaugeError(f"{error}: change {flag}") from None


Duration = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS",
        callback=above_zero,
        help="Stop after this long by the clock.",
        show_default="never",
    ),
]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same site.")]
Faults = Annotated[
    list[InjectedFault] | None,
    typer.Option(
        "--fault",
        metavar="NAME",
        help=f"Give the next vehicle a fault, from {FAULT_ONSET_S / 60:.0f} simulated minutes on. "
        f"Repeatable. One of {', '.join(InjectedFault)}.",
    ),
]


def run_until_stopped(work: Coroutine[Any, Any, None]) -> bool:
    """Run to the end and return True, or unwind on Ctrl-C or SIGTERM and return False."""
    # Inside the loop, SIGTERM goes the way of Ctrl-C, which asyncio turns into a cancellation.
    before = signal.signal(signal.SIGTERM, lambda *_: _interrupt())
    try:
        with suppress(KeyboardInterrupt):
            asyncio.run(work)
            return True
        return False
    finally:
        signal.signal(signal.SIGTERM, before)


def _interrupt() -> None:
    if not callable(signal.getsignal(signal.SIGINT)):  # a shell's background job ignores Ctrl-C
        raise KeyboardInterrupt
    signal.raise_signal(signal.SIGINT)
