"""Cell models: the file format, the built-in cells, and the tables that kernels read."""

from cellgauge.models.files import builtin_models, load_model, save_model
from cellgauge.models.schema import Branch, CellModel

__all__ = ["Branch", "CellModel", "builtin_models", "load_model", "save_model"]
