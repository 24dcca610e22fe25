"""The last step of a run: its remaining tables, the ODE, the summary and the manifest."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.emissions.vehicles import Garage
from cosim.runs.evaluation import Evaluation
from cosim.runs.folder import FORMAT_VERSION, MANIFEST, SUMMARY, Run, write_json
from cosim.runs.macro_fit import fit_to_itself
from cosim.runs.notices import fleet_notices
from cosim.runs.trip_log import describe_types
from cosim.samples import VehicleType

MacroStep = Callable[[Run], dict[str, Any]]  # writes macro.parquet, and returns the summary's part
_TYPE_COLUMNS = ["type", "emission_class", "category", "powertrain"]


def vehicles_table(trips: pd.DataFrame, types: tuple[VehicleType, ...], amounts: Mapping[str, Any]) -> pd.DataFrame:
    described = (
        describe_types(types, Garage({}))[_TYPE_COLUMNS].take(trips["type_index"].to_numpy()).reset_index(drop=True)
    )
    vehicles = pd.concat([trips.iloc[:, :1], described, trips.iloc[:, 1:], pd.DataFrame(amounts)], axis=1)
    return vehicles.astype({"vehicle_steps": int})


def write_results(
    folder: Path,
    manifest: Mapping[str, Any],
    evaluation: Evaluation,
    vehicles: pd.DataFrame,
    types: tuple[VehicleType, ...],
    comparison: Mapping[str, Any],
    warnings: list[str],
    macro: MacroStep = fit_to_itself,
) -> Run:
    """The manifest goes last: until it is there, the folder does not pass for a result."""
    vehicles.to_parquet(folder / "vehicles.parquet", index=False)
    describe_types(types, evaluation.garage).to_parquet(folder / "types.parquet", index=False)
    summary = {"vehicles": len(vehicles), "complete": manifest["complete"], **evaluation.summary(), **comparison}
    run = Run(folder, {"format_version": FORMAT_VERSION, **manifest}, summary)
    run.vehicles = vehicles  # saves reading a second copy
    summary["macro"] = macro(run)
    summary["warnings"] = [*manifest["traffic_warnings"], *warnings, *fleet_notices(run)]
    summary["warnings"] += summary["macro"].pop("warnings", [])
    write_json(folder / SUMMARY, summary)
    write_json(folder / MANIFEST, run.manifest)
    return run
