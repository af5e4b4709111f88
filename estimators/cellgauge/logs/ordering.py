"""Keeping time from running backwards."""

from collections.abc import Iterable, Iterator

import numpy as np

from cellgauge.compiled import Floats
from cellgauge.errors import CellgaugeError
from cellgauge.logs.options import BackwardsTime
from cellgauge.logs.table import Block

_REMEDIES = {
    "drop": "Rows left out because their time was out of order",
    "sort": "Rows sorted by time. Places where it ran backwards",
    "continue": "Time was continued from the row before. Places where it ran backwards",
}
_LONE_ZEROS = "Rows left out because time fell to 0 for one row and then carried on"


class TimeOrder:
    """Passes on the blocks of one file with time in order, or refuses the file."""

    def __init__(self, remedy: BackwardsTime | None) -> None:
        self._remedy = remedy
        self._latest_s = -np.inf
        """The file's time at the last row that was passed on."""
        self._shift_s = 0.0
        self._latest_shifted_s = -np.inf
        self._events: dict[str, tuple[int, str]] = {}

    def apply(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """Yield the rows in order. Only sorting holds them all in memory."""
        ordered = (self._order(block) for block in self._without_strays(blocks) if len(block))
        if self._remedy == "sort" and (parts := list(ordered)):
            whole = Block({name: np.concatenate([p.values[name] for p in parts]) for name in parts[0].values})
            yield whole.take(np.argsort(whole.values["time"], kind="stable"))
        else:
            yield from filter(len, ordered)

    def notes(self) -> list[str]:
        """Say what was mended."""
        return [f"{what}: {count}, first at {where}." for what, (count, where) in self._events.items()]

    def _without_strays(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """Leave out lone rows that both neighbours contradict. A block's last row waits for the next."""
        waiting, before_s = None, -np.inf
        for block in filter(len, blocks):
            block = block.after(waiting)
            time_s = np.concatenate([[before_s], block.values["time"]])
            before, own, after = time_s[:-2], time_s[1:-1], time_s[2:]
            # Some Neware exports stamp the first row of each step with 0.
            stray = (own == 0) & (before > 0) & (after >= before)
            self._count(_LONE_ZEROS, block, np.flatnonzero(stray))
            if self._remedy == "drop":
                # One row from the future would otherwise put all later rows out of order.
                ahead = (own > after) & (after >= before) & (before > -np.inf)
                self._count(_REMEDIES["drop"], block, np.flatnonzero(ahead))
                stray |= ahead
            yield block.take(np.flatnonzero(~stray) if stray.any() else slice(-1))
            waiting, before_s = block.take(slice(-1, None)), time_s[-2]
        if waiting is not None:
            yield waiting

    def _order(self, block: Block) -> Block:
        time_s = block.values["time"]
        before_s = np.concatenate([[self._latest_s], time_s[:-1]])
        if self._remedy == "drop":
            before_s = np.maximum.accumulate(before_s)
        falls = np.flatnonzero(time_s < before_s)
        if len(falls) and self._remedy is None:
            raise CellgaugeError(_explain(block, falls[0], before_s[falls[0]]))
        if self._remedy:
            self._count(_REMEDIES[self._remedy], block, falls)
        if self._remedy == "drop":
            self._latest_s = max(before_s[-1], time_s[-1])
            return block.take(time_s >= before_s)
        self._latest_s = time_s[-1]
        return self._continued(block, before_s) if self._remedy == "continue" else block

    def _continued(self, block: Block, before_s: Floats) -> Block:
        time_s = block.values["time"]
        steps_s = time_s - before_s
        rises_s = steps_s[(steps_s > 0) & np.isfinite(steps_s)]
        usual_s = np.median(rises_s) if len(rises_s) else 0.0
        # A clock that restarted tells how long ago it did; one that was set back has lost a usual step.
        shifts_s = self._shift_s + np.cumsum(np.where(steps_s < 0, np.clip(time_s, 0, usual_s) - steps_s, 0))
        # Rounding must not bring a fall back.
        shifted_s = np.maximum.accumulate(np.maximum(time_s + shifts_s, self._latest_shifted_s))
        self._shift_s, self._latest_shifted_s = shifts_s[-1], shifted_s[-1]
        return Block(block.values | {"time": shifted_s}, block.sheet)

    def _count(self, what: str, block: Block, indices: np.ndarray) -> None:
        if len(indices):
            count, where = self._events.get(what, (0, block.place(indices[0])))
            self._events[what] = count + len(indices), where


def _explain(block: Block, index: int, before_s: float) -> str:
    time_s = block.values["time"][index]
    if abs(before_s - time_s - 3600) < 120:
        cause, remedy = "as when summer time ends", "continue"
    elif abs(time_s) < before_s / 10:
        cause, remedy = "as when a clock restarts for each step, day or test", "continue"
    else:
        cause, remedy = "as when rows are out of order or repeated", "sort"
    others = " or ".join(other for other in _REMEDIES if other != remedy)
    return (
        f"{block.place(index)}: time runs backwards, from {before_s:.12g} s to {time_s:.12g} s, {cause}. "
        f"Settle it with --backwards-time {remedy} (or {others}), "
        "or name another column with --column time=HEADER"
    )
