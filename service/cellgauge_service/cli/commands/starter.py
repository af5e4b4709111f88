"""`cellgauge starter`: a first model from a datasheet."""

from pathlib import Path
from typing import Annotated

import typer

from cellgauge import save_model
from cellgauge.models.starter import CHEMISTRIES, starter_model
from cellgauge_service.cli.console import check_outputs, say

_USUAL = "the chemistry's usual one"


def command(
    chemistry: Annotated[str, typer.Option(help=f"One of {', '.join(CHEMISTRIES)}.")],
    capacity_ah: Annotated[float, typer.Option(help="The charge between the two voltage limits.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The model file to write (JSON).")],
    voltage_min_v: Annotated[float | None, typer.Option(help="The lower limit.", show_default=_USUAL)] = None,
    voltage_max_v: Annotated[float | None, typer.Option(help="The upper limit.", show_default=_USUAL)] = None,
    r0_ohm: Annotated[
        float | None, typer.Option(help="The resistance at 25 °C.", show_default="typical for the capacity")
    ] = None,
    name: Annotated[str | None, typer.Option(help="The model's name.", show_default="the file's")] = None,
) -> None:
    """Make a rough cell model from a datasheet, for use until there are logs to fit."""
    check_outputs([output])
    model = starter_model(
        chemistry,
        capacity_ah,
        voltage_min_v=voltage_min_v,
        voltage_max_v=voltage_max_v,
        r0_ohm=r0_ohm,
        name=name or output.stem,
    )
    save_model(model, output)
    say(
        f"Wrote {output}: {chemistry.upper()}, {model.capacity_ah:g} Ah, "
        f"{model.voltage_min_v:g} to {model.voltage_max_v:g} V",
        [
            "It is a typical curve, not your cell's: expect errors of several points, and a wide soc_std.",
            "`cellgauge fit` does far better from one full charge and discharge, with rests.",
        ],
    )
