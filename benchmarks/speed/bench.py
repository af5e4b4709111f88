"""The sizes of a run, and the measurements that several rows share, each made once."""

from contextlib import AsyncExitStack
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.speed.load import cell_records
from benchmarks.speed.rates import drain
from benchmarks.speed.rig import Rig, open_rig, until
from cellgauge_service.settings import ConnectionSettings


@dataclass(frozen=True)
class Served:
    """What came of serving one-sample records. The service has since stopped, with a last checkpoint."""

    app: ConnectionSettings
    resident_bytes: int


class Bench:
    """At a `size` of 1 the counts are those that the targets speak of."""

    def __init__(self, stack: AsyncExitStack, size: float, soak_s: float) -> None:
        self.size = size
        self.soak_s = soak_s
        self.cells = round(10_000 * size)
        self.many_cells = 10 * self.cells
        self.records = 200 * self.cells
        self._stack = stack
        self._rig: Rig | None = None
        self._served: dict[int, Served] = {}

    async def rig(self) -> Rig:
        """Return the rig. Its broker starts when a row first needs it."""
        if self._rig is None:
            folder = Path(self._stack.enter_context(TemporaryDirectory(prefix="cellgauge-bench-")))
            self._rig = await self._stack.enter_async_context(open_rig(folder))
        return self._rig

    async def served(self, cells: int) -> Served:
        """Fill a topic with one-sample records from this many cells, and let the service answer them."""
        if cells not in self._served:
            rig = await self.rig()
            app = await rig.new_app()
            await rig.fill(app, islice(cell_records(cells), self.records))
            with rig.serve(app) as service:
                await drain(rig, app, [service], self.records)

                async def has_checkpointed() -> bool:
                    return any(await service.metric("cellgauge_checkpoint_duration_seconds_count"))

                await until(has_checkpointed, interval_s=0.5)
                self._served[cells] = Served(app, service.resident_bytes())
        return self._served[cells]
