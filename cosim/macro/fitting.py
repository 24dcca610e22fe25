"""A model's parameters from what a simulation did."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from cosim.macro.model import Curves, Demand, Model, Series
from cosim.samples import Floats, Ints

STAGES = 4
_TINY = 1e-9
_SHORTEST_STAGE_S = 1.0


@dataclass(frozen=True)
class Passages:
    """Parts of trips: a row for each trip, stretch of its route, zone and interval."""

    trip: Ints
    along: Floats  # the stretch's middle, from 0 to 1
    zone: Ints
    begin_s: Floats  # of an interval of the series
    en_route_s: Floats
    distance_m: Floats


@dataclass(frozen=True)
class Observations:
    demand: Demand
    route_m: Floats  # of each trip, the part not yet driven included
    passages: Passages
    series: Series


def fit(observed: Observations) -> Model:
    series, passages, demand = observed.series, observed.passages, observed.demand
    _, zones, classes = series.en_route_s.shape
    corridors = int(demand.corridor.max()) + 1
    beta = _congestion(series)
    interval = np.searchsorted(series.borders_s, passages.begin_s)
    free_s = passages.en_route_s * np.exp(-beta * series.vehicles)[interval, passages.zone]

    def by_leg(values: Floats) -> Floats:
        sums = np.zeros((corridors, STAGES, zones))
        np.add.at(
            sums, (demand.corridor[passages.trip], (passages.along * STAGES).astype(np.intp), passages.zone), values
        )
        # A stage that no trip has reached yet is taken to be like the one before.
        for stage in range(1, STAGES):
            unseen = ~sums[:, stage].any(axis=1)
            sums[unseen, stage] = sums[unseen, stage - 1]
        return sums

    mean_route_m = np.bincount(demand.corridor, observed.route_m) / np.maximum(np.bincount(demand.corridor), 1)
    driven_m = by_leg(passages.distance_m)
    per_trip = (mean_route_m / STAGES)[:, None, None] / np.maximum(driven_m.sum(axis=2, keepdims=True), _TINY)
    length_m, free_time_s = driven_m * per_trip, by_leg(free_s) * per_trip
    free_time_s[free_time_s.sum(axis=2) < _SHORTEST_STAGE_S] += _SHORTEST_STAGE_S / zones

    def by_class(trips: Ints, values: Floats) -> Floats:
        return np.asarray(np.bincount(demand.vehicle_class[trips], values, classes) + _TINY)

    trips = np.arange(len(observed.route_m))
    length_factor = by_class(trips, observed.route_m) / by_class(trips, mean_route_m[demand.corridor])
    pace_s_m = free_time_s.sum(axis=1) / np.maximum(length_m.sum(axis=1), _TINY)
    expected_s = passages.distance_m * pace_s_m[demand.corridor[passages.trip], passages.zone]
    pace_factor = np.clip(by_class(passages.trip, free_s) / by_class(passages.trip, expected_s), 0.1, 10)
    return Model(
        length_m=length_m,
        free_time_s=free_time_s,
        beta=beta,
        max_load=series.vehicles.max(axis=0),
        class_time_factor=np.maximum(pace_factor * length_factor, 0.01),
        class_length_factor=length_factor,
        curves={name: _curves(series, amounts) for name, amounts in series.amounts.items()},
    )


def _congestion(series: Series) -> Floats:
    """β of each zone, from ln(pace) against load, weighted by distance. More traffic never makes a zone faster."""
    distance_m = series.distance_m.sum(axis=2) + _TINY
    log_pace = np.log((series.en_route_s.sum(axis=2) + _TINY) / distance_m)
    load = series.vehicles - np.average(series.vehicles, axis=0, weights=distance_m)
    return np.asarray(
        np.maximum((distance_m * load * log_pace).sum(axis=0) / ((distance_m * load**2).sum(axis=0) + _TINY), 0)
    )


def _curves(series: Series, amounts: Floats) -> Curves:
    _, zones, classes = amounts.shape
    coefficients = np.zeros((2, classes))
    for k in range(classes):
        time_s, distance_m = series.en_route_s[..., k].ravel(), series.distance_m[..., k].ravel()
        weight = 1 / np.sqrt(time_s + 1)  # the scatter of a sum grows with the root of its terms
        coefficients[:, k] = nnls(
            np.column_stack([time_s, distance_m]) * weight[:, None], amounts[..., k].ravel() * weight
        )[0]
    modelled = (
        Curves(coefficients[0], coefficients[1], np.ones(zones))
        .amounts(series.en_route_s, series.distance_m)
        .sum(axis=(0, 2))
    )
    return Curves(
        coefficients[0],
        coefficients[1],
        np.divide(amounts.sum(axis=(0, 2)), modelled, out=np.ones(zones), where=modelled > 0),
    )
