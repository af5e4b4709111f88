"""Making a cell model from logs."""

from cellgauge.fitting.pipeline import fit, residuals

__all__ = ["fit", "residuals"]
