"""A network as patches and corridors, and the ODE that moves its vehicles.

A corridor is the trips from one zone to another, as a chain of stages. A stage has a leg in each zone that it
crosses. With n the vehicles en route in a zone, a leg takes free_time · exp(β·n), and for the C vehicles of a stage

    dC/dt = inflow − C / (the time of its legs).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

from cosim.samples import Floats, Ints

_POINTS_PER_INTERVAL = 3


@dataclass(frozen=True)
class Demand:
    """A row for each trip."""

    depart_s: Floats
    corridor: Ints
    vehicle_class: Ints


@dataclass(frozen=True)
class Series:
    """Totals by interval, zone and class."""

    borders_s: Floats
    en_route_s: Floats
    distance_m: Floats
    amounts: dict[str, Floats]

    @property
    def vehicles(self) -> Floats:
        """The mean number en route, by interval and zone."""
        return np.asarray(self.en_route_s.sum(axis=2) / np.diff(self.borders_s)[:, None])


@dataclass(frozen=True)
class Curves:
    """amount = (per_s · time + per_m · distance) · zone_factor, which in g/km is per_s/v + per_m."""

    per_s: Floats  # by class
    per_m: Floats  # by class
    zone_factor: Floats

    def amounts(self, en_route_s: Floats, distance_m: Floats) -> Floats:
        return (self.per_s * en_route_s + self.per_m * distance_m) * self.zone_factor[:, None]


@dataclass(frozen=True)
class Model:
    length_m: Floats  # by corridor, stage and zone
    free_time_s: Floats  # likewise
    beta: Floats  # by zone, per vehicle
    max_load: Floats  # by zone: beyond it traffic gets no slower, as SUMO's teleports prevent gridlock
    class_time_factor: Floats
    class_length_factor: Floats
    curves: dict[str, Curves]


def solve(model: Model, demand: Demand, borders_s: Floats) -> Series:
    """The ODE from an empty network at the first border to the last."""
    corridors, stages, zones = model.length_m.shape
    # One chain of stages for each corridor and class that has trips.
    pairs, chain_of_trip = np.unique(demand.vehicle_class * corridors + demand.corridor, return_inverse=True)
    chain_class, chain_corridor = np.divmod(pairs, corridors)
    free_time_s = (model.free_time_s[chain_corridor] * model.class_time_factor[chain_class, None, None]).reshape(
        -1, zones
    )
    length_m = (model.length_m[chain_corridor] * model.class_length_factor[chain_class, None, None]).reshape(-1, zones)
    time_share = free_time_s / free_time_s.sum(axis=1, keepdims=True)
    rates = _departure_rates(demand.depart_s, chain_of_trip, len(pairs), borders_s)

    def slowdown(vehicles: Floats) -> Floats:
        return np.asarray(np.exp(model.beta * np.minimum(vehicles @ time_share, model.max_load)))

    def change(time_s: float, vehicles: Floats) -> Floats:
        leaving = (vehicles / (free_time_s @ slowdown(vehicles))).reshape(-1, stages)
        node = min(int(np.searchsorted(borders_s, time_s, side="right")), len(borders_s) - 1)
        weight = (time_s - borders_s[node - 1]) / (borders_s[node] - borders_s[node - 1])
        net = -leaving
        net[:, 1:] += leaving[:, :-1]
        net[:, 0] += (1 - weight) * rates[node - 1] + weight * rates[node]
        return net.ravel()

    widths_s = np.diff(borders_s)
    offsets = (np.arange(_POINTS_PER_INTERVAL) + 0.5) / _POINTS_PER_INTERVAL
    times_s = (borders_s[:-1, None] + widths_s[:, None] * offsets).ravel()
    solution = solve_ivp(
        change,
        borders_s[[0, -1]],
        np.zeros(len(free_time_s)),
        t_eval=times_s,
        max_step=widths_s.max(),
        rtol=1e-4,
        atol=1e-5,
    )
    vehicles = np.maximum(solution.y.T, 0.0)
    slow = slowdown(vehicles)
    leaving = vehicles / (slow @ free_time_s.T)
    class_of_stage = np.repeat(chain_class, stages)

    def totals(per_vehicle: Floats, factor: Floats | float) -> Floats:
        by_class = [
            leaving[:, class_of_stage == k] @ per_vehicle[class_of_stage == k] * factor
            for k in range(len(model.class_time_factor))
        ]
        at_points = np.stack(by_class, axis=2).reshape(len(widths_s), _POINTS_PER_INTERVAL, zones, -1)
        return np.asarray(at_points.mean(axis=1) * widths_s[:, None, None])

    en_route_s, distance_m = totals(free_time_s, slow), totals(length_m, 1.0)
    amounts = {name: curves.amounts(en_route_s, distance_m) for name, curves in model.curves.items()}
    return Series(borders_s, en_route_s, distance_m, amounts)


def _departure_rates(depart_s: Floats, chain: Ints, chains: int, borders_s: Floats) -> Floats:
    """Vehicles a second at each border. Linear between borders, the rate adds up to exactly the trips given."""
    position = np.interp(depart_s, borders_s, np.arange(len(borders_s)))
    before = np.minimum(position.astype(np.intp), len(borders_s) - 2)
    counts = np.zeros((len(borders_s), chains))
    np.add.at(counts, (before, chain), before + 1 - position)
    np.add.at(counts, (before + 1, chain), position - before)
    widths_s = np.pad(np.diff(borders_s), 1)
    return np.asarray(counts / ((widths_s[:-1] + widths_s[1:]) / 2)[:, None])
