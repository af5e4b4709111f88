"""Which rows of the bank belong to which id, and the rules for admitting and forgetting ids.

A member is a lone cell or a whole pack, and is known by the first of its rows. Cells and packs have
separate ids, so the lone cell `bus/3` never shares state with cell 3 of the pack `bus`. Every rule
looks only at the member's own bucket, which is what lets buckets be saved at different offsets.
"""

import zlib
from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from cellgauge.bank import Bank, Indices
from cellgauge.compiled import Floats, Rows
from cellgauge_service.processing.catalog import Catalog
from cellgauge_service.processing.options import ProcessorOptions
from cellgauge_service.wire.fields import check_id
from cellgauge_service.wire.measurement import Measurement, column
from cellgauge_service.wire.reader import Readings
from cellgauge_service.wire.rejection import Reason, Rejection

BUCKETS = 512
"""In each partition. This and `bucket_of` are part of the checkpoint format."""

CROWDED_EXPIRY_MS = 86_400_000
"""In a full bucket, a member that has been silent for this long gives way to a new one."""

FRAMES_TO_RESIZE = 3
"""So many frames in a row with a new length are believed, and the pack starts afresh."""

MEMBER = np.dtype(
    [
        ("frame_cells", "<u2"),  # 0 for a lone cell
        ("new_frame_cells", "<u2"),  # another length that the latest frames had
        ("new_frames", "<u2"),  # and how many of them in a row
        ("seen_ms", "<i8"),  # the latest Kafka timestamp among its records
    ]
)
"""What a checkpoint keeps of a member, beside its id."""

_NEVER = 2**63
_LOT = 64


def bucket_of(cell_or_pack_id: str) -> int:
    return zlib.crc32(cell_or_pack_id.encode(errors="replace")) % BUCKETS


@dataclass(frozen=True)
class Cells:
    """The cells that have not expired: the lone ones, then each pack's. Valid until the next batch."""

    bank: Bank
    rows: Indices
    models: NDArray[np.uint16]
    frame_cells: NDArray[np.uint16]
    time_s: Floats
    """Of the last sample that was used."""
    seen_ms: NDArray[np.int64]
    """The latest Kafka timestamp. This and the four above have an entry for each cell."""
    cell_ids: list[str]
    """Of the lone cells."""
    pack_ids: list[str]
    pack_first: NDArray[np.intp]
    """Where each pack's cells begin."""


@dataclass(slots=True)
class _Pack:
    rows: Indices
    new_frame_cells: int = 0
    new_frames: int = 0


@dataclass(slots=True)
class _Bucket:
    ids: dict[int, str] = field(default_factory=dict)
    """By member."""
    cells: int = 0
    oldest_ms: int = _NEVER
    """No member was last seen before this. It only spares searches, and decides nothing."""


class Directory:
    """The members of one partition."""

    def __init__(self, bank: Bank, catalog: Catalog, options: ProcessorOptions) -> None:
        self._bank = bank
        self._catalog = catalog
        self._expiry_ms = round(options.idle_expiry_s * 1000)
        self._cells_per_bucket = -(-options.max_cells_per_partition // BUCKETS)
        self._cell_ids: dict[str, int] = {}
        self._pack_ids: dict[str, int] = {}
        self._packs: dict[int, _Pack] = {}
        self._buckets = [_Bucket() for _ in range(BUCKETS)]
        self._leaving: list[Indices] = []
        self._spare = np.zeros(0, np.int32)
        # By member. Python reads one element of an `array` several times faster than one of NumPy's.
        self._seen_ms, self._bucket, self._model = array("q"), array("H"), array("H")
        self.expired = 0
        """Cells forgotten so far."""
        self.touched: set[int] = set()
        """Buckets changed since the caller last cleared this."""

    def __len__(self) -> int:
        return len(self._bank) - len(self._spare)

    def place(self, readings: Readings) -> tuple[list[Measurement], Indices]:
        """Return the measurements that are accepted and the member of each, and refuse the rest."""
        accepted, members = readings.measurements, self._place_known_cells(readings)
        if members is None:
            accepted, placed = [], []
            for index, (one, record) in enumerate(zip(readings.measurements, readings.records, strict=True)):
                try:
                    placed.append(self._place_one(one, record.timestamp))
                    accepted.append(one)
                except Rejection as rejection:
                    readings.refuse(record, readings.items.get(index), rejection)
            members = np.array(placed, np.int32)
        self.touched.update(np.bincount(self.buckets_of(members)).nonzero()[0].tolist())
        return accepted, members

    def release(self) -> None:
        """Free the rows of forgotten members, once the samples placed in them have been run."""
        while self._leaving:
            rows = self._leaving.pop()
            self._packs.pop(int(rows[0]), None)
            self._bank.remove(rows)

    def buckets_of(self, members: Indices) -> NDArray[np.uint16]:
        return np.frombuffer(self._bucket, np.uint16)[members]

    def models_of(self, members: Indices) -> NDArray[np.uint16]:
        return np.frombuffer(self._model, np.uint16)[members]

    def rows_of(self, members: Indices, frame_cells: NDArray[np.uint16]) -> Indices:
        """Return the rows of all these members' cells."""
        if not frame_cells.any():
            return members
        rows = np.repeat(members, np.maximum(frame_cells, 1))
        packs = [self._packs[member].rows for member in members[frame_cells > 0].tolist()]
        rows[np.repeat(frame_cells > 0, np.maximum(frame_cells, 1))] = np.concatenate(packs)
        return rows

    def export(self, bucket: int) -> tuple[list[str], Rows, Indices]:
        """Return the ids and `MEMBER` records of a bucket, and the rows of its cells."""
        ids = self._buckets[bucket].ids
        members = np.fromiter(ids, np.int32, len(ids))
        saved = np.zeros(len(ids), MEMBER)
        saved["seen_ms"] = np.frombuffer(self._seen_ms, np.int64)[members]
        for index, pack in enumerate(map(self._packs.get, ids)):
            if pack:
                saved[index] = len(pack.rows), pack.new_frame_cells, pack.new_frames, saved["seen_ms"][index]
        return list(ids.values()), saved, self.rows_of(members, saved["frame_cells"])

    def load(self, bucket: int, ids: Iterable[str], saved: Rows) -> Indices:
        """Enter the members of an `export`, and return blank rows for their cells."""
        rows = self._bank.add(int(np.maximum(saved["frame_cells"], 1).sum()))
        first = 0
        for name, (frame_cells, *resizing, seen_ms) in zip(ids, saved.tolist(), strict=True):
            pack = _Pack(rows[first : first + frame_cells].copy(), *resizing) if frame_cells else None
            self._enter(name, bucket, int(rows[first]), pack, seen_ms)
            first += frame_cells or 1
        return rows

    def cells(self, now_ms: int) -> Cells:
        cell_ids, lone = self._recent(self._cell_ids, now_ms)
        pack_ids, packs = self._recent(self._pack_ids, now_ms)
        members = np.concatenate([lone, packs])
        frame_cells = np.zeros(len(members), np.uint16)
        frame_cells[len(lone) :] = [len(self._packs[member].rows) for member in packs.tolist()]
        sizes = np.maximum(frame_cells, 1, dtype=np.intp)
        rows = self.rows_of(members, frame_cells)
        clocks, models = self._bank.clocks[rows], self.models_of(members).repeat(sizes)
        for index, identity in enumerate(self._catalog.identities):  # a record may have named another
            models[clocks["model"] == identity] = index
        pack_first = (np.cumsum(sizes) - sizes)[len(lone) :]
        return Cells(
            self._bank,
            rows,
            models,
            frame_cells.repeat(sizes),
            clocks["time_s"],
            np.frombuffer(self._seen_ms, np.int64)[members].repeat(sizes),
            cell_ids,
            pack_ids,
            pack_first,
        )

    def _recent(self, ids: dict[str, int], now_ms: int) -> tuple[list[str], Indices]:
        members = np.fromiter(ids.values(), np.int32, len(ids))
        recent = np.frombuffer(self._seen_ms, np.int64)[members] >= now_ms - self._expiry_ms
        return list(compress(ids, recent.tolist())), members[recent]

    def _place_known_cells(self, readings: Readings) -> Indices | None:
        """Do at once what `_place_one` would, if all are known lone cells and none can have expired."""
        known = self._cell_ids
        try:
            members = column([known[one.cell_id] for one in readings.measurements], "i")
        except KeyError:
            return None
        now_ms = column([record.timestamp for record in readings.records], "q")
        seen_ms = np.frombuffer(self._seen_ms, np.int64)
        if len(members) and int(now_ms.max()) - int(seen_ms[members].min()) > self._expiry_ms:
            return None
        np.maximum.at(seen_ms, members, now_ms)
        return members

    def _place_one(self, one: Measurement, now_ms: int) -> int:
        name, frame_cells = (one.pack_id, len(one.voltage_v)) if one.pack_id else (one.cell_id, 0)
        member = (self._pack_ids if frame_cells else self._cell_ids).get(name)
        if member is None:
            check_id(name)
        elif now_ms - self._seen_ms[member] > self._expiry_ms:
            self.expired += self._forget(member)
        elif frame_cells and self._is_resized(member, frame_cells):
            self._forget(member)
        else:
            self._seen_ms[member] = max(self._seen_ms[member], now_ms)
            return member
        return self._admit(name, frame_cells, now_ms)

    def _is_resized(self, member: int, frame_cells: int) -> bool:
        """Refuse a frame of another length until it is confirmed: one cut short must not wipe a pack."""
        pack = self._packs[member]
        if frame_cells == len(pack.rows):
            pack.new_frames = 0
            return False
        pack.new_frames = pack.new_frames + 1 if frame_cells == pack.new_frame_cells else 1
        pack.new_frame_cells = frame_cells
        if pack.new_frames >= FRAMES_TO_RESIZE:
            return True
        self.touched.add(self._bucket[member])
        raise Rejection(
            Reason.FRAME_SIZE,
            f"the frame has {frame_cells} cells, and the pack has had {len(pack.rows)}: send null for a "
            f"missing voltage. After {FRAMES_TO_RESIZE} such frames in a row the pack starts afresh",
        )

    def _admit(self, name: str, frame_cells: int, now_ms: int) -> int:
        bucket = bucket_of(name)
        held = self._buckets[bucket]
        self._make_room(held, now_ms)
        if self._is_full(held):
            raise Rejection(
                Reason.TOO_MANY_CELLS,
                f"no room for a new id, as its bucket holds {held.cells} cells: check that ids do not "
                "change from sample to sample, or raise max_cells_per_partition",
            )
        rows = self._new_rows(frame_cells or 1)
        member = int(rows[0])
        self._enter(name, bucket, member, _Pack(rows) if frame_cells else None, now_ms)
        return member

    def _is_full(self, held: _Bucket) -> bool:
        return held.cells >= self._cells_per_bucket

    def _make_room(self, held: _Bucket, now_ms: int) -> None:
        """Forget expired members and, if the newcomer still has no room, the longest idle ones."""
        crowded_ms = min(self._expiry_ms, CROWDED_EXPIRY_MS)
        idle_ms = crowded_ms if self._is_full(held) else self._expiry_ms
        if not held.ids or now_ms - held.oldest_ms <= idle_ms:
            return
        by_age = sorted(held.ids, key=self._seen_ms.__getitem__)
        trusted_ms = min(now_ms, self._seen_ms[by_age[-1]])  # the newcomer's clock may be years ahead
        for member in by_age:
            held.oldest_ms = self._seen_ms[member]
            in_the_way = now_ms - held.oldest_ms > crowded_ms and self._is_full(held)
            if not in_the_way and trusted_ms - held.oldest_ms <= self._expiry_ms:
                break
            self.expired += self._forget(member)

    def _new_rows(self, count: int) -> Indices:
        """Take blank rows from the bank in lots, since a call costs as much as many rows."""
        if len(self._spare) < count:
            self._spare = np.concatenate([self._spare, self._bank.add(max(count, _LOT))])
        rows, self._spare = self._spare[:count].copy(), self._spare[count:]
        return rows

    def _enter(self, name: str, bucket: int, member: int, pack: _Pack | None, seen_ms: int) -> None:
        if member >= len(self._seen_ms):
            for values in (self._seen_ms, self._bucket, self._model):
                values.frombytes(bytes(values.itemsize * (len(self._bank.latest) - len(values))))
        self._seen_ms[member], self._bucket[member] = seen_ms, bucket
        self._model[member] = self._catalog.model_for(name)
        (self._pack_ids if pack else self._cell_ids)[name] = member
        if pack:
            self._packs[member] = pack
        held = self._buckets[bucket]
        held.ids[member] = name
        held.cells += len(pack.rows) if pack else 1
        held.oldest_ms = min(held.oldest_ms, seen_ms)

    def _forget(self, member: int) -> int:
        """Return the number of cells forgotten. Their rows stay valid until `release`."""
        held, pack = self._buckets[self._bucket[member]], self._packs.get(member)
        rows = pack.rows if pack else np.array([member], np.int32)
        del (self._pack_ids if pack else self._cell_ids)[held.ids.pop(member)]
        held.cells -= len(rows)
        self._leaving.append(rows)
        self.touched.add(self._bucket[member])
        return len(rows)
