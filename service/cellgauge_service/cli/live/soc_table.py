"""The newest SOC of each cell and pack on a topic, as a table."""

from datetime import UTC, datetime
from typing import Any

import msgspec
from rich.console import Group, RenderableType

from cellgauge_service.cli.live.display import counted, new_table, soc_bar, words
from cellgauge_service.wire.messages import CellSoc, PackSoc

_MOST_IDS = 10_000
_LONGEST_ID = 24


class SocTable:
    """Keeps one message for each id. Past `_MOST_IDS`, the longest silent is forgotten."""

    def __init__(self) -> None:
        self._newest: dict[tuple[str, bool], PackSoc] = {}
        self._messages = 0

    def add(self, message: dict[str, Any]) -> None:
        """Take a message of the SOC topic, or raise `ValueError`."""
        is_pack = "pack_id" in message
        answer = _as_pack(message, is_pack)
        if not answer.soc or len(answer.soc) != len(answer.soc_std):
            raise ValueError("its lists are empty or of different lengths")
        self._newest.pop((answer.pack_id, is_pack), None)
        self._newest[answer.pack_id, is_pack] = answer
        if len(self._newest) > _MOST_IDS:
            del self._newest[next(iter(self._newest))]
        self._messages += 1

    def render(self, height: int) -> RenderableType:
        """Return as many rows as fit, in order of id. A pack shows its mean and its spread."""
        table = new_table("Id", ">Cells", "Time (UTC)", ">SOC", ">2 std", "", ">Spread", "Flags")
        table.columns[0].max_width = _LONGEST_ID
        table.columns[-1].no_wrap = False
        shown = sorted(self._newest)[: max(height - 6, 1)]
        for answer in (self._newest[key] for key in shown):
            cells = len(answer.soc)
            table.add_row(
                words([answer.pack_id]),
                str(cells),
                _clock(answer.timestamp),
                f"{sum(answer.soc) / cells:.1%}",
                f"{200 * sum(answer.soc_std) / cells:.1f}",
                soc_bar(sum(answer.soc) / cells),
                f"{100 * (max(answer.soc) - min(answer.soc)):.1f}" if cells > 1 else "",
                words(sorted({flag for flags in answer.flags for flag in flags}), "yellow"),
            )
        footer = f"{counted(self._messages, 'message')}, {counted(len(self._newest), 'id')}."
        if len(shown) < len(self._newest):
            footer += f" The first {len(shown)} are shown: choose others with --id."
        return Group(table, "", footer)


def _as_pack(message: dict[str, Any], is_pack: bool) -> PackSoc:
    try:
        if is_pack:
            return msgspec.convert(message, PackSoc)
        cell = msgspec.convert(message, CellSoc)
    except msgspec.ValidationError as error:
        raise ValueError(error) from None
    return PackSoc(cell.cell_id, cell.timestamp, [cell.soc], [cell.soc_std], [cell.flags])


def _clock(timestamp: float) -> str:
    try:
        return f"{datetime.fromtimestamp(timestamp, UTC):%m-%d %H:%M:%S}"
    except (ValueError, OverflowError, OSError):
        return f"{timestamp:g}"
