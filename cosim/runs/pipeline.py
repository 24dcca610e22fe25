"""Joins a running simulation to the models and the tables."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from cosim.runs.evaluation import Evaluation
from cosim.runs.feed import FeedWriter
from cosim.runs.folder import Run
from cosim.runs.inventory import Inventory
from cosim.runs.notices import MESOSCOPIC
from cosim.runs.reconciliation import Reconciliation
from cosim.runs.results import MacroStep, vehicles_table, write_results
from cosim.runs.settings import Scenario
from cosim.runs.table_writer import TableWriter, text
from cosim.runs.trajectories import Backlog, stored_columns
from cosim.runs.trip_log import TripLog
from cosim.runs.zoning import zoned
from cosim.samples import OwnModel, Samples
from cosim.traffic.configuration import Configuration
from cosim.traffic.network import Network
from cosim.traffic.protocol import PERSON_COLUMNS, Finished, Spooled, Started
from cosim.traffic.spool import edge_rows, take_batch


class Pipeline:
    def __init__(
        self,
        folder: Path,
        scratch: Path,
        configuration: Configuration,
        network: Network,
        scenario: Scenario,
        own_models: Mapping[str, OwnModel],
        started: Started,
        macro: MacroStep,
    ) -> None:
        self._macro = macro
        self._folder, self._started = folder, started
        self._network = network
        self._settings = settings = scenario.settings.for_traffic(started.mesoscopic)
        self._edges = zoned(network, settings.patches.zones)
        self._edges.to_parquet(folder / "network.parquet", index=False)
        self._edge_ids = text(self._edges["edge_id"])
        self._trips = TripLog()
        self._phemlight_options = configuration.phemlight_options()
        self._evaluation = Evaluation(settings, own_models, self._edges, self._phemlight_options)
        self._inventory = Inventory(folder, self._edges, self._evaluation, settings.patches, started.begin_s)
        self._backlog = Backlog(scratch, started.step_s)
        self._trajectories = (
            TableWriter(folder / "trajectories.parquet", least_rows=1) if settings.trajectories else None
        )
        self._persons = TableWriter(folder / "persons.parquet")
        self._feed = FeedWriter(folder, network.frame, settings, started.step_s) if scenario.live else None
        self._reconciliation = None
        if self._evaluation.main_model == "polynomial":
            self._reconciliation = Reconciliation(folder, configuration, started.step_s)

    @property
    def has_vehicles(self) -> bool:
        return bool(self._trips.vehicle_ids)

    def add(self, spooled: Spooled) -> None:
        self._trips.hear(spooled.news)
        if persons := spooled.news.persons:
            self._persons.write(dict(zip(PERSON_COLUMNS, zip(*persons, strict=True), strict=True)))
        if batch := take_batch(spooled.path, self._started.step_s, self._trips.types, self._edge_ids):
            self._trips.add(batch.samples)
            self._evaluation.survey(batch.samples)
            if self._reconciliation:
                self._reconciliation.add(batch)
            columns = stored_columns(batch.samples)
            if self._trajectories:
                self._trajectories.write(columns)
            self._backlog.add(columns)
            if self._feed:
                self._feed.add(columns, self._trips.vehicle_ids, self._trips.types)
        if not self._evaluation.needs_whole_run:
            self._inventory.add(self._backlog.release(self._trips.under_way, self._trips.types))
        pa.system_memory_pool().release_unused()  # also numpy's: the gaps that batches leave in the heap add up

    def close(self, finished: Finished, manifest: Mapping[str, Any]) -> Run:
        if self._trajectories:
            self._trajectories.write(stored_columns(Samples.of([])))
            self._trajectories.close()
        self._persons.close()
        if self._feed:
            self._feed.close()
        unfinished = np.array(list(finished.unfinished), dtype=np.intp)
        self._trips.last_edge[unfinished] = edge_rows(
            text([edge for edge, _ in finished.unfinished.values()]), self._edge_ids
        )
        self._inventory.to_go_m[unfinished] = [to_go_m for _, to_go_m in finished.unfinished.values()]
        self._inventory.add(self._backlog.release(set(), self._trips.types), in_parallel=True)

        trips = self._trips.table(self._edges["edge_id"])
        trips["to_go_m"] = self._inventory.to_go_m[np.arange(len(trips))]
        vehicles = vehicles_table(trips, self._trips.types, self._inventory.close(finished.time_s, len(trips)))
        comparison: dict[str, Any] = {}
        warnings = [MESOSCOPIC] if self._started.mesoscopic else []
        if self._reconciliation:
            self._reconciliation.close()
        if self._reconciliation and self._settings.sumo_totals:
            reconciled = self._reconciliation.totals(vehicles, self._trips.types, self._edges)
            vehicles, comparison = vehicles.join(reconciled.by_vehicle), reconciled.summary
            warnings += reconciled.warnings
        simulated = {
            "begin_s": self._started.begin_s,
            "end_s": finished.time_s,
            "step_s": self._started.step_s,
            "mesoscopic": self._started.mesoscopic,
            "settings": self._settings.model_dump(mode="json"),
            "phemlight_options": self._phemlight_options,
            "projection": self._network.frame.projection,
            "offset_m": list(self._network.frame.offset_m),
        }
        manifest = {**manifest, **simulated}
        return write_results(
            self._folder, manifest, self._evaluation, vehicles, self._trips.types, comparison, warnings, self._macro
        )
