"""A stored run's traffic through the models again, with another fleet or other settings, into a new folder."""

from __future__ import annotations

import os
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cosim.errors import InputError
from cosim.runs.evaluation import Evaluation
from cosim.runs.fleet_change import FleetChange, change_fleet
from cosim.runs.folder import Run, claimed
from cosim.runs.inventory import Inventory
from cosim.runs.notices import MESOSCOPIC
from cosim.runs.overlap import ahead
from cosim.runs.provenance import stamp
from cosim.runs.results import vehicles_table, write_results
from cosim.runs.settings import overridden
from cosim.runs.trajectories import stored_batches
from cosim.runs.trip_log import TRIP_COLUMNS, types_from
from cosim.runs.zoning import zoned
from cosim.samples import OwnModel
from cosim.traffic.network import network_of


def reevaluate(
    source: Run,
    folder: Path,
    fleet: Sequence[FleetChange],
    seed: int,
    changes: Mapping[str, Any],
    own_models: Mapping[str, OwnModel],
) -> Run:
    if not source._has("trajectories"):
        raise InputError(f"{source.path} was made without trajectories, so it cannot be evaluated again. Run it anew.")
    settings = overridden(source.manifest["settings"], changes).for_traffic(source.manifest["mesoscopic"])
    trips = source.vehicles[TRIP_COLUMNS].copy()
    types, new_type = change_fleet(types_from(source.types), trips["type_index"].to_numpy(), fleet, seed)
    trips["type_replaced"] |= new_type != trips["type_index"]
    trips["type_index"] = new_type

    with claimed(folder):
        edges = source.network
        if settings.patches.zones != source.manifest["settings"]["patches"]["zones"]:
            edges = zoned(network_of(edges, source.manifest), settings.patches.zones)
        edges.to_parquet(folder / "network.parquet", index=False)
        evaluation = Evaluation(settings, own_models, edges, tuple(source.manifest["phemlight_options"]))
        inventory = Inventory(folder, edges, evaluation, settings.patches, source.manifest["begin_s"])
        inventory.to_go_m[np.arange(len(trips))] = trips["to_go_m"].to_numpy()
        for samples in ahead(stored_batches(source, trips, types)):
            evaluation.survey(samples)
        inventory.add(stored_batches(source, trips, types), in_parallel=True)
        vehicles = vehicles_table(trips, types, inventory.close(source.manifest["end_s"], len(trips)))
        if settings.trajectories:
            _link_or_copy(source.path / "trajectories.parquet", folder / "trajectories.parquet")
        if source._has("persons"):
            _link_or_copy(source.path / "persons.parquet", folder / "persons.parquet")
        manifest = source.manifest | stamp() | {"settings": settings.model_dump(mode="json")}
        manifest["reevaluations"] = [
            *source.manifest.get("reevaluations", []),
            {"of": str(source.path), "fleet": [change.model_dump() for change in fleet], "seed": seed},
        ]
        warnings = [MESOSCOPIC] if manifest["mesoscopic"] else []
        return write_results(folder, manifest, evaluation, vehicles, types, {}, warnings)


def _link_or_copy(source: Path, target: Path) -> None:
    """Trajectories never change, so two runs can share them; deleting either leaves the other whole."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)
