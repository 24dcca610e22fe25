"""Joins a running simulation to the models and the tables."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.errors import SumoError
from cosim.runs.evaluation import Evaluation, built_in_models
from cosim.runs.folder import Run
from cosim.runs.inventory import Inventory
from cosim.runs.reconciliation import Reconciliation
from cosim.runs.results import vehicles_table, write_results
from cosim.runs.settings import Settings
from cosim.runs.table_writer import TableWriter
from cosim.runs.trajectories import Backlog, stored_columns
from cosim.runs.trip_log import TripLog
from cosim.runs.zoning import automatic_zones
from cosim.samples import Ints, Samples
from cosim.traffic.configuration import Configuration
from cosim.traffic.network import Network
from cosim.traffic.protocol import Finished, Spooled, Started
from cosim.traffic.spool import take_batch

_MESOSCOPIC = (
    "This is a mesoscopic simulation, whose vehicles have no acceleration. Exhaust is therefore CO2 alone, from the "
    "average-speed curve for cars, which understates trucks and buses. It is not checked against SUMO."
)


class Pipeline:
    def __init__(
        self,
        folder: Path,
        scratch: Path,
        configuration: Configuration,
        network: Network,
        settings: Settings,
        started: Started,
    ) -> None:
        self._folder, self._started = folder, started
        self._network = network
        self._edges = self._network.edges.assign(zone=automatic_zones(self._network, settings.patches.zones))
        self._edges.to_parquet(folder / "network.parquet", index=False)
        self._edge_index = pd.Index(self._edges["edge_id"])
        self._edge_rows: Ints = np.arange(0)
        self._trips = TripLog()
        self._evaluation = Evaluation(built_in_models(started.mesoscopic, configuration.phemlight_options()))
        self._inventory = Inventory(folder, self._edges, self._evaluation, settings.patches, started.begin_s)
        self._backlog = Backlog(scratch, started.step_s)
        self._trajectories = TableWriter(folder / "trajectories.parquet") if settings.trajectories else None
        self._reconciliation = (
            None
            if started.mesoscopic
            else Reconciliation(folder, self._evaluation.models["polynomial"], configuration, started.step_s)
        )

    @property
    def has_vehicles(self) -> bool:
        return bool(self._trips.vehicle_ids)

    def add(self, spooled: Spooled) -> None:
        self._trips.hear(spooled.news)
        self._edge_rows = np.concatenate([self._edge_rows, self._rows_of(spooled.news.edge_ids)])
        if batch := take_batch(spooled.path, self._started.step_s, self._trips.types, self._edge_rows):
            self._trips.add(batch.samples)
            self._evaluation.survey(batch.samples)
            if self._reconciliation:
                self._reconciliation.add(batch)
            columns = stored_columns(batch.samples)
            if self._trajectories:
                self._trajectories.write(columns)
            self._backlog.add(columns)
        for samples in self._backlog.release(self._trips.under_way, self._trips.types):
            self._inventory.add(samples)

    def close(self, finished: Finished, manifest: Mapping[str, Any], warnings: list[str]) -> Run:
        if self._trajectories:
            self._trajectories.write(stored_columns(Samples.of([])))
            self._trajectories.close()
        unfinished = np.array(list(finished.unfinished), dtype=np.intp)
        self._trips.last_edge[unfinished] = self._rows_of([edge for edge, _ in finished.unfinished.values()])
        self._inventory.to_go_m[unfinished] = [to_go_m for _, to_go_m in finished.unfinished.values()]
        for samples in self._backlog.release(set(), self._trips.types):
            self._inventory.add(samples)

        trips = self._trips.table(self._edges["edge_id"])
        trips["to_go_m"] = self._inventory.to_go_m[np.arange(len(trips))]
        vehicles = vehicles_table(trips, self._trips.types, self._inventory.close(finished.time_s, len(trips)))
        comparison: dict[str, Any] = {}
        if self._reconciliation:
            reconciled = self._reconciliation.close(vehicles, self._trips.types, self._edges)
            vehicles, comparison = vehicles.join(reconciled.by_vehicle), reconciled.summary
            warnings = warnings + reconciled.warnings
        else:
            warnings = [*warnings, _MESOSCOPIC]
        simulated = {
            "begin_s": self._started.begin_s,
            "end_s": finished.time_s,
            "step_s": self._started.step_s,
            "mesoscopic": self._started.mesoscopic,
            "projection": self._network.projection,
            "offset_m": list(self._network.offset_m),
        }
        return write_results(
            self._folder, {**manifest, **simulated}, self._evaluation, vehicles, self._trips.types, comparison, warnings
        )

    def _rows_of(self, edge_ids: list[str]) -> Ints:
        rows = self._edge_index.get_indexer(pd.Index(edge_ids))
        if (rows < 0).any():
            raise SumoError(f"SUMO reports the edge {edge_ids[rows.argmin()]!r}, which its network file lacks.")
        return np.asarray(rows)
