"""The flags that say where a command's plot goes."""

from pathlib import Path
from typing import Annotated

import typer

from cellgauge.evaluation.plots import can_plot, check_plot_path
from cellgauge_service.cli.console import say

Plot = Annotated[
    Path | None,
    typer.Option("--plot", help="The plot: .png, .svg or .pdf.", show_default="a .png beside the output"),
]
NoPlot = Annotated[bool, typer.Option("--no-plot", help="Draw no plot.")]


def choose_plot(plot: Path | None, no_plot: bool, output: Path) -> Path | None:
    """Return where to draw, if anywhere. Only a plot that was asked for by name insists on Matplotlib."""
    if no_plot or (plot is None and output.exists() and not output.is_file()):
        return None
    if plot is not None:
        check_plot_path(plot)
        return plot
    if not can_plot():
        say("No plot will be drawn: that needs the 'lab' extra.")
        return None
    return output.with_suffix(".png")
