"""One line of the results, and the table of them."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Target:
    """A bound on a figure or a ratio."""

    limit: float
    at_most: bool = False
    unit: str = ""

    def __str__(self) -> str:
        return f"{'≤' if self.at_most else '≥'} {self.limit:,g} {self.unit}".strip()

    def met_by(self, value: float) -> bool:
        return value <= self.limit if self.at_most else value >= self.limit


@dataclass(frozen=True)
class Figure:
    """A measurement. The target applies to its ratio to the peer or, without a peer, to itself."""

    work: str
    value: float
    unit: str
    target: Target | None = None
    peer_name: str = ""
    peer: float | None = None

    @property
    def ratio(self) -> float | None:
        return None if self.peer is None else self.value / self.peer

    @property
    def missed(self) -> bool:
        return self.target is not None and not self.target.met_by(
            self.value if self.ratio is None else self.ratio
        )


def markdown(figures: Iterable[Figure]) -> str:
    """Return the results as a table."""
    rows = [["Work", "cellgauge", "Peer", "Ratio", "Target", "Met"], ["---"] * 6]
    for figure in figures:
        peer = "" if figure.peer is None else f"{figure.peer_name}: {_number(figure.peer)} {figure.unit}"
        ratio = "" if figure.ratio is None else _number(figure.ratio)
        verdict = (
            ["", ""] if figure.target is None else [str(figure.target), "no" if figure.missed else "yes"]
        )
        rows.append([figure.work, f"{_number(figure.value)} {figure.unit}", peer, ratio, *verdict])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _number(value: float) -> str:
    """Round to three significant digits, which is already more than a run repeats."""
    return f"{float(f'{value:.3g}'):,.10g}"
