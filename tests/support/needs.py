"""What a test needs from outside the project, and what happens when it is missing."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def missing_tool(reason):
    """Skip on a developer's machine, and fail in CI."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def measured_data():
    """Return the folder of measured logs, or skip: the logs are not ours to ship."""
    folder = Path(os.environ.get("CELLGAUGE_DATA") or ROOT.parent / "shared" / "data")
    if not folder.is_dir():
        pytest.skip("needs the measured logs: set CELLGAUGE_DATA to their folder")
    return folder
