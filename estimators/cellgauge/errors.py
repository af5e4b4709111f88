"""The error that a user can put right."""

from importlib import import_module
from types import ModuleType


class CellgaugeError(ValueError):
    """Bad input or a missing prerequisite. The message names the cause and, where known, the fix."""


def import_lab(module: str) -> ModuleType:
    """Import a module that comes with the `lab` extra, or say how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise CellgaugeError(
            f"this needs {module.partition('.')[0]}, which comes with the 'lab' extra: "
            "run `pip install '.[lab]'` in a clone of cellgauge"
        ) from error
