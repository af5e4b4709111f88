"""What the offline commands write: files that replace no input, and users' text that stays text."""

import csv
from collections.abc import Iterable
from pathlib import Path

from cellgauge import CellgaugeError

_FORMULA_STARTS = ("=", "+", "-", "@")


def check_outputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse, before any work is done, a path that cannot be written or that would replace another file."""
    taken = {path.resolve() for path in inputs}
    for path in outputs:
        if path.resolve() in taken:
            raise CellgaugeError(
                f"writing {path} would replace an input or another output: choose another name"
            )
        if path.is_dir() or not path.parent.is_dir():
            raise CellgaugeError(f"cannot write {path}: it must be a file in a folder that exists")
        taken.add(path.resolve())


def printable(text: str) -> str:
    """Replace the characters that would steer a terminal, or that UTF-8 cannot hold."""
    return "".join(character if character.isprintable() else "\ufffd" for character in text)


def write_csv(path: Path, rows: Iterable[Iterable[object]]) -> None:
    """Write rows. None and NaN become empty cells, and no text becomes a spreadsheet's formula."""
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, str):
        return "'" * value.lstrip().startswith(_FORMULA_STARTS) + printable(value)
    return None if value != value else value
