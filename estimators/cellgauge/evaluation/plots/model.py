"""A fitted model: its OCV, its resistances, and how far it is from the logs."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cellgauge.compiled import Floats
from cellgauge.errors import import_lab
from cellgauge.evaluation.plots.figures import drawing
from cellgauge.models import CellModel
from cellgauge.models.schema import Table

_POINTS_A_LOG = 4000
_LOGS_IN_LEGEND = 12
_NEAR_C = 5.0


def plot_model(model: CellModel, residuals: Sequence[tuple[str, Floats, Floats]], path: Path) -> None:
    """Draw a model, with the name, SOC and voltage residual of each of its logs."""
    resistances = {"R0": model.r0_ohm}
    for number, branch in enumerate(model.branches, 1):
        resistances[f"R{number} (τ about {np.median(model.grid(branch.tau_s)):.3g} s)"] = branch.r_ohm
    mosaic = [["ocv"] * len(resistances), list(resistances), ["residual"] * len(resistances)]
    with drawing(path, f"{model.name}: {model.capacity_ah:.4g} Ah", (11, 11)) as figure:
        axes = figure.subplot_mosaic(mosaic)
        _draw_ocv(axes["ocv"], model)
        for name, table in resistances.items():
            _draw_table(axes[name], model, table, 1e3)
            # On a linear scale, the cold extrapolations would flatten the measured curves.
            axes[name].set(title=name, ylabel="mΩ", yscale="log")
            ticker = import_lab("matplotlib.ticker")
            axes[name].yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
            axes[name].yaxis.set_major_formatter("{x:g}")
            axes[name].yaxis.set_minor_formatter(ticker.NullFormatter())
        _draw_residuals(axes["residual"], residuals)
        for panel in axes.values():
            _shade_unmeasured(panel, model)
            panel.set(xlabel="SOC (%)", xlim=(-1, 101))
        axes["ocv"].legend(loc="lower right", ncols=2)


def _draw_table(panel: Any, model: CellModel, table: Table, scale: float) -> None:
    colours = import_lab("matplotlib").colormaps["plasma"](np.linspace(0, 0.8, len(model.temperature_c)))
    coldest_c, hottest_c = model.fit.temperature_range_c if model.fit else (-np.inf, np.inf)
    for row, temperature_c, colour in zip(model.grid(table), model.temperature_c, colours, strict=True):
        is_measured = coldest_c - _NEAR_C <= temperature_c <= hottest_c + _NEAR_C
        style, label = ("-", "") if is_measured else (":", ", extrapolated")
        panel.plot(
            100 * np.array(model.soc),
            scale * row,
            style,
            color=colour,
            label=f"{temperature_c:.0f} °C{label}",
        )


def _draw_ocv(panel: Any, model: CellModel) -> None:
    _draw_table(panel, model, model.ocv_v, 1.0)
    room = np.abs(np.array(model.temperature_c) - 25).argmin()
    ocv_v, half_gap_v = model.grid(model.ocv_v)[room], model.grid(model.hysteresis_v)[room]
    if half_gap_v.any():
        soc = 100 * np.array(model.soc)
        panel.fill_between(soc, ocv_v - half_gap_v, ocv_v + half_gap_v, alpha=0.25, label="hysteresis")
    panel.set(title="Open-circuit voltage", ylabel="V")


def _draw_residuals(panel: Any, residuals: Sequence[tuple[str, Floats, Floats]]) -> None:
    handles, labels = [], []
    for name, soc, residual_v in residuals:
        every = slice(None, None, len(soc) // _POINTS_A_LOG + 1)
        handles += panel.plot(100 * soc[every], 1e3 * residual_v[every], ".", markersize=2, alpha=0.6)
        labels.append(f"{name}: median error {1e3 * np.nanmedian(np.abs(residual_v)):.1f} mV")
    panel.axhline(0, color="black", linewidth=0.6)
    # Linear near zero, so that the large errors of a nearly empty cell do not flatten the rest.
    panel.set_yscale("symlog", linthresh=20, linscale=1.5)
    panel.set_yticks([-200, -50, -20, -10, 0, 10, 20, 50, 200], minor=False)
    panel.yaxis.set_major_formatter("{x:g}")
    panel.set(title="Measured minus model voltage (compressed beyond 20 mV)", ylabel="mV")
    panel.legend(
        handles[:_LOGS_IN_LEGEND],
        labels[:_LOGS_IN_LEGEND],
        loc="upper center",
        bbox_to_anchor=(0.5, -0.2),
        ncols=2,
        markerscale=5,
    )


def _shade_unmeasured(panel: Any, model: CellModel) -> None:
    low, high = model.fit.soc_range if model.fit else (0.0, 1.0)
    spans = [span for span in ((0.0, low), (high, 1.0)) if span[1] - span[0] > 0.01]
    for index, (start, end) in enumerate(spans):
        panel.axvspan(100 * start, 100 * end, color="0.9", zorder=0, label=None if index else "not measured")
