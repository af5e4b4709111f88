"""The figures that `fit` and `replay` draw. Matplotlib is imported only when one is drawn."""

from cellgauge.evaluation.plots.figures import can_plot, check_plot_path
from cellgauge.evaluation.plots.model import plot_model
from cellgauge.evaluation.plots.replay import plot_replay
from cellgauge.evaluation.plots.thinning import Trace

__all__ = ["Trace", "can_plot", "check_plot_path", "plot_model", "plot_replay"]
