"""What every figure shares."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from cellgauge.errors import CellgaugeError, import_lab

_SUFFIXES = (".png", ".svg", ".pdf")
_STYLE = {
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "grid.alpha": 0.25,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "text.parse_math": False,  # A file's name may hold dollar signs.
}


def can_plot() -> bool:
    """Return whether Matplotlib is installed."""
    return find_spec("matplotlib") is not None


def check_plot_path(path: Path) -> None:
    """Refuse a plot that could not be drawn, before the work that leads up to it."""
    if path.suffix.lower() not in _SUFFIXES:
        raise CellgaugeError(f"the plot {path} must end in one of {', '.join(_SUFFIXES)}")
    import_lab("matplotlib")


@contextmanager
def drawing(path: Path, title: str, size: tuple[float, float]) -> Iterator[Any]:
    """Yield a figure in the project's style, and save it. No display is needed."""
    with import_lab("matplotlib").rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = import_lab("matplotlib.figure").Figure(figsize=size, layout="constrained")
        figure.suptitle(title, fontweight="bold", wrap=True)
        yield figure
        figure.savefig(path, dpi=120)
