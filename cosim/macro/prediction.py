"""What a fitted model expects of a scenario's demand."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.emissions.vehicles.fleet import category, powertrain
from cosim.emissions.wear.guidebook import SIZE_FRACTIONS
from cosim.errors import InputError
from cosim.files.spelling import nearest
from cosim.macro.files import read_fitted_model
from cosim.macro.fit import fit_to_itself, store_beside
from cosim.macro.model_file import FORMS, FittedModel, model_zones
from cosim.macro.observations import minute_borders_s, rows_of, trips_between
from cosim.macro.ode.equations import Series, solve
from cosim.macro.ode.routes import NO_GATEWAY, KnownRoutes, Trips
from cosim.macro.tables import series_table, vehicles_en_route, vehicles_rmse_over_peak
from cosim.samples import POLLUTANTS, VehicleType
from cosim.simulator.configuration import Configuration, seconds
from cosim.simulator.demand import ScenarioDemand, read_demand
from cosim.simulator.network import Network
from cosim.store.provenance import traffic_identity
from cosim.store.run import Run
from cosim.store.summary import MacroSummary

MAX_DAYS = 14
_RUN_OUT_S = 7200.0  # after the last departure, where the scenario has no end
_LOAD_MARGIN = 1.1
_POOR_FIT = 0.05
_MOST_UNMATCHED = 0.05


@dataclass(frozen=True)
class MacroPrediction:
    """The result of `cosim.predict_macro`."""

    summary: dict[str, Any]
    series: pd.DataFrame  # by minute and zone, with shared congestion
    published_series: pd.DataFrame  # likewise, in the published form


def predict(
    model: FittedModel,
    configuration: Configuration,
    network: Network,
    closed: Sequence[str] = (),
    window_s: tuple[float, float] | None = None,
) -> MacroPrediction:
    options = configuration.options
    begin_s, end_s = window_s or (seconds(options.get("begin", "0")), seconds(options.get("end", "-1")))
    asked = read_demand(configuration, network, begin_s, end_s if end_s >= 0 else math.inf)
    if asked.trips.empty:
        raise InputError("No trip of the scenario departs between its begin and end. Check its route files.")
    if end_s < 0:
        end_s = asked.trips["depart_s"].max() + _RUN_OUT_S
    if end_s - begin_s > MAX_DAYS * 86_400:
        raise InputError(f"The scenario lasts more than the limit of {MAX_DAYS} days. Give --begin and --end.")
    warnings = list(asked.warnings)
    for run in model.fitted_to:
        if run.shared and (abs(run.shared.co2_error) > _POOR_FIT or run.shared.vehicles_rmse_over_peak > 2 * _POOR_FIT):
            warnings.append(
                f"The model does not even follow {run.name}, to which it was fitted: CO2 is off by "
                f"{run.shared.co2_error:+.0%}, and vehicles en route by {run.shared.vehicles_rmse_over_peak:.0%} "
                "of the peak."
            )
    if network.fingerprint() != model.network:
        warnings.append("The scenario's network is not the one that the model was fitted on; the change is not seen.")
    trips = _trips(model, asked, network, warnings)

    started = time.perf_counter()
    demand = model.routes().demand(trips, _open_corridors(model, closed))
    if (unmatched := 1 - demand.vehicles.sum() / trips.vehicles.sum()) > _MOST_UNMATCHED:
        raise InputError(
            f"{unmatched:.0%} of the trips run between zones that have no open corridor in the model. "
            "Fit it to runs that have such trips, or with fewer zones."
        )
    if unmatched > 1e-6:
        warnings.append(f"{unmatched:.2%} of the trips run between zones that have no corridor, and are left out.")
    series = {form: solve(model.traffic(form), demand, minute_borders_s(begin_s, end_s)) for form in FORMS}
    tables = {form: series_table(series[form], model.curves(), model.zone_names) for form in FORMS}
    solving_s = time.perf_counter() - started

    warnings += _extrapolation(model, series["shared"])
    if closed:
        warnings.append("No fitted run had that gateway closed. Queues at the other gateways are not modelled.")
    summary = {
        "evidence": "prediction",
        "vehicles": float(demand.vehicles.sum()),
        **_totals(tables["shared"]),
        "zone_co2_g": tables["shared"].groupby("zone")["CO2_g"].sum().to_dict(),
        "published_form": _totals(tables["published"]),
        "solving_s": solving_s,
        "warnings": warnings,
    }
    return MacroPrediction(summary, tables["shared"], tables["published"])


def _totals(table: pd.DataFrame) -> dict[str, Any]:
    total = table.sum(numeric_only=True).to_dict()
    return {
        "co2_g": total["CO2_g"],
        "peak_vehicles": float(vehicles_en_route(table).max()),
        "distance_km": total["distance_m"] / 1000,
        "exhaust_g": {name: total[f"{name}_g"] for name in POLLUTANTS if f"{name}_g" in total},
        "wear_g": {kind: {size: total[f"{kind}_{size}_g"] for size in sizes} for kind, sizes in SIZE_FRACTIONS.items()},
    }


def _trips(model: FittedModel, asked: ScenarioDemand, network: Network, warnings: list[str]) -> Trips:
    table, stand_ins = asked.trips, Counter[str]()
    vehicles, type_index = table["vehicles"].to_numpy(), table["type_index"].to_numpy()
    classes = [_class_of(model, vehicle_type) for vehicle_type in asked.types]
    for index, (vehicle_type, (row, exact)) in enumerate(zip(asked.types, classes, strict=True)):
        if not exact and (count := vehicles[type_index == index].sum()):
            stand_ins[f"{vehicle_type.emission_class} as {model.classes[row].emission_class}"] += count
    warnings += [
        f"The fit saw no such vehicles, so about {count:,.0f} are taken for another class: {pair}."
        for pair, count in stand_ins.items()
    ]
    zone_of_edge = rows_of(pd.Index(model.zone_names), pd.Series(model_zones(network, model)))
    trips = trips_between(table, network, zone_of_edge, np.array([row for row, _ in classes])[type_index], vehicles)
    gateway_of_edge = np.full(len(network.edges), NO_GATEWAY)
    for number, gateway in reversed(list(enumerate(model.gateways))):
        gateway_of_edge[network.edges["edge_id"].isin(gateway.edges)] = number
    on_route = gateway_of_edge[asked.route_edges]
    places = np.flatnonzero(on_route != NO_GATEWAY)
    crossing, first = np.unique(np.searchsorted(asked.route_starts, places, "right") - 1, return_index=True)
    crossed = np.full(len(table), NO_GATEWAY)
    crossed[crossing] = on_route[places[first]]
    return replace(trips, known=KnownRoutes(table["keeps_route"].to_numpy(), table["length_m"].to_numpy(), crossed))


def _class_of(model: FittedModel, vehicle_type: VehicleType) -> tuple[int, bool]:
    """The fitted class that is most like a type, and whether it is the type's own."""
    name = vehicle_type.emission_class.lower()
    likeness = [
        (
            kind.category == category(vehicle_type),
            name in (full := kind.emission_class.lower(), full.rpartition("/")[2], full.removesuffix("/default")),
            kind.powertrain == powertrain(vehicle_type),
            kind.trips,
        )
        for kind in model.classes
    ]
    best = max(likeness)
    return likeness.index(best), best[0] and best[1]


def _open_corridors(model: FittedModel, closed: Sequence[str]) -> np.ndarray:
    names = [gateway.name for gateway in model.gateways]
    for name in set(closed) - set(names):
        cure = nearest(name, names) if names else "Fit the model with --gateway."
        raise InputError(f"The model has no gateway {name!r}. {cure}")
    return np.array([corridor.gateway not in closed for corridor in model.corridors])


def _extrapolation(model: FittedModel, series: Series) -> list[str]:
    return [
        f"Extrapolation: {zone.name} holds up to {load:,.0f} vehicles, and the fit saw at most {zone.max_load:,.0f}."
        for zone, load in zip(model.zones, series.vehicles.max(axis=0), strict=True)
        if load > _LOAD_MARGIN * zone.max_load + 1
    ]


def macro_step(model: Path | None, configuration: Configuration, network: Network) -> Callable[[Run], MacroSummary]:
    """How a run gets its ODE: as the prediction of a model file, or as a fit to itself."""
    return partial(_predict_beside, read_fitted_model(model), configuration, network) if model else fit_to_itself


def _predict_beside(model: FittedModel, configuration: Configuration, network: Network, run: Run) -> MacroSummary:
    """For a run that has just been made: its macro.parquet and its summary's part, from its demand alone."""
    warnings = run.summary["warnings"]
    try:
        expected = predict(model, configuration, network, window_s=(run.manifest["begin_s"], run.manifest["end_s"]))
    except InputError as error:  # the simulation is worth keeping
        warnings.append(f"The ODE is a fit to this run, as no prediction was possible: {error}")
        return fit_to_itself(run)
    seen = traffic_identity(run.summary) in {fitted.identity for fitted in model.fitted_to}
    warnings += [f"ODE: {warning}" for warning in expected.summary["warnings"]]
    if model.exhaust_model != run.summary["main_model"]:
        warnings.append(
            f"The ODE predicts the {model.exhaust_model} model's exhaust, which is not this run's main one."
        )
    summary = store_beside(run, expected.series, "fit" if seen else "prediction")
    summary["published_form"] = {
        "co2_g": expected.summary["published_form"]["co2_g"],
        "vehicles_rmse_over_peak": vehicles_rmse_over_peak(expected.published_series, run.timeseries),
    }
    return summary
