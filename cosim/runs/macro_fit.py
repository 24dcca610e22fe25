"""The ODE fitted to a run's own tables, and driven by its departures."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from cosim.macro.fitting import Observations, Passages, fit
from cosim.macro.model import Demand, Series, solve
from cosim.runs.folder import Run
from cosim.runs.inventory import ROUTE_SLICES, SERIES_INTERVAL_S
from cosim.samples import Floats, Ints


def fit_to_run(run: Run) -> dict[str, Any]:
    """Write macro.parquet, and return the summary's ``macro``."""
    if not run.summary["distance_km"]:
        return {"evidence": "fit", "co2_g": 0.0}
    zones = pd.Index(sorted(run.network["zone"].unique()))
    observed = _observe(run, zones)
    modelled = solve(fit(observed), observed.demand, observed.series.borders_s)
    intervals = len(modelled.borders_s) - 1
    columns = {"en_route_s": modelled.en_route_s, "distance_m": modelled.distance_m, **modelled.amounts}
    pd.DataFrame(
        {
            "zone": np.tile(zones, intervals),
            "begin_s": np.repeat(modelled.borders_s[:-1], len(zones)),
            "end_s": np.repeat(modelled.borders_s[1:], len(zones)),
            **{name: values.sum(axis=2).ravel() for name, values in columns.items()},
        }
    ).to_parquet(run.path / "macro.parquet", index=False)
    vehicles, simulated = modelled.vehicles.sum(axis=1), observed.series.vehicles.sum(axis=1)
    return {
        "evidence": "fit",
        "co2_g": float(modelled.amounts["CO2_g"].sum()),
        "peak_vehicles": float(vehicles.max()),
        "vehicles_rmse_over_peak": float(np.sqrt(np.mean((vehicles - simulated) ** 2)) / simulated.max()),
    }


def _observe(run: Run, zones: pd.Index[str]) -> Observations:
    vehicles, minutes, passages = run.vehicles, run.timeseries, run._table("passages")
    begin_s, end_s = run.manifest["begin_s"], run.manifest["end_s"]
    whole_minutes_s = (
        np.arange(begin_s // SERIES_INTERVAL_S + 1, np.ceil(end_s / SERIES_INTERVAL_S)) * SERIES_INTERVAL_S
    )
    borders_s = np.concatenate([[begin_s], whole_minutes_s, [end_s]])
    class_of = [table["category"] + " " + table["emission_class"] for table in (vehicles, minutes)]
    classes = pd.Index(sorted({*class_of[0], *class_of[1]}))
    zone_of_edge = run.network.set_index("edge_id")["zone"]
    origin, destination = (_rows(zones, zone_of_edge[vehicles[f"{end}_edge"]]) for end in ("origin", "destination"))

    def cube(column: str) -> Floats:
        values = np.zeros((len(borders_s) - 1, len(zones), len(classes)))
        at = (
            np.searchsorted(borders_s, minutes["begin_s"]),
            _rows(zones, minutes["zone"]),
            _rows(classes, class_of[1]),
        )
        values[at] = minutes[column]
        return values

    return Observations(
        Demand(
            vehicles["depart_s"].fillna(begin_s).to_numpy(),
            origin * len(zones) + destination,
            _rows(classes, class_of[0]),
        ),
        (vehicles["distance_m"] + vehicles["to_go_m"]).to_numpy(),
        Passages(
            passages["vehicle"].to_numpy(),
            (passages["route_slice"].to_numpy() + 0.5) / ROUTE_SLICES,
            _rows(zones, passages["zone"]),
            *(passages[name].to_numpy() for name in ("begin_s", "en_route_s", "distance_m")),
        ),
        Series(borders_s, cube("en_route_s"), cube("distance_m"), {"CO2_g": cube("CO2_g")}),
    )


def _rows(names: pd.Index[str], values: pd.Series[str]) -> Ints:
    return np.asarray(names.get_indexer(pd.Index(values)))
