"""The ODE fitted to stored runs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from cosim.emissions.vehicles.fleet import category, powertrain
from cosim.errors import InputError
from cosim.files.spelling import nearest
from cosim.macro import model_file
from cosim.macro.model_file import FORMS, FittedModel, Form
from cosim.macro.observations import Observations, observe, rows_of
from cosim.macro.ode.equations import Curves, Series, Traffic, solve
from cosim.macro.ode.regression import Observed, emission_curves, refine, regress
from cosim.macro.driving import Driving, driving_of, queued_rates
from cosim.macro.queue_fit import bottlenecks, fitted_gateways, scenario_of, witness
from cosim.macro.queues.calibration import calibrate
from cosim.store.types import types_from
from cosim.macro.tables import series_table, vehicles_rmse_over_peak
from cosim.samples import VehicleType
from cosim.simulator.network import Network
from cosim.store.network import network_of
from cosim.store.provenance import traffic_identity
from cosim.store.run import Run, settings_of
from cosim.store.summary import MacroSummary

_BLOCK_S = 600


def fit_to_itself(run: Run) -> MacroSummary:
    """A quick fit, by regression alone, driven by the run's own trips."""
    seen = observe([run], network_of(run), {})
    (observed,) = seen.runs
    traffic = regress(seen.runs, len(seen.routes.length_m), shared=True)
    curves = {name: emission_curves(seen.runs, name) for name in observed.amounts}
    table = series_table(solve(traffic, observed.demand, observed.series.borders_s), curves, list(seen.zones))
    return store_beside(run, table, "fit")


def store_beside(run: Run, table: pd.DataFrame, evidence: Literal["fit", "prediction"]) -> MacroSummary:
    table.to_parquet(run.path / "macro.parquet", index=False)
    en_route = table.groupby("begin_s")["vehicles"].sum()
    return {
        "evidence": evidence,
        "co2_g": float(table["CO2_g"].sum()),
        "peak_vehicles": float(en_route.max()),
        "vehicles_rmse_over_peak": vehicles_rmse_over_peak(table, run.timeseries),
    }


def fit_model(runs: Sequence[Run], gateways: Mapping[str, Sequence[str]]) -> FittedModel:
    """Both forms. Each run's score comes from its demand alone, as a prediction's would."""
    network = network_of(runs[0])
    _check(runs, network, gateways)
    seen = observe(runs, network, gateways)
    scenarios = [scenario for run in runs if (scenario := scenario_of(run))]
    if len(scenarios) < len(runs):
        return _without_queues(runs, network, gateways, seen, FORMS)
    model = _without_queues(runs, network, gateways, seen, ("published",))
    zone_of_edge = rows_of(seen.zones, network.edges["zone"])
    chosen = gateways or bottlenecks(runs, scenarios, zone_of_edge)
    witnesses = [
        witness(run, scenario, observed.series, zone_of_edge, chosen, model.classes)
        for run, scenario, observed in zip(runs, scenarios, seen.runs, strict=True)
    ]
    fitted = calibrate(witnesses)
    solved = [fitted.solved(each) for each in witnesses]
    driving = driving_of(runs)
    classes = _with_queued_rates(runs, model, driving)
    curves = {name: _queued_curves(seen.runs, solved, classes, name) for name in seen.runs[0].amounts}
    tables = [series_table(series, curves, list(seen.zones)) for series in solved]
    keys = ("pace_factor", "length_factor", "beta", "diversion", "max_load")
    return model.model_copy(
        update={
            "format_version": 2,
            "usual_load": fitted.usual_load,
            "co2_scatter": _scatter(runs, tables),
            "fitted_to": tuple(
                known.model_copy(update={"shared": _score(run, table)})
                for known, run, table in zip(model.fitted_to, runs, tables, strict=True)
            ),
            "zones": tuple(
                zone.model_copy(
                    update={key: float(getattr(fitted, key)[row]) for key in keys}
                    | {"emission_factor": {name: float(curve.zone_factor[row]) for name, curve in curves.items()}}
                )
                for row, zone in enumerate(model.zones)
            ),
            "gateways": fitted_gateways(chosen, not gateways, network, witnesses, fitted),
            "classes": tuple(
                kind.model_copy(update={"pace_factor": float(factor)})
                for kind, factor in zip(classes, fitted.class_pace_factor, strict=True)
            ),
            "driving": driving,
        }
    )


def _with_queued_rates(runs: Sequence[Run], model: FittedModel, driving: Driving) -> list[model_file.VehicleClass]:
    types = {(category(kind), kind.emission_class): kind for run in runs for kind in types_from(run.types)}
    basis = driving, model.exhaust_model, model.wear_edition
    return [
        kind.model_copy(update={"queued_per_s": queued_rates(like, kind.category, kind.per_s, kind.per_km, *basis)})
        for kind in model.classes
        for like in [types.get((kind.category, kind.emission_class), VehicleType(emission_class=kind.emission_class))]
    ]


def _queued_curves(
    runs: Sequence[Observed], solved: Sequence[Series], classes: Sequence[model_file.VehicleClass], name: str
) -> Curves:
    """Each zone's factor keeps its total, where the runs queued for the share of their time that the ODE does."""
    per_s, per_km, queued_per_s = (
        np.array([getattr(kind, key)[name] for kind in classes]) for key in ("per_s", "per_km", "queued_per_s")
    )
    curves = Curves(per_s, per_km / 1000, np.ones(runs[0].series.en_route_s.shape[1]), queued_per_s)
    modelled = sum(
        curves.amounts_of(
            replace(run.series, queueing_s=run.series.en_route_s * ours.queueing_s / (ours.en_route_s + 1e-9))
        ).sum(axis=(0, 2))
        for run, ours in zip(runs, solved, strict=True)
    )
    seen = sum(run.amounts[name].sum(axis=(0, 2)) for run in runs)
    return replace(curves, zone_factor=np.divide(seen, modelled, out=curves.zone_factor.copy(), where=modelled > 0))


def _score(run: Run, table: pd.DataFrame) -> model_file.Score:
    return model_file.Score(
        co2_error=table["CO2_g"].sum() / (run.vehicles["CO2_g"].sum() or np.inf) - 1,
        vehicles_rmse_over_peak=vehicles_rmse_over_peak(table, run.timeseries),
    )


def _scatter(runs: Sequence[Run], tables: Sequence[pd.DataFrame]) -> float:
    """Of a run's CO2 around the ODE's, as a share: the fit's own errors, and what chance adds.

    A seed's luck in one ten minutes is all but independent of that in the next, so the gaps there add up in squares.
    """
    squares = []
    for run, table in zip(runs, tables, strict=True):
        ours, seen = (each["CO2_g"].groupby(each["begin_s"] // _BLOCK_S).sum() for each in (table, run.timeseries))
        gaps = ours.sub(seen, fill_value=0) / (seen.sum() or np.inf)
        squares.append(gaps.sum() ** 2 + (gaps**2).sum())
    return min(float(np.sqrt(np.mean(squares))), 10.0)


def _without_queues(
    runs: Sequence[Run], network: Network, gateways: Mapping[str, Sequence[str]], seen: Observations, refined: Sequence[Form]
) -> FittedModel:
    """A model of format 1. The forms that are not ``refined`` have their regression alone."""
    expected = [
        replace(run, demand=seen.routes.demand(trips)) for run, trips in zip(seen.runs, seen.trips, strict=True)
    ]
    forms = {form: regress(seen.runs, len(seen.routes.length_m), form == "shared") for form in FORMS}
    forms |= {form: refine(forms[form], expected) for form in refined}
    curves = {name: emission_curves(seen.runs, name) for name in seen.runs[0].amounts}

    def score(run: Run, known: Observed, form: Form) -> model_file.Score:
        series = solve(forms[form], known.demand, known.series.borders_s)
        return _score(run, series_table(series, curves, list(seen.zones)))

    fitted_to = [
        model_file.FittedRun(
            name=run.path.name,
            identity=traffic_identity(run.summary),
            trips=len(run.vehicles),
            co2_g=run.vehicles["CO2_g"].sum(),
            teleports=run.vehicles["teleports"].sum(),
            shared=score(run, known, "shared") if "shared" in refined else None,
            published=score(run, known, "published"),
        )
        for run, known in zip(runs, expected, strict=True)
    ]
    return FittedModel(
        network=network.fingerprint(),
        exhaust_model=runs[0].summary["main_model"],
        wear_edition=settings_of(runs[0]).wear.edition,
        usual_load=forms["shared"].usual_load,
        detour=seen.routes.detour,
        reach_aversion_per_km=seen.routes.reach_aversion_per_km,
        fitted_to=tuple(fitted_to),
        zones=_zones(seen, network, forms["shared"], curves),
        gateways=tuple(
            model_file.Gateway(name=name, centre_m=centre_m.tolist(), edges=tuple(edges))
            for (name, edges), centre_m in zip(gateways.items(), seen.routes.corridors.gateways_m, strict=True)
        ),
        classes=_classes(seen, forms["shared"], forms["published"], curves),
        corridors=_corridors(seen, list(gateways), forms["shared"], forms["published"]),
        zone_edges={str(zone): " ".join(edges) for zone, edges in network.edges.groupby("zone")["edge_id"]},
    )


def _check(runs: Sequence[Run], network: Network, gateways: Mapping[str, Sequence[str]]) -> None:
    def basis(run: Run) -> dict[str, object]:
        return {
            "network": network_of(run).fingerprint(),
            "zoning (give --zones)": run.network["zone"].tolist(),
            "main exhaust model": run.summary["main_model"],
            "wear edition": settings_of(run).wear.edition,
        }

    first = basis(runs[0])
    for run in runs:
        if not run.summary["distance_km"]:
            raise InputError(f"No vehicle drove in {run.path}, so there is nothing to fit. Leave it out.")
        if differing := [name for name, value in basis(run).items() if value != first[name]]:
            raise InputError(f"{run.path} has another {differing[0]} than {runs[0].path}. One model cannot fit both.")
    known = set(network.edges["edge_id"])
    for name, edges in gateways.items():
        if not name or not edges or isinstance(edges, str):
            raise InputError(f"The gateway {name!r} needs a name and a list of edges.")
        if unknown := set(edges) - known:
            raise InputError(f"The gateway {name!r}: there is no edge {min(unknown)!r}. {nearest(min(unknown), known)}")


def _zones(
    seen: Observations, network: Network, shared: Traffic, curves: Mapping[str, Curves]
) -> tuple[model_file.Zone, ...]:
    return tuple(
        model_file.Zone(
            name=name,
            centre_m=network.midpoints_m()[network.edges["zone"] == name].mean(axis=0).tolist(),
            beta=shared.beta[zone],
            max_load=shared.max_load[zone],
            diversion=shared.diversion[zone],
            emission_factor={quantity: curve.zone_factor[zone] for quantity, curve in curves.items()},
        )
        for zone, name in enumerate(seen.zones)
    )


def _classes(
    seen: Observations, shared: Traffic, published: Traffic, curves: Mapping[str, Curves]
) -> tuple[model_file.VehicleClass, ...]:
    return tuple(
        model_file.VehicleClass(
            category=category,
            powertrain=powertrain(VehicleType(emission_class=emission_class)),
            emission_class=emission_class,
            trips=sum(int((trips.vehicle_class == row).sum()) for trips in seen.trips),
            length_factor=seen.routes.class_length_factor[row],
            pace_factor=shared.class_pace_factor[row],
            published_pace_factor=published.class_pace_factor[row],
            per_s={quantity: curve.per_s[row] for quantity, curve in curves.items()},
            per_km={quantity: 1000 * curve.per_m[row] for quantity, curve in curves.items()},
        )
        for row, (category, emission_class) in enumerate(seen.classes)
    )


def _corridors(
    seen: Observations, gateways: list[str], shared: Traffic, published: Traffic
) -> tuple[model_file.Corridor, ...]:
    routes, ends = seen.routes, seen.routes.corridors
    return tuple(
        model_file.Corridor(
            origin=seen.zones[ends.origin[row]],
            destination=seen.zones[ends.destination[row]],
            gateway=[*gateways, ""][ends.gateway[row]],
            trips=sum(int((run.demand.corridor == row).sum()) for run in seen.runs),
            length_m=routes.length_m[row],
            reach_m=routes.reach_m[row],
            preference=routes.preference[row],
            published_beta=published.beta[row],
            published_max_load=published.max_load[row],
            legs={
                name: model_file.Leg(
                    stage_shares=shared.route_share[row, :, zone].tolist(),
                    free_speed_m_s=1 / shared.free_pace_s_m[row, zone],
                    published_free_speed_m_s=1 / published.free_pace_s_m[row, zone],
                )
                for zone, name in enumerate(seen.zones)
                if shared.route_share[row, :, zone].any()
            },
        )
        for row in range(len(routes.length_m))
    )
