"""Writes what the other simulators report to Parquet files, a few weeks at a time."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, ClassVar

from dcnep.operation.dispatch.dispatcher import AnnualTargets
from dcnep.operation.messages import TradeOutcomes
from dcnep.simulators import grid, heat_network, operator, plants, storage, traders
from dcnep.simulators.base import HourlySimulator, model, one
from dcnep.simulators.blocks import Block, Inputs
from dcnep.simulators.grid_lists import GENERATORS, OTHER_LOADS
from dcnep.simulators.operator import TARGETS
from dcnep.simulators.recording.batch import Batch
from dcnep.simulators.recording.records import Records
from dcnep.simulators.recording.table_files import TableFiles, tables_written

FROM_CONDITIONS = ("price_eur_per_mwh", "temp_degc", "load_p_mw", "load_q_mvar", "heat_demand_mw")
FOR_SECOND_RUN = ("irradiance_w_per_m2", "wind_m_per_s", "forecast")
"""From conditions too: not recorded, but needed to run an hour again without its outages."""
_INPUTS: Iterable[str] = (
    *FROM_CONDITIONS, "outages", "available_mw", "microgrid_mw", *traders.OUTPUTS,
    *operator.FOR_RECORD, *plants.OUTPUTS, *storage.OUTPUTS, *heat_network.OUTPUTS, *grid.OUTPUTS,
    *OTHER_LOADS, *grid.OTHER_LOAD_OUTPUTS, *grid.FEED_IN_OUTPUTS, "cut_mw",
    *FOR_SECOND_RUN, *GENERATORS, "forecast_mw", "offer", "injections",
)  # fmt: skip
_CELLS_IN_MEMORY = 100_000


class Recorder(HourlySimulator):
    """Writes one file for each hourly table into `folder`. They are whole once the world ends."""

    models: ClassVar = {
        "Recorder": model(_INPUTS, params=["folder", "tables", "extremes", *TARGETS])
    }
    extra_methods = ("losses",)

    def __init__(self) -> None:
        super().__init__()
        self._batches: list[Batch] = []
        self._trades: list[TradeOutcomes] = []

    def add(
        self,
        model: str,
        folder: str = ".",
        tables: Iterable[str] | None = None,
        extremes: bool = False,
        **params: Any,
    ) -> str:
        written = tables_written(tables)
        self._records = Records(self.system, AnnualTargets(**params), written)
        self._most_hours = min(max(_CELLS_IN_MEMORY // len(self.system.case.net.bus), 24), 720)
        self._files = TableFiles(Path(folder), written, extremes)
        return "recorder"

    def advance_block(self, hours: range, inputs: Mapping[str, Inputs]) -> Block:
        own = inputs.get("recorder", {})
        trades = one(own, "trades", [()])
        if not isinstance(trades, TradeOutcomes):
            trades = TradeOutcomes.from_rows(trades[0], one(own, "cut_mw", [None])[0])
        self._trades.append(trades._replace(step=trades.step + hours.start))
        own = {name: sources for name, sources in own.items() if name not in ("trades", "cut_mw")}
        self._batches.append(Batch(self.system.year, hours, own))
        if hours.stop - self._batches[0].hours.start >= self._most_hours:
            self._flush()
        return Block(hours, {"recorder": {}})

    def losses(self) -> list[dict[str, Any]]:
        """For each outage so far: its `id`, its unserved heat, and load shed after its end."""
        self._flush()
        return [{"id": id_, **vars(loss)} for id_, loss in self._records.losses.by_id.items()]

    def _flush(self) -> None:
        batches, trades, self._batches, self._trades = self._batches, self._trades, [], []
        if batches:
            for name, columns in self._records.tables(Batch.joined(batches), trades):
                self._files.add(name, columns)

    def finalize(self) -> None:
        self._flush()
        if hasattr(self, "_files"):
            self._files.close()
